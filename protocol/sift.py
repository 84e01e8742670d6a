"""Sifting: compare bases in public, and keep the detections where they match."""

from typing import NamedTuple

import numpy as np

from ..kernels import Bits
from ..theory.length import Table
from .conversation import Conversation, expect, require
from .wire import Message


class Bases(Message):
    bases: Bits
    # From Alice with a laser: for each intensity after the first, its rows in the whole block.
    levels: tuple[Bits, ...] = ()
    pulses: int = 0
    tested: int = 0  # millionths of her rows, left out and tested against their intensity


class Sifted(NamedTuple):
    bits: Bits
    bases: Bits | None = None
    key_basis: int | None = None  # if there is one, the other basis's rows are the sample
    levels: tuple[Bits, ...] = ()
    piece_ends: tuple[int, ...] = ()
    doubted: Bits | None = None  # rows that may be public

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
        levels = tuple(level.select(mask) for level in self.levels)
        doubted = None if self.doubted is None else self.doubted.select(mask)
        ends = ends_after(self.piece_ends, mask)
        return Sifted(self.bits.select(mask), bases, self.key_basis, levels, ends, doubted)

    def tally(self, marked: Bits | None = None) -> Table:
        """The rows, or the marked ones, by basis and then by intensity."""
        marked = ~Bits.zeros(len(self.bits)) if marked is None else marked
        table = []
        for rows in [marked] if self.bases is None else (marked & ~self.bases, marked & self.bases):
            weaker = [(rows & level).count() for level in self.levels]
            table.append((rows.count() - sum(weaker), *weaker))
        return tuple(table)


def ends_after(ends: tuple[int, ...], mask: Bits) -> tuple[int, ...]:
    """Where the pieces end once only the marked rows are left."""
    return tuple(mask.ones_before(np.array(ends)).tolist()) if ends else ()


def exchange(ours: Bases) -> Conversation[Bases]:
    """The same for both sides. Returns the other's."""
    yield ours
    theirs = yield from expect(Bases)
    require(len(theirs.bases) == len(ours.bases), "the wrong number of bases")
    return theirs


def sift(rows: Sifted, theirs: Bits) -> Sifted:
    assert rows.bases is not None
    return rows.select(~(rows.bases ^ theirs))


def commoner(bases: Bits) -> int | None:
    """The basis that clearly leads. A random sample bounds Eve only if neither does."""
    excess = 2 * bases.count() - len(bases)
    return (
        int(excess > 0) if 10 * abs(excess) > len(bases) and excess**2 > 25 * len(bases) else None
    )


def least_share(bases: Bits) -> float:
    """That of the rarer basis, or one half if they differ only by chance."""
    excess = abs(2 * bases.count() - len(bases))
    return 0.5 - excess / len(bases) / 2 if excess**2 > 25 * len(bases) else 0.5


def most_chances(ours: Bits, theirs: Bits) -> tuple[float, ...]:
    """Limits on the chance that both sides choose each basis, by ten standard deviations."""

    def most(count: int) -> float:
        return float(min(1.0, (count + 10 * count**0.5 + 100) / len(ours)))

    return most((~ours & ~theirs).count()), most((ours & theirs).count())


def nearly_equal(ours: Bits, theirs: Bits) -> bool:
    """Whether two strings differ, but far less than independent choices do: as bits, not bases."""
    hers, his = ours.count() / len(ours), theirs.count() / len(ours)
    by_chance = len(ours) * (hers * (1 - his) + his * (1 - hers))
    return by_chance > 100 and 0 < (ours ^ theirs).count() < by_chance / 3
