"""Whether the two daemons read the same file, under whatever name or link."""

import hashlib
import os
import platform
from collections.abc import Collection, Iterable
from functools import cache
from pathlib import Path

from ...protocol.errors import NoKey
from ...records.base import printable
from .entry import Entry

_MOST_REMEMBERED = 1 << 14


def origin_of(path: Path, reading: str) -> bytes | None:
    """A tag that is equal for two daemons of one machine that read one file in the same way.

    It tells nothing of the file's content. It holds only while the file exists, since the system
    gives a removed file's number to the next.
    """
    try:
        status = os.fstat(0) if str(path) == "-" else _first_file(path).stat()
    except OSError:
        return None
    if not status.st_ino:  # this file system does not number its files
        return None
    facts = _machine(), status.st_dev, status.st_ino, reading
    return hashlib.sha256(ascii(facts).encode()).digest()[:16]


def origins_of(entries: Iterable[Entry]) -> tuple[bytes, ...]:
    found = (origin_of(entry.path, entry.reading) for entry in dict.fromkeys(entries))
    return tuple(filter(None, found))


class Origins:
    """The files that this side has read of late, which the peer must not read in the same way."""

    def __init__(self) -> None:
        self._files: dict[bytes, tuple[Path, str]] = {}

    def note(self, entry: Entry) -> None:
        if origin := origin_of(entry.path, entry.reading):
            self._files[origin] = entry.path, entry.reading
        if len(self._files) > _MOST_REMEMBERED:
            del self._files[next(iter(self._files))]

    def check(self, theirs: Collection[bytes], in_block: Iterable[Entry]) -> None:
        """Refuse a block for which the peer reads one of our files, in this block or another."""
        ours = [(entry.path, entry.reading) for entry in in_block]
        ours += filter(None, map(self._files.get, theirs))
        for path, reading in ours:
            if origin_of(path, reading) in theirs:
                name = "standard input" if str(path) == "-" else printable(path.absolute().name)
                raise NoKey(
                    f"both sides read the same file ({name}) in the same way, so their bits "
                    "cannot show an eavesdropper. Give each side a file, pipe or folder that holds "
                    "only its own record, and no link to the other's. Of a table that holds both "
                    "sides, give each its own --column"
                )


def _first_file(path: Path) -> Path:
    """A folder that is read as one key is known by its first file."""
    if not path.is_dir():
        return path
    return min((file for file in path.iterdir() if not file.name.startswith(".")), default=path)


@cache
def _machine() -> str:
    """Containers on one Linux machine differ in their host names, but not in this."""
    try:
        return Path("/proc/sys/kernel/random/boot_id").read_text()
    except OSError:
        return platform.node()
