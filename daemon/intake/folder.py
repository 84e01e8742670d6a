"""Which files of a watched folder are ready, and which were dealt with before."""

import os
import time
from pathlib import Path
from typing import NamedTuple

from ...protocol.errors import InputError
from ...store import Database

_UNFINISHED = (".tmp", ".part", ".partial", "~")
_FORM_SUFFIXES = (".bin", ".csv", ".dat", ".hex", ".key", ".npy", ".tsv", ".txt")


class Signature(NamedTuple):
    size: int
    modified: int


def signature_of(path: Path) -> Signature | None:
    try:
        found = path.stat()
    except OSError:
        return None
    return Signature(found.st_size, found.st_mtime_ns)


def shared_name(file_name: str) -> bytes:
    """The name by which the two sides match files, each in its own form."""
    stem, suffix = os.path.splitext(file_name)
    return os.fsencode(stem if suffix.lower() in _FORM_SUFFIXES else file_name)


class Listing(NamedTuple):
    ready: dict[str, Signature]  # in order of name
    present: set[str]  # those, and the ones still being written


class Folder:
    def __init__(self, path: Path, db: Database, settle_seconds: float, retry: bool) -> None:
        self.path, self._db, self._settle_seconds = path, db, settle_seconds
        self._steady_since: dict[tuple[str, Signature], float] = {}
        if retry:
            with db.writing():
                db.rows("DELETE FROM files")

    def look(self) -> Listing:
        """The files that are not done. One is ready when we have seen it unchanged for a while."""
        done = {name: rest for name, *rest in self._db.rows("SELECT * FROM files")}
        found = {}
        try:
            with os.scandir(self.path) as items:
                for item in items:
                    if item.name.startswith(".") or item.name.endswith(_UNFINISHED):
                        continue
                    try:
                        if not item.is_file():
                            continue
                        signature = Signature(item.stat().st_size, item.stat().st_mtime_ns)
                    except OSError:
                        continue  # gone since the listing began
                    if done.pop(os.fsencode(item.name), None) != list(signature):
                        found[item.name] = signature
        except OSError as error:
            raise InputError(f"cannot list {self.path} ({error.strerror})") from error
        if done:
            with self._db.writing():
                for name in done:
                    self._db.rows("DELETE FROM files WHERE name = ?", name)

        now = time.monotonic()
        self._steady_since = {item: self._steady_since.get(item, now) for item in found.items()}
        steady = (
            item for item, at in self._steady_since.items() if now - at >= self._settle_seconds
        )
        return Listing(dict(sorted(steady)), set(found))


def note_done(db: Database, files: dict[str, Signature]) -> None:
    with db.writing():
        for name, signature in files.items():
            db.rows("INSERT OR REPLACE INTO files VALUES (?, ?, ?)", os.fsencode(name), *signature)
