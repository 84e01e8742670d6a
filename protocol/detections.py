"""One side's record of a run, as it travels from the reader to the first stage."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..kernels import Bits
from ..kernels.search import Positions
from .errors import InputError


@dataclass(frozen=True)
class Detections:
    """A row for each pulse that this side sent or detected."""

    bits: Bits
    bases: Bits | None = None
    laser: str | None = None  # what shows that the source is a laser, such as a column's name
    levels: tuple[Bits, ...] = ()  # for each intensity after the first, the rows that have it
    doubles: Bits | None = None  # the double clicks, whose bits are 0 until they are drawn
    # The number of each row's pulse, if the record has such numbers or has lost any pulse.
    numbers: Positions | None = field(default=None, compare=False, repr=False)

    @classmethod
    def join(cls, parts: Sequence["Detections"]) -> "Detections":
        if len(parts) == 1:
            return parts[0]
        if len({(part.bases is None, len(part.levels)) for part in parts}) > 1:
            raise InputError("some files have columns that others lack: give all the same form")
        bases = [part.bases for part in parts if part.bases is not None]
        doubles = [part.doubles or Bits.zeros(len(part)) for part in parts]
        numbers = [part.numbers for part in parts if part.numbers is not None]
        return cls(
            Bits.join(part.bits for part in parts),
            Bits.join(bases) if bases else None,
            next((part.laser for part in parts if part.laser), None),
            tuple(map(Bits.join, zip(*(part.levels for part in parts), strict=True))),
            Bits.join(doubles) if any(part.doubles for part in parts) else None,
            np.concatenate(numbers) if len(numbers) == len(parts) else None,
        )

    def __len__(self) -> int:
        return len(self.bits)

    def __getitem__(self, rows: slice) -> "Detections":
        numbers = None if self.numbers is None else self.numbers[rows]
        return replace(self.each(lambda bits: bits[rows]), numbers=numbers)

    def select(self, mask: Bits) -> "Detections":
        return replace(self.each(lambda bits: bits.select(mask)), numbers=None)

    def flipped(self, every_bit: bool, basis: int | None = None) -> "Detections":
        bits = ~self.bits if every_bit else self.bits
        if basis is not None:
            if self.bases is None:
                raise InputError("--invert-basis needs a record that has bases")
            bits ^= self.bases if basis else ~self.bases
        return replace(self, bits=bits)

    def drawn(self, random: Callable[[int], bytes]) -> "Detections":
        """With a random bit for each double click. To drop them would let Eve choose the rows."""
        if self.doubles is None:
            return self
        tosses = Bits.from_wire(random(len(self) // 8 + 1), len(self))
        return replace(self, bits=self.bits ^ (tosses & self.doubles), doubles=None)

    def each(self, change: Callable[[Bits], Bits]) -> "Detections":
        """With each of `strings` changed, in their order."""
        bits = change(self.bits)
        bases, doubles = (
            None if one is None else change(one) for one in (self.bases, self.doubles)
        )
        return replace(
            self, bits=bits, bases=bases, doubles=doubles, levels=tuple(map(change, self.levels))
        )

    def strings(self) -> list[Bits]:
        return [
            one for one in (self.bits, self.bases, self.doubles, *self.levels) if one is not None
        ]
