"""Overwriting what deleted rows leave in the files of the database.

A deletion writes zeros to the write-ahead log. The old bytes stay in the database file until a
checkpoint, and in the log until they are overwritten here. Neither file is cut before the part
that goes has been overwritten, since the disk would keep it.
"""

import logging
import time
from contextlib import suppress
from typing import TYPE_CHECKING

from ..protocol.errors import StateError
from . import wal
from .schema import FILLER

if TYPE_CHECKING:
    from .database import Database

log = logging.getLogger("winnow")

_SPARE_BYTES = 4 << 20  # of free pages, which are kept for new key
_ZEROS_BYTES = 1 << 24  # in one row
_SHORT_READ_SECONDS = 0.05  # as of `winnow status`
_GRACE_SECONDS = 0.5


class Erasure:
    """One connection's erasures: whether any is due, and what holds it up."""

    def __init__(self, db: "Database") -> None:
        self._db = db
        self.due = True  # a process that was killed may have left one
        self.trouble: str | None = None
        self._data_version: int | None = None
        self._failing_since: float | None = None

    def finish(self, patience_seconds: float, shrink: bool) -> bool:
        """Returns False if a reader prevents it. It is then still due."""
        if self._failing_since is None:
            patience_seconds = max(patience_seconds, _SHORT_READ_SECONDS)
        deadline = time.monotonic() + patience_seconds
        try:
            while not self._attempt(shrink):
                self._note_failure(
                    f"another program is reading {self._db.path}. End its transaction, or close it"
                )
                if time.monotonic() >= deadline:
                    return False
                time.sleep(0.01)
        except StateError as error:
            self._note_failure(str(error))
            raise
        if self.trouble:
            log.info("used key is erased from the disk again", extra={"event": "erased"})
        self.trouble = self._failing_since = None
        return True

    def _attempt(self, shrink: bool) -> bool:
        db = self._db
        # Another process has written, and may have ended before it could overwrite.
        if (version := db.one("PRAGMA data_version")) != self._data_version:
            self.due, self._data_version = True, version
        if not self.due:
            return True
        with db.sole_writer():
            try:
                self.due = not (wal.is_clean(db.log_path) or _overwrite(db, shrink))
            except OSError as error:
                raise db.unwritable(error.strerror) from error
            return not self.due

    def _note_failure(self, cause: str) -> None:
        if self._failing_since is None:
            self._failing_since = time.monotonic()
        trouble = f"used key cannot be erased from the disk: {cause}"
        if time.monotonic() - self._failing_since >= _GRACE_SECONDS and trouble != self.trouble:
            self.trouble = trouble
            log.warning("%s", trouble, extra={"event": "erasure_blocked"})


def _overwrite(db: "Database", shrink: bool) -> bool:
    """Move the log into the database, and overwrite it. Returns False if a reader prevents it."""
    if not db.checkpoint():
        return False
    free_bytes = db.one("PRAGMA freelist_count") * db.one("PRAGMA page_size")
    if free_bytes > (0 if shrink else _SPARE_BYTES) and db.free_bytes() > 3 * free_bytes:
        with suppress(StateError):  # the file then stays long, which must not hold erasure up
            _shrink(db)
        if not db.checkpoint():
            return False
    # Only SQLite can safely end the log's frames. It does so at the first write after a
    # checkpoint, and this write is of one page that holds no secret.
    old_salt = wal.salt(db.log_path)
    with db.writing(durable=False):
        db.rows(f"PRAGMA user_version = {db.format}")
    with db.writing(durable=False):
        if wal.salt(db.log_path) == old_salt:
            return False
        wal.remove_earlier_frames(db.log_path)
    return True


def _shrink(db: "Database") -> None:
    """Give the free pages back to the disk.

    SQLite moves the file's last pages into the free ones, and would cut the file with their key
    still in it. So rows of zeros take their place first, under ids that no stock has.
    """
    long_pages, page_bytes = db.one("PRAGMA page_count"), db.one("PRAGMA page_size")
    with db.writing(durable=False):
        db.rows("DELETE FROM chunks WHERE id < 0")  # left by a crash
        _vacuum(db, down_to_pages=0)
        short_pages, identity = db.one("PRAGMA page_count"), 0
        while (missing_pages := long_pages - db.one("PRAGMA page_count")) > 0:
            identity -= 1
            size = min(missing_pages * page_bytes, _ZEROS_BYTES)
            db.rows(f"INSERT INTO chunks VALUES (?, 0, 0, {FILLER}, zeroblob(?))", identity, size)
    overwritten = db.checkpoint()
    with db.writing(durable=False):
        db.rows("DELETE FROM chunks WHERE id < 0")
        if overwritten:
            _vacuum(db, down_to_pages=short_pages)


def _vacuum(db: "Database", down_to_pages: int) -> None:
    for _ in range(db.one("PRAGMA freelist_count")):
        if db.one("PRAGMA page_count") > down_to_pages:
            db.rows("PRAGMA incremental_vacuum(1)")
