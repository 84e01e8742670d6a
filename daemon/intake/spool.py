"""An input's rows, packed and at hand in any order, whatever form its file has."""

import bisect
import tempfile
import threading
import weakref
import zlib
from dataclasses import replace
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from ...kernels import Bits
from ...protocol.detections import Detections
from ...protocol.errors import InputError
from ...protocol.spans import Span
from ...records import whole
from ...store import Database
from .folder import signature_of

IN_MEMORY_BYTES = 1 << 20
_SMALL_ROWS = 1 << 16  # smaller chunks are joined


class _Stored(NamedTuple):
    """A chunk on the disk. `shape` has its strings, but without their bits."""

    offset: int
    size: int
    shape: Detections
    has_counter: bool


class _Chunk(NamedTuple):
    start: int
    stop: int
    last_pulse: int
    rows: Detections | _Stored


class Spool:
    """A long one goes to a nameless file in the state folder, which vanishes with the process.

    Without `db` it stays in memory, and its owner has it forget the rows that are used.
    """

    def __init__(self, db: Database | None) -> None:
        self._db, self._lock = db, threading.RLock()
        self._chunks: list[_Chunk] = []
        self._file: IO[bytes] | None = None
        self.length = self.held_bytes = self.first_pulse = self.digest = 0
        self.numbered = False

    def append(self, rows: Detections, keep: bool = True) -> None:
        with self._lock:
            start, self.length = self.length, self.length + len(rows)
            last = self.length - 1
            if rows.numbers is not None and len(rows):
                if not self.numbered:
                    self.first_pulse = 0 if start else int(rows.numbers[0])
                    self.digest = (
                        zlib.crc32(np.arange(start, dtype=np.int64).data) if self._db else 0
                    )
                self.numbered, last = True, int(rows.numbers[-1])
                self.digest = zlib.crc32(np.ascontiguousarray(rows.numbers).data, self.digest)
            if not (keep and len(rows)):
                return
            before = self._chunks[-1] if self._chunks else None
            small = (
                before and isinstance(before.rows, Detections) and len(before.rows) < _SMALL_ROWS
            )
            if before and small and before.stop == start:
                start, rows = before.start, whole([self._load(self._pop(-1)), rows], before.start)
            stored = self._store(rows) if self._db and self.held_bytes > IN_MEMORY_BYTES else rows
            self.held_bytes += _size(stored)
            self._chunks.append(_Chunk(start, self.length, last, stored))

    def skip(self, rows: int) -> None:
        """They were read before a restart."""
        self.length += rows

    def forget(self, used: tuple[Span, ...]) -> None:
        with self._lock:
            for index, chunk in reversed(list(enumerate(self._chunks))):
                if any(span.start <= chunk.start and chunk.stop <= span.stop for span in used):
                    self._pop(index)

    def read(self, start: int, stop: int) -> Detections:
        with self._lock:
            first = bisect.bisect(self._chunks, start, key=lambda chunk: chunk.stop)
            last = bisect.bisect_left(self._chunks, stop, key=lambda chunk: chunk.start)
            chunks = self._chunks[first:last] or self._chunks[-1:]
            parts = [
                self._load(c)[max(0, start - c.start) : max(0, stop - c.start)] for c in chunks
            ]
        rows = whole(parts, start) if parts else Detections(Bits.zeros(0))
        if len(rows) != max(0, min(stop, self.length) - start):
            raise InputError("these rows of the input are no longer at hand")
        return rows

    def row_of(self, pulse: int) -> int:
        """The first row whose pulse has this number or a later one."""
        with self._lock:
            if not self.numbered:
                return min(pulse, self.length)
            index = bisect.bisect_left(self._chunks, pulse, key=lambda chunk: chunk.last_pulse)
            if index == len(self._chunks):
                return self.length
            chunk = self._chunks[index]
            if (numbers := self._load(chunk).numbers) is None:
                return max(pulse, chunk.start)
            return chunk.start + int(np.searchsorted(numbers, pulse))

    def pulse_of(self, row: int) -> int | None:
        """None if that row is not at hand."""
        with self._lock:
            index = bisect.bisect(self._chunks, row, key=lambda chunk: chunk.stop)
            if index == len(self._chunks) or (chunk := self._chunks[index]).start > row:
                return None if self.numbered else row
            numbers = self._load(chunk).numbers if self.numbered else None
            return row if numbers is None else int(numbers[row - chunk.start])

    def _pop(self, index: int) -> _Chunk:
        self.held_bytes -= _size(self._chunks[index].rows)
        return self._chunks.pop(index)

    def _store(self, rows: Detections) -> _Stored:
        assert self._db
        parts = [bits.words.tobytes() for bits in rows.strings()]
        parts += [one.tobytes() for one in (rows.counter, rows.numbers) if one is not None]
        data = b"".join(parts)
        try:
            if self._file is None:
                self._file = tempfile.TemporaryFile(dir=self._db.folder)  # noqa: SIM115
                weakref.finalize(self, self._file.close)
            offset = self._file.seek(0, 2)
            self._file.write(data)
            self._file.flush()
        except OSError as error:
            raise self._db.unwritable(error.strerror) from error
        shape = replace(rows.each(lambda _: Bits.zeros(0)), numbers=None)
        return _Stored(offset, len(data), shape, has_counter=rows.counter is not None)

    def _load(self, chunk: _Chunk) -> Detections:
        if isinstance(stored := chunk.rows, Detections):
            return stored
        assert self._file
        self._file.seek(stored.offset)
        data, length = memoryview(self._file.read(stored.size)), chunk.stop - chunk.start
        size, count = (length + 63) // 64 * 8, len(stored.shape.strings())
        strings = (
            Bits.from_wire(data[at : at + size], length) for at in range(0, size * count, size)
        )
        numbers = np.frombuffer(data[size * count :], np.int64)
        counter = None
        if stored.has_counter:
            counter, numbers = numbers[:length], numbers[length:]
        rows = stored.shape.each(lambda _: next(strings))
        return replace(rows, numbers=numbers if len(numbers) else None, counter=counter)


def _size(rows: Detections | _Stored) -> int:
    if isinstance(rows, _Stored):
        return 0
    number_bytes = sum(one.nbytes for one in (rows.counter, rows.numbers) if one is not None)
    return len(rows) // 8 * len(rows.strings()) + number_bytes


class PackedFile(Spool):
    """Packed bytes need no copy: they are read where they lie."""

    def __init__(self, path: Path, first_bit_highest: bool) -> None:
        super().__init__(None)
        self._path, self._signature = path, signature_of(path)
        self._unpack = Bits.from_packed if first_bit_highest else Bits.from_wire
        self.length = 8 * self._signature.size if self._signature else 0

    def read(self, start: int, stop: int) -> Detections:
        stop = min(stop, self.length)
        try:
            with self._path.open("rb") as file:
                file.seek(start // 8)
                data = file.read((stop + 7) // 8 - start // 8)
        except OSError as error:
            raise InputError(f"cannot read {self._path} ({error.strerror})") from error
        if signature_of(self._path) != self._signature:
            raise InputError(f"{self._path} changed while it was in use")
        return Detections(self._unpack(data)[start % 8 : start % 8 + stop - start])
