"""A file or pipe, read once from start to end, whose beginning can be looked at first."""

import gzip
import io
import os
import stat
import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import BinaryIO, Protocol, cast

from ..protocol.errors import InputError
from .base import MEMORY_BYTES, STREAM_BYTES, printable, too_large

BLOCK_BYTES = 1 << 20
_MOST_RATIO, _ANY_RATIO_BYTES = 200, 1 << 27  # past this size, no record packs so well
_LIVE_HEAD_BYTES, _LIVE_TEXT_BYTES = 512, 4096  # enough to tell the form by
_KEPT_HEADER_BYTES = 64


class Stream(Protocol):
    def read1(self, count: int, /) -> bytes:
        """Some bytes, after waiting for them; none at the end."""


class Source:
    """`head` is the first block, and `size` the length in bytes if it is known."""

    def __init__(
        self, name: str, file: Stream, size: int | None = None, live: bool = False
    ) -> None:
        """A `live` one is read as it comes, and not in whole blocks."""
        self.name, self.position, self._file, self.live, self._ended = name, 0, file, live, False
        self.on_arrival: Callable[[bytes], None] | None = None  # sees all bytes beyond the head
        self.skipped = b""  # the end of the header that was passed over
        self._header_bytes = 0
        self._origin: Source | None = None  # what this was unpacked from, or is the rest of
        self._cleanup = ExitStack()
        self.head = self._fetch(_LIVE_HEAD_BYTES if live else BLOCK_BYTES, BLOCK_BYTES)
        if live and b"\n" in self.head and self.head.isascii():
            self.head += self._fetch(
                _LIVE_TEXT_BYTES - len(self.head), BLOCK_BYTES - len(self.head)
            )
        self.size = len(self.head) if self._ended else size

    def read(self, count: int) -> bytes:
        """The next `count` bytes; fewer only at the end."""
        return self._next(count, count)

    def read1(self, count: int) -> bytes:
        return self._next(1 if self.live else count, count)

    def blocks(self, word: int = 8) -> Iterator[bytes]:
        """Each but the last holds whole words of so many bytes."""
        rest = b""
        while block := self.read1(BLOCK_BYTES):
            block, cut = rest + block, (len(rest) + len(block)) // word * word
            rest = block[cut:]
            if self._ended and self.position >= len(self.head):
                cut, rest = len(block), b""
            if cut:
                yield block[:cut]
        if rest:
            yield rest

    def _next(self, least: int, most: int) -> bytes:
        data = self.head[self.position : self.position + most]
        data += self._fetch(least - len(data), most - len(data))
        self.position += len(data)
        return data

    def expect(self, count: int) -> None:
        """Refuse a file that is too short before any of its bits is used."""
        if self.size is not None and self.position + count > self.size:
            raise self._cut_short()

    def exactly(self, count: int) -> Iterator[bytes]:
        """The next `count` bytes, in blocks."""
        self.expect(count)
        for start in range(0, count, BLOCK_BYTES):
            yield self.take(min(BLOCK_BYTES, count - start))

    def take(self, count: int) -> bytes:
        data = self.read(count)
        if len(data) < count:
            raise self._cut_short()
        return data

    def after(self, count: int) -> "Source":
        """What follows a header."""
        size = self.size and max(0, self.size - count)
        skipped = b""
        for block in self.exactly(count):
            skipped = (skipped + block)[-_KEPT_HEADER_BYTES:]
        rest = Source(self.name, self, size, self.live)
        rest.skipped, rest._header_bytes, rest._origin = skipped, count, self
        return rest

    def unzipped(self) -> "Source":
        unpacked = Source(self.name, _Gunzip(self), live=self.live)
        unpacked._origin = self
        return unpacked

    def at_close(self, callback: Callable[[], None]) -> None:
        """Have something that a reader needs end with the file."""
        if self._origin:
            self._origin.at_close(callback)
        else:
            self._cleanup.callback(callback)

    def close(self) -> None:
        self._cleanup.close()

    @property
    def stored_bytes(self) -> int:
        """The size of the file before any unpacking, or as much of it as has been read."""
        if self._origin:
            return self._origin.stored_bytes
        return self.size or max(self.position, len(self.head))

    @property
    def can_peek(self) -> bool:
        if isinstance(self._file, Source):
            return self._file.can_peek
        return isinstance(self._file, io.BufferedReader) and self._file.seekable()

    def peek(self, place: int, count: int) -> bytes:
        """Bytes from anywhere in a file, which leaves the reading where it is."""
        if isinstance(self._file, Source):
            return self._file.peek(place + self._header_bytes, count)
        file = cast(BinaryIO, self._file)
        try:
            here = file.tell()
            file.seek(here - max(self.position, len(self.head)) + place)
            data = file.read(count)
            file.seek(here)
        except OSError as error:
            raise unreadable(self.name, error) from None
        return data

    def whole(self) -> BinaryIO:
        """From the start, for a reader that must seek."""
        if isinstance(self._file, io.BufferedReader | io.BytesIO) and self._file.seekable():
            self._file.seek(0)
            return self._file
        whole = io.BytesIO()
        for block in self.blocks():
            if whole.write(block) and whole.tell() > MEMORY_BYTES:
                raise too_large(self.name)
        self._file = whole
        return self.whole()

    def share_read(self) -> float | None:
        return self.position / self.size if self.size else None

    def _cut_short(self) -> InputError:
        return InputError(
            f"{self.name} is cut short: it ends before its header says it should. "
            "Wait until it is fully written, or copy it again."
        )

    def _fetch(self, least: int, most: int) -> bytes:
        parts, size = [], 0
        try:
            while size < least and not self._ended:
                parts.append(self._file.read1(most - size))
                size, self._ended = size + len(parts[-1]), not parts[-1]
        except OSError as error:
            raise unreadable(self.name, error) from None
        data = b"".join(parts)
        if data and self.on_arrival:
            self.on_arrival(data)
        return data


class _Gunzip:
    def __init__(self, packed: Source) -> None:
        self._packed, self._file = packed, gzip.GzipFile(fileobj=cast(BinaryIO, packed), mode="rb")

    def read1(self, count: int) -> bytes:
        try:
            data = self._file.read1(count)
        except (OSError, EOFError, zlib.error):
            raise InputError(
                f"{self._packed.name} is a gzip archive that is damaged or cut short. Wait until "
                "it is fully written, or copy it again."
            ) from None
        limit = min(max(_ANY_RATIO_BYTES, _MOST_RATIO * self._packed.position), STREAM_BYTES)
        if self._file.tell() > limit:
            raise too_large(self._packed.name, limit)
        return data


def damaged(name: str, kind: str, detail: str = "") -> InputError:
    return InputError(
        f"{name} begins as {kind} does, but is damaged or cut short{detail and f' ({detail})'}. "
        "Wait until it is fully written, or save it again."
    )


def unreadable(name: str, error: OSError) -> InputError:
    if isinstance(error, FileNotFoundError):
        return InputError(f"{name} does not exist. Check the path.")
    return InputError(
        f"{name} cannot be read: {error.strerror or error}. Check the path and its permissions."
    )


@contextmanager
def open_source(path: Path) -> Iterator[Source]:
    if str(path) == "-":
        if sys.stdin is None:
            raise InputError("standard input is closed. Pipe a key into it, or name a file.")
        with closing(Source("standard input", cast(Stream, sys.stdin.buffer))) as source:
            yield source
        return
    name = printable(str(path))
    try:
        file = path.open("rb")
    except OSError as error:
        raise unreadable(name, error) from None
    with file:
        status = os.fstat(file.fileno())
        size = status.st_size if stat.S_ISREG(status.st_mode) else None
        with closing(Source(name, file, size)) as source:
            yield source
