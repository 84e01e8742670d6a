"""What a block should yield, before it is run: the best sample size, and the bits it takes."""

import math
from functools import lru_cache
from typing import NamedTuple

from .entropy import binary_entropy
from .length import Bound, Counts, Security, secret_length

TYPICAL_RATE = 0.03  # assumed until a block has shown the link's own
MAX_BLOCK_BITS = 1 << 27


class Outlook(NamedTuple):
    """What a forecast rests on, beside a block's size and errors."""

    bound: Bound
    security: Security
    efficiency: float  # of the method


def typical_leak(counts: Counts, outlook: Outlook) -> float:
    return outlook.efficiency * counts.key_bits * binary_entropy(min(counts.error_rate, 0.5))


def expected_length(counts: Counts, outlook: Outlook) -> int:
    return secret_length(outlook.bound, counts, outlook.security, typical_leak(counts, outlook))


def typical_estimate(block_bits: int, sample_bits: int, rate: float) -> Counts:
    key_bits = block_bits - sample_bits
    return Counts(sample_bits, round(rate * sample_bits), key_bits, key_bits // 2)


def sample_size(block_bits: int, rate: float, outlook: Outlook) -> int:
    """The sample that gives the longest expected key. The optimum is flat, so a grid will do."""
    nearby_bits = round(2 ** (round(4 * math.log2(block_bits)) / 4))
    nearby_rate = 2 ** (round(2 * math.log2(max(rate, 1e-4))) / 2)
    return max(1, int(block_bits * _best_share(nearby_bits, nearby_rate, outlook)))


@lru_cache(maxsize=256)
def _best_share(block_bits: int, rate: float, outlook: Outlook) -> float:
    security = outlook.security
    ours = outlook._replace(security=Security(security.epsilon))

    def estimate(share: float, rate: float) -> Counts:
        return typical_estimate(block_bits, max(1, int(block_bits * share)), rate)

    def outcome(share: float) -> float:
        # A given rate may not hold once the sample is seen, so ours decides its size.
        return expected_length(estimate(share, rate), ours)

    least = min(0.125, 2000 / block_bits)  # for the planner and the diagnosis
    shares = [share for step in range(3, 54) if (share := 2 ** (-step / 3)) >= least]
    if not (security.min_entropy and security.max_qber):
        return max(shares, key=outcome)

    # The user's proof needs a sample that shows the error rate to be within its range.
    feared = rate + (security.max_qber - rate) / 4
    rate = min(rate, TYPICAL_RATE)
    enough = [
        share
        for share in shares[3:]
        if outlook.bound.limits(estimate(share, feared), security.epsilon).error_rate
        <= security.max_qber
    ]
    return max(max(shares, key=outcome), min(enough, default=0))


def forecast(block_bits: int, rate: float, outlook: Outlook) -> int:
    """The secret bits to expect from an unbiased block."""
    if block_bits < 2:
        return 0
    sample_bits = sample_size(block_bits, rate, outlook)
    estimate = typical_estimate(block_bits, sample_bits, rate)
    return max(0, expected_length(estimate, outlook))


def bits_needed(secret_bits: int, rate: float, outlook: Outlook) -> int | None:
    """About the shortest block that yields so many secret bits; None if no block does."""
    block_bits = 256
    while forecast(block_bits, rate, outlook) < secret_bits:
        if block_bits == MAX_BLOCK_BITS:
            return None
        rounded = round(block_bits * 1.1, 2 - len(str(block_bits)))
        block_bits = min(MAX_BLOCK_BITS, int(rounded))
    return block_bits
