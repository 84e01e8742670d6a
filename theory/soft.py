"""Plans the passes of soft Winnow: which bits to cover, in what blocks, and how long to decode."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .entropy import binary_entropy

Floats = NDArray[np.float64]

MIN_SIZE = 8
HIGHEST_RATE = 0.2
FIRST_LOAD = 0.72  # expected errors in a block of the first pass
LONGEST_LOAD = 64  # first errors in the longest block: it holds the bits that seem sure
CLOSING_SHARE = 0.007  # of the least possible leak, for the parities of a plain pass
_OUTLIER_NATS = 8  # the most that the first estimate can count against any rate
_RATES = np.geomspace(1e-7, HIGHEST_RATE, 1500)


class Step(NamedTuple):
    """A pass over the doubtful bits, and the decoding after it."""

    load: float  # expected errors in a block
    share: float | None  # to disclose, of the bits' summed entropies; None covers every bit
    lean: float  # the share shrinks with this power of the entropy that is left
    sweeps: int
    threshold: float  # the urgency at which a block with one first error is updated


# From a numerical search for the least leak and work. The last is repeated if need be.
STEPS = (
    Step(0.75, 0.39, 0.32, 1, 0.1),
    Step(0.82, 0.61, 0.64, 4, 0.62),
    Step(1.25, 0.51, 0.44, 9, 0.62),
    Step(1.0, 0.32, 0.19, 9, 0.45),
    Step(0.4, None, 0, 8, 0.02),
)
GROWTH = 2.0  # of the urgency of a block that waits out a sweep
FIRST_THRESHOLD = 0.53  # of the step's, for the first pass, whose blocks are the cheapest to update
EASY_RATE = 0.03  # above it, decoding needs more updates to leak as little


class Band(NamedTuple):
    """The bits below a level of certainty, less those of the bands before, and their blocks."""

    level: int
    size: int


def first_size(error_rate: float) -> int:
    return max(MIN_SIZE, 1 << round(math.log2(FIRST_LOAD / error_rate)))


def likeliest_rate(estimate: float, sample_bits: int, size: int, blocks: int, odd: int) -> float:
    """The error rate that best explains both the sample and the odd blocks of a first pass."""
    odd_chance = -np.expm1(size * np.log1p(-2 * _RATES)) / 2
    by_pass = odd * np.log(odd_chance) + (blocks - odd) * np.log1p(-odd_chance)
    by_sample = sample_bits * (estimate * np.log(_RATES) + (1 - estimate) * np.log1p(-_RATES))
    by_sample = np.maximum(by_sample, by_sample.max() - _OUTLIER_NATS)
    return float(_RATES[np.argmax(by_pass + by_sample)])


def bands(doubts: Floats, census: Floats, step: Step, rate: float, max_size: int) -> list[Band]:
    """Spend the step's share on the most doubtful bits, of a key that began at this error rate.

    `census` counts the bits at each level of certainty, and `doubts` is their chance of error.
    """
    sizes = np.clip(step.load / doubts, MIN_SIZE, min(LONGEST_LOAD / rate, max_size))
    orders = np.rint(np.log2(sizes))
    if step.share is not None:
        sizes = np.exp2(orders)
        odd_chance = (1 - (1 - 2 * doubts) ** sizes) / 2
        disclosed = np.cumsum(census * (1 + odd_chance * orders) / sizes)
        entropy = -census @ (doubts * np.log2(doubts) + (1 - doubts) * np.log2(1 - doubts))
        left = entropy / (census.sum() * binary_entropy(rate))
        orders = orders[disclosed <= step.share * left**step.lean * entropy]
    ends = np.flatnonzero(np.diff(orders, append=np.inf))
    return [Band(int(end) + 1, 1 << int(orders[end])) for end in ends]


def threshold(step: Step, size: int, rate: float) -> float:
    """Long blocks cost more to update, and so must be more urgent."""
    return step.threshold * size * min(rate, EASY_RATE)


def with_hidden(errors: float) -> float:
    """The errors that are typically left when the decoder, ever overconfident, expects so many."""
    return 1.3 * errors + 3


def closing_size(key_bits: int, errors: float, first_rate: float) -> int:
    """Blocks for a plain pass in which two errors will seldom meet, as far as that is cheap."""
    affordable = max(256, 3 * errors, CLOSING_SHARE * key_bits * binary_entropy(first_rate))
    blocks = min(64 + 5 * errors**2, affordable)
    return 1 << max(0, round(math.log2(key_bits / blocks)))
