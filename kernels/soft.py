"""Bob's beliefs about his errors, and the blocks that bear on them.

Everything here is about the error pattern: the bits of the key never enter.
"""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from . import paths
from .bits import WORD, Bits
from .fallback.soft import CERTAIN, HAS_SYNDROME, LIMIT, UNIT

if TYPE_CHECKING:
    from .fallback import soft as impl
else:
    impl = paths.load("soft")

T = TypeVar("T", bound=np.generic)
Positions = NDArray[np.uint32]
Sources = Callable[[Positions, Positions], None]  # as `shuffle.sources`, for one shuffle

MAX_SIZE = 1 << 16
LEVELS = 20 * UNIT  # of certainty, the magnitude of a belief; the last includes all above it
_CENSUS_BITS = 1 << 14
_DOUBTFUL = 5 * UNIT

# The chance that the best guess at a bit is wrong, by its level of certainty.
DOUBTS = 1 / (1 + np.exp2(np.arange(LEVELS) / UNIT))

# Equal beliefs would tie, and a pass could then cover only all of them or none.
_DITHER = (np.arange(1021) ** 2 % 1021 % 9 - 4).astype(np.int16)


class Evidence(NamedTuple):
    """What a pass showed of the errors in its blocks of `size` bits."""

    size: int
    parities: Bits
    odd: Bits  # the blocks that have a syndrome
    syndromes: Bits


class Beliefs:
    """For each bit, log2(P(right) / P(wrong)) in 32nds. Padding follows, which is surely right."""

    def __init__(self, length: int, size: int, error_rate: float) -> None:
        """With room for blocks of `size` bits that lie in order."""
        padded = length + -length % size + 1
        rows = _aligned(padded + -padded % len(_DITHER), np.int16).reshape(-1, len(_DITHER))
        rows[:] = _DITHER + round(UNIT * math.log2((1 - error_rate) / error_rate))
        self.padded = rows.ravel()[:padded]
        self.padded[length:] = CERTAIN
        self.values = self.padded[:length]

    def errors(self) -> Bits:
        """The best guess."""
        return self.below([])[0]

    def below(self, levels: list[int]) -> list[Bits]:
        """The best guess, and then for each level the bits whose certainty is less."""
        limits = np.array([level if level < LEVELS else LIMIT + 1 for level in levels], np.int16)
        rows = np.empty((1 + len(levels), (len(self.values) + 63) // 64), WORD)
        impl.below(self.values, limits, rows)
        return [Bits(row, len(self.values)) for row in rows]

    def census(self) -> NDArray[np.float64]:
        """About how many bits have each level of certainty."""
        stride = len(self.values) // _CENSUS_BITS | 1  # odd, so that it visits every column
        sample = np.minimum(np.abs(self.values[::stride]), LEVELS - 1)
        counts = stride * np.bincount(sample, minlength=LEVELS).astype(np.float64)
        if counts[:_DOUBTFUL].sum() < len(self.values) / 50:  # too few for a sample
            _, doubtful = self.below([_DOUBTFUL])
            positions = locate(doubtful, np.arange(doubtful.count(), dtype=np.uint32))
            counts[:_DOUBTFUL] = np.bincount(np.abs(self.values[positions]), minlength=_DOUBTFUL)
        return counts


class Blocks:
    """Blocks of one size that share no bit, with the messages that they last sent."""

    def __init__(self, beliefs: Beliefs, size: int, targets: Positions, positions: Positions):
        self.size, self.bits = size, len(targets) * size
        self._beliefs, self._order = beliefs.padded, size.bit_length() - 1
        self._targets, self._positions = targets, positions
        self._messages = _aligned(self.bits, np.int16)
        self._messages[:] = 0
        self._urgency = np.full(len(targets), np.inf, np.float32)

    @classmethod
    def in_order(cls, beliefs: Beliefs, evidence: Evidence) -> "Blocks":
        """Blocks of consecutive bits, over the whole key."""
        return cls(beliefs, evidence.size, _targets(evidence), np.empty(0, np.uint32))

    @classmethod
    def shuffled(
        cls, beliefs: Beliefs, evidence: Evidence, members: Bits, sources: Sources, odd_only: bool
    ) -> "Blocks":
        """Blocks of the flagged bits, after a shuffle. Even blocks may be left out."""
        size, targets = evidence.size, _targets(evidence)
        rows = np.flatnonzero(targets & HAS_SYNDROME) if odd_only else np.arange(len(targets))
        # The blocks from one tile of the shuffle share cache lines, so they go together.
        tiles = (rows * size // 64 % max(1, members.count() // 4096)).astype(np.uint16)
        rows = rows[np.argsort(tiles, kind="stable")]
        table = _aligned(len(rows) * size, np.uint32)
        sources(rows.astype(np.uint32), table.reshape(-1, size))
        return cls(beliefs, size, targets[rows], locate(members, table))

    def update(self, threshold: float, growth: float) -> int:
        """Renew the messages of the blocks that are due, and return their number.

        A block is due when its urgency reaches `threshold`. An update sets the urgency to the
        summed odds against its bits, and each wait multiplies it by `growth`.
        """
        arrays = self._targets, self._messages, self._urgency
        return impl.update(self._beliefs, self._positions, self._order, *arrays, threshold, growth)


def locate(mask: Bits, numbers: Positions) -> Positions:
    """Replace each number k, in place, by the position of the mask's k-th one, or by NOWHERE."""
    impl.locate(mask.words, numbers)
    return numbers


def _aligned(count: int, kind: type[T]) -> NDArray[T]:
    """Unset items that start on a cache line, so that short blocks straddle none."""
    size = count * np.dtype(kind).itemsize
    room = np.empty(size + 64, np.uint8)
    return room[-room.ctypes.data % 64 :][:size].view(kind)


def _targets(evidence: Evidence) -> NDArray[np.uint32]:
    order = evidence.size.bit_length() - 1
    rows = np.flatnonzero(evidence.odd.to_array().view(bool))
    digits = np.zeros((len(rows), order), np.float32)  # a short last block lacks its high digits
    digits.ravel()[: len(evidence.syndromes)] = evidence.syndromes.to_array()
    syndromes = np.einsum("ij,j", digits, np.exp2(np.arange(order, dtype=np.float32)))
    targets = evidence.parities.to_array().astype(np.uint32)
    targets[rows] += HAS_SYNDROME + 4 * syndromes.astype(np.uint32)
    return targets
