"""One side's record of a run, as it travels from the reader to the first stage."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from ..kernels import Bits
from ..kernels.search import Positions
from .errors import InputError
from .left_out import Ledger, merged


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
    # Another column's rising numbers, which the input check tries as the pulses'. 0 is unknown.
    counter: Positions | None = field(default=None, compare=False, repr=False)
    doubted: Bits | None = None  # rows that are flagged as no key, and may be public or errors
    shown: Bits | None = None  # rows for which this side's table has the other side's bit too
    ledger: Ledger = field(default=(), compare=False)  # of the stretch that these rows are from
    # Why the rows might be the other side's own, which a block without errors would confirm.
    maybe_theirs: str | None = field(default=None, compare=False)
    # Those of the first rows of each file. They are floats where they are mean photon numbers.
    intensity_labels: frozenset[str | float] = field(default=frozenset(), compare=False)

    @classmethod
    def join(cls, parts: Sequence["Detections"]) -> "Detections":
        if len(parts) == 1:
            return parts[0]
        if len({(part.bases is None, len(part.levels)) for part in parts}) > 1:
            raise InputError("some files have columns that others lack: give all the same form")
        bases = [part.bases for part in parts if part.bases is not None]

        def joined(arrays: list[Positions | None]) -> Positions | None:
            present = [array for array in arrays if array is not None]
            return np.concatenate(present) if len(present) == len(parts) else None

        def marks(masks: list[Bits | None]) -> Bits | None:
            if not any(masks):
                return None
            pairs = zip(masks, parts, strict=True)
            return Bits.join(mask or Bits.zeros(len(part)) for mask, part in pairs)

        return cls(
            bits=Bits.join(part.bits for part in parts),
            bases=Bits.join(bases) if bases else None,
            laser=next((part.laser for part in parts if part.laser), None),
            levels=tuple(map(Bits.join, zip(*(part.levels for part in parts), strict=True))),
            doubles=marks([part.doubles for part in parts]),
            numbers=joined([part.numbers for part in parts]),
            counter=joined([part.counter for part in parts]),
            doubted=marks([part.doubted for part in parts]),
            shown=marks([part.shown for part in parts]),
            ledger=merged(part.ledger for part in parts),
            maybe_theirs=next((part.maybe_theirs for part in parts if part.maybe_theirs), None),
            intensity_labels=frozenset().union(*(part.intensity_labels for part in parts)),
        )

    def __len__(self) -> int:
        return len(self.bits)

    def __getitem__(self, rows: slice) -> "Detections":
        return self._with_numbers_at(rows, self.each(lambda bits: bits[rows]))

    def select(self, mask: Bits) -> "Detections":
        selected = self.each(lambda bits: bits.select(mask))
        if self.numbers is None and self.counter is None:
            return selected
        return self._with_numbers_at(mask.to_array().view(bool), selected)

    def _with_numbers_at(self, rows: slice | NDArray[np.bool_], part: "Detections") -> "Detections":
        numbers = None if self.numbers is None else self.numbers[rows]
        counter = None if self.counter is None else self.counter[rows]
        return replace(part, numbers=numbers, counter=counter)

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
        return replace(self, bits=self.bits ^ (tosses & self.doubles))

    def each(self, change: Callable[[Bits], Bits]) -> "Detections":
        """With each of `strings` changed, in their order, and without the counter."""

        def optional(string: Bits | None) -> Bits | None:
            return None if string is None else change(string)

        return replace(
            self,
            counter=None,
            bits=change(self.bits),
            bases=optional(self.bases),
            doubles=optional(self.doubles),
            doubted=optional(self.doubted),
            shown=optional(self.shown),
            levels=tuple(map(change, self.levels)),
        )

    def strings(self) -> list[Bits]:
        every = self.bits, self.bases, self.doubles, self.doubted, self.shown, *self.levels
        return [one for one in every if one is not None]
