"""Sifting: compare bases in public, and keep the detections where they match."""

from typing import NamedTuple

from ..kernels import Bits
from .conversation import Conversation, expect, require
from .wire import Message


class Bases(Message):
    bases: Bits


class Sifted(NamedTuple):
    bits: Bits
    bases: Bits | None = None
    key_basis: int | None = None  # if there is one, the other basis's rows are the sample

    @property
    def sample(self) -> Bits | None:
        """With a key basis, the mask of the other basis's rows."""
        if self.bases is None or self.key_basis is None:
            return None
        return ~self.bases if self.key_basis else self.bases

    def key_rows(self) -> Bits:
        return self.bits if (sample := self.sample) is None else self.bits.select(~sample)

    def each_basis(self) -> list[Bits]:
        return (
            [] if self.bases is None else [self.bits.select(m) for m in (~self.bases, self.bases)]
        )

    def select(self, mask: Bits) -> "Sifted":
        bases = None if self.bases is None else self.bases.select(mask)
        return Sifted(self.bits.select(mask), bases, self.key_basis)


def exchange(bases: Bits) -> Conversation[Bits]:
    """The same for both sides. Returns the other's bases."""
    yield Bases(bases)
    theirs = (yield from expect(Bases)).bases
    require(len(theirs) == len(bases), "the wrong number of bases")
    return theirs


def sift(bits: Bits, bases: Bits, theirs: Bits, key_basis: int | None) -> Sifted:
    sifted = Sifted(bits, bases).select(~(bases ^ theirs))
    assert sifted.bases is not None
    return sifted._replace(key_basis=commoner(sifted.bases) if key_basis is None else key_basis)


def commoner(bases: Bits) -> int | None:
    """The basis that clearly leads. A random sample bounds Eve only if neither does."""
    excess = 2 * bases.count() - len(bases)
    return (
        int(excess > 0) if 10 * abs(excess) > len(bases) and excess**2 > 25 * len(bases) else None
    )


def nearly_equal(ours: Bits, theirs: Bits) -> bool:
    """Whether two strings differ, but far less than independent choices do: as bits, not bases."""
    hers, his = ours.count() / len(ours), theirs.count() / len(ours)
    by_chance = len(ours) * (hers * (1 - his) + his * (1 - hers))
    return by_chance > 100 and 0 < (ours ^ theirs).count() < by_chance / 3
