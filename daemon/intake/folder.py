"""Which files of a watched folder are ready, which still grow, and which were dealt with."""

import os
import re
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
    """The name by which the peer knows a file, whatever its form."""
    stem, suffix = os.path.splitext(file_name)
    return os.fsencode(stem if suffix.lower() in _FORM_SUFFIXES else file_name)


class Listing(NamedTuple):
    ready: list[tuple[str, Signature]]  # in order of name
    growing: list[str]  # those that have grown since the last look, in order of name
    gone: list[str]
    present: set[str]


class Folder:
    """Each file is listed once, and again if it changes."""

    def __init__(self, path: Path, db: Database, settle_seconds: float, retry: bool) -> None:
        self.path, self._db, self._settle_seconds = path, db, settle_seconds
        if retry:
            with db.writing():
                db.rows("DELETE FROM files")
        # As hashes, since a folder that is never emptied holds millions.
        done = db.rows("SELECT * FROM files")
        self._listed = {os.fsdecode(name): hash(tuple(rest)) for name, *rest in done}
        self._unsettled: dict[str, tuple[Signature, float, float]] = {}  # first seen, last changed

    def look(self) -> Listing:
        present, now = set[str](), time.monotonic()
        listing = Listing([], [], [], present)
        try:
            with os.scandir(self.path) as items:
                for item in items:
                    if not (item.name.startswith(".") or item.name.endswith(_UNFINISHED)):
                        present.add(item.name)
                        self._examine(item, now, listing)
        except OSError as error:
            raise InputError(f"cannot list {self.path} ({error.strerror})") from error
        for name in self._unsettled.keys() - present:
            del self._unsettled[name]
        listing.gone.extend(self._listed.keys() - present)
        if listing.gone:
            with self._db.writing(durable=False):
                self._db.many(
                    "DELETE FROM files WHERE name = ?", [(os.fsencode(n),) for n in listing.gone]
                )
            for name in listing.gone:
                del self._listed[name]
        listing.ready[:] = sorted(
            found for found in listing.ready if not self._is_peers(found[0], present)
        )
        listing.growing[:] = sorted(
            name for name in listing.growing if not self._is_peers(name, present)
        )
        return listing

    def forget(self, name: str) -> None:
        """List it again."""
        self._listed.pop(name, None)

    def _examine(self, item: os.DirEntry[str], now: float, listing: Listing) -> None:
        try:
            if not item.is_file():
                return
            status = item.stat()
        except OSError:
            return  # gone since the listing began
        name, signature = item.name, Signature(status.st_size, status.st_mtime_ns)
        if self._listed.get(name) == hash(signature):
            return
        before, seen_at, changed_at = self._unsettled.get(name, (signature, now, now))
        changed_at = changed_at if signature == before else now
        old = (
            name not in self._unsettled and time.time() - status.st_ctime > 2 * self._settle_seconds
        )
        if old or now - changed_at >= self._settle_seconds:
            self._listed[name] = hash(signature)
            self._unsettled.pop(name, None)
            listing.ready.append((name, signature))
            return
        self._unsettled[name] = signature, seen_at, changed_at
        if signature.size > before.size and now - seen_at >= self._settle_seconds:
            listing.growing.append(name)

    def _is_peers(self, name: str, present: set[str]) -> bool:
        """On one machine, both sides' files may lie in one folder."""
        ours, theirs = ("alice", "bob") if self._db.role == "alice" else ("bob", "alice")
        twins = (
            {re.sub(f"(?i){theirs}", case(ours), name) for case in (str, str.title, str.upper)}
            if theirs in name.lower()
            else set()
        )
        return ours not in name.lower() and bool(twins & present)


def note_done(db: Database, files: dict[str, Signature]) -> None:
    with db.writing(durable=False):  # if this is lost, the files are found to be used
        rows = [(os.fsencode(name), *signature) for name, signature in files.items()]
        db.many("INSERT OR REPLACE INTO files VALUES (?, ?, ?)", rows)
