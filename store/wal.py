"""SQLite's write-ahead log as a file: a header, and then frames that each hold one page.

A frame counts only if it carries the header's salt. SQLite draws a new salt whenever it starts
the log again from the top, and leaves the earlier frames in the file.
"""

from pathlib import Path

from .files import overwrite

_HEADER_BYTES, _FRAME_HEADER_BYTES, _PAGE_BYTES = 32, 24, 4096
_PAGE_SIZE, _SALT, _FRAME_SALT = slice(8, 12), slice(16, 24), slice(8, 16)


def size_bytes(log: Path) -> int:
    try:
        return log.stat().st_size
    except FileNotFoundError:
        return 0


def is_clean(log: Path) -> bool:
    """Whether the log is too short to hold key: storing or erasing any takes several frames."""
    return size_bytes(log) <= _HEADER_BYTES + _FRAME_HEADER_BYTES + _PAGE_BYTES


def salt(log: Path) -> bytes:
    with log.open("rb") as file:
        return file.read(_HEADER_BYTES)[_SALT]


def remove_earlier_frames(log: Path) -> None:
    """Overwrite the frames that SQLite will never read again, and then cut them off.

    The caller is in a write transaction, so that no other program adds a frame meanwhile.
    """
    with log.open("r+b") as file:
        header, end = file.read(_HEADER_BYTES), _HEADER_BYTES
        frame_bytes = _FRAME_HEADER_BYTES + int.from_bytes(header[_PAGE_SIZE], "big")
        while (frame := file.read(frame_bytes)) and frame[_FRAME_SALT] == header[_SALT]:
            end += len(frame)
        overwrite(file, start=end)
        file.truncate(end)
