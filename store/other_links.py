"""What this site has added to the pools of its other links, since two links must not share pads.

Two places tell: the state folders beside this one, and a record that each user keeps of every
`pool add`. The record has a file for each addition, named for its link, that holds its marks.
"""

import hmac
import os
import secrets
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from ..protocol.errors import StateError
from . import locks
from .database import FILE_NAME, Database, InUse
from .files import create_private, make_folder, sync, sync_folder
from .schema import APPLICATION_ID

_PATIENCE_SECONDS = 20
_APPLICATION_ID_OFFSET = 68  # in the header of an SQLite file


def record_folder() -> Path:
    base = os.environ.get("XDG_STATE_HOME") or os.environ.get("LOCALAPPDATA")
    return Path(base or os.path.expanduser("~/.local/state"), "winnow-qkd", "added")


@contextmanager
def open_record() -> Iterator[Path | None]:
    """The user's record, which one process holds at a time. None if the user can keep none."""
    folder = record_folder()
    try:
        if not folder.is_absolute():
            raise FileNotFoundError("the user has no home folder")
        make_folder(folder)
        handle = locks.acquire(folder / "lock", _PATIENCE_SECONDS)
    except OSError:
        yield None
        return
    if handle is None:
        raise InUse(f"another `winnow pool add` is using {folder}: let it end first")
    try:
        yield folder
    finally:
        locks.release(handle)


def marks_of_others(db: Database, record: Path | None) -> Iterator[tuple[str, bytes]]:
    """The marks of each addition to another link, after words that say which link it was."""
    ours = _link_name(db)
    for folder in _neighbours(db):
        with suppress(StateError, OSError), closing(Database(folder, read_only=True)) as other:
            if other.get("naming_key") and _link_name(other) != ours:
                for (marks,) in other.rows("SELECT marks FROM couriers"):
                    yield f"the link of {folder}", marks
    for path in record.glob("*.marks") if record else ():
        if not path.name.startswith(ours):
            yield f"another link, as {path} records", path.read_bytes()


def note(db: Database, record: Path, marks: bytes) -> None:
    with create_private(record / f"{_link_name(db)}-{secrets.token_hex(8)}.marks") as file:
        file.write(marks)
        file.flush()
        sync(file.fileno())
    sync_folder(record)


def _neighbours(db: Database) -> list[Path]:
    try:
        beside = list(db.folder.resolve().parent.iterdir())
    except OSError:
        return []
    return [folder for folder in beside if _is_another_state(folder / FILE_NAME, db)]


def _is_another_state(path: Path, db: Database) -> bool:
    """Tell by the file's header, since SQLite would wait for another program's database."""
    try:
        # To close a second handle on our own database would drop SQLite's locks on it.
        if not path.is_file() or path.samefile(db.path):
            return False
        with path.open("rb") as file:
            file.seek(_APPLICATION_ID_OFFSET)
            return int.from_bytes(file.read(4), "big") == APPLICATION_ID
    except OSError:
        return False


def _link_name(db: Database) -> str:
    """The same for Alice's folder and Bob's, and no secret."""
    return hmac.digest(db.get("naming_key"), b"added keys", "sha256")[:8].hex()
