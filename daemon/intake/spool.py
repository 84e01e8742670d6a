"""A file's bits, packed and at hand in any order, whatever form the file has."""

import os
import threading
import weakref
from collections.abc import Sequence
from pathlib import Path
from tempfile import SpooledTemporaryFile
from typing import NamedTuple

from ... import records
from ...kernels import Bits
from ...protocol.detections import Detections
from ...protocol.errors import InputError
from ...store import Database
from ..settings import InputSettings
from .folder import signature_of

_IN_MEMORY_BYTES = 1 << 20


class Spool:
    """A long one goes to a nameless file in the state folder, which vanishes with the process."""

    def __init__(self, db: Database) -> None:
        self._file = SpooledTemporaryFile(_IN_MEMORY_BYTES, "w+b", 0, dir=str(db.folder))  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._db, self._lock = db, threading.Lock()
        self._rest = Bits.zeros(0)  # past the last whole byte
        self.length = 0

    def append(self, bits: Bits) -> None:
        self.length += len(bits)
        bits = Bits.join([self._rest, bits]) if self._rest else bits
        unwritten = bits.words.data.cast("B")[: len(bits) // 8] if bits else memoryview(b"")
        self._rest = bits[8 * len(unwritten) :]
        try:
            while unwritten:
                unwritten = unwritten[self._file.write(unwritten) :]
        except OSError as error:
            raise self._db.unwritable(error.strerror) from error

    def read(self, start: int, stop: int) -> Bits:
        stop = min(stop, self.length)
        with self._lock:
            self._file.seek(start // 8)
            data = self._file.read((stop + 7) // 8 - start // 8)
        if stop > self.length - len(self._rest):
            data += self._rest.to_wire()
        return Bits.from_wire(data)[start % 8 : start % 8 + stop - start]


class PackedFile:
    """Packed bytes need no copy: they are read where they lie."""

    def __init__(self, path: Path, first_bit_highest: bool, invert: bool) -> None:
        self._path, self._invert = path, invert
        self._unpack = Bits.from_packed if first_bit_highest else Bits.from_wire
        self._signature = signature_of(path)
        self.length = 8 * self._signature.size if self._signature else 0

    def read(self, start: int, stop: int) -> Bits:
        stop = min(stop, self.length)
        try:
            with self._path.open("rb") as file:
                file.seek(start // 8)
                data = file.read((stop + 7) // 8 - start // 8)
        except OSError as error:
            raise InputError(f"cannot read {self._path} ({error.strerror})") from error
        if signature_of(self._path) != self._signature:
            raise InputError(f"{self._path} changed while it was in use")
        bits = self._unpack(data)[start % 8 : start % 8 + stop - start]
        return ~bits if self._invert else bits


class Loaded(NamedTuple):
    bits: Spool | PackedFile
    form: str
    bases: Spool | None = None
    laser: str | None = None
    starts: Sequence[int] = (0,)  # of the files of a folder

    def read(self, start: int, stop: int) -> Detections:
        bases = None if self.bases is None else self.bases.read(start, stop)
        return Detections(self.bits.read(start, stop), bases, self.laser)


def load(path: Path, settings: InputSettings, db: Database, halt: threading.Event) -> Loaded:
    """Read a file, inverted and shifted as the user asked."""
    bits, bases, laser = Spool(db), Spool(db), None
    skip = max(0, settings.alignment.shift)
    for spool in (bits, bases) if settings.alignment.shift < 0 else ():
        # Filler is a guess at bits that were never measured, and half of it is wrong.
        spool.append(
            Bits.from_wire(
                os.urandom(-settings.alignment.shift // 8 + 1), -settings.alignment.shift
            )
        )
    with records.open_key(path, settings.reading) as key:
        in_place = str(path) != "-" and path.is_file() and not settings.alignment.shift
        if in_place and key.format in ("packed", "packed-lsb"):
            return Loaded(
                PackedFile(path, key.format == "packed", settings.alignment.invert), key.form
            )
        for chunk in key:
            if halt.is_set():
                raise InputError(f"the reading of {path} was interrupted")
            rows = (chunk.inverted() if settings.alignment.invert else chunk)[skip:]
            bits.append(rows.bits)
            if rows.bases is not None:
                bases.append(rows.bases)
            skip, laser = max(0, skip - len(chunk)), laser or chunk.laser
        starts = sorted(
            {max(0, start - settings.alignment.shift) for start in key.starts[1:]} | {0}
        )
        return Loaded(bits, key.form, None if chunk.bases is None else bases, laser, starts)
