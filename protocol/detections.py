"""One side's record of a run, as it travels from the reader to the first stage."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from ..kernels import Bits
from .errors import InputError


@dataclass(frozen=True)
class Detections:
    """A bit for each row, and its basis if the record has bases."""

    bits: Bits
    bases: Bits | None = None
    laser: str | None = None  # what shows that the source is a laser, such as a column's name

    @classmethod
    def join(cls, parts: Sequence["Detections"]) -> "Detections":
        bases = [part.bases for part in parts if part.bases is not None]
        if 0 < len(bases) < len(parts):
            raise InputError("some files have bases and others have none: give all the same form")
        laser = next((part.laser for part in parts if part.laser), None)
        bits = Bits.join(part.bits for part in parts)
        return cls(bits, Bits.join(bases) if bases else None, laser)

    def __len__(self) -> int:
        return len(self.bits)

    def __getitem__(self, rows: slice) -> "Detections":
        bases = None if self.bases is None else self.bases[rows]
        return replace(self, bits=self.bits[rows], bases=bases)

    def inverted(self) -> "Detections":
        return replace(self, bits=~self.bits)
