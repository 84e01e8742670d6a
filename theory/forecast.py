"""What a block should yield, before it is run: the best sample size, and the bits it takes."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

from .bounds.decoy import Impossible
from .entropy import binary_entropy
from .length import Bound, Counts, Intensity, Security, secret_length

TYPICAL_RATE = 0.03  # assumed until a block has shown the link's own
MAX_BLOCK_BITS = 1 << 27


class Outlook(NamedTuple):
    """What a forecast rests on, beside a block's size and errors."""

    bound: Bound
    security: Security
    efficiency: float  # of the method
    shape: Counts = Counts(0, 0, 1, 0, rows=((1,),))  # how rows divide among bases and intensities


def laser_shape(intensities: tuple[Intensity, ...]) -> Counts:
    """Before any is seen: even bases, and a lossy link with few dark counts."""
    rows = tuple(round(1e6 * one.chance * (one.high + 1e-3)) for one in intensities)
    return Counts(0, 0, 2 * sum(rows), 0, rows=(rows, rows), intensities=intensities)


def typical_leak(counts: Counts, outlook: Outlook) -> float:
    return outlook.efficiency * counts.key_bits * binary_entropy(min(counts.error_rate, 0.5))


def expected_length(counts: Counts, outlook: Outlook) -> int:
    return secret_length(outlook.bound, counts, outlook.security, typical_leak(counts, outlook))


def at_rate(counts: Counts, rate: float) -> Counts:
    """With the errors that this rate would give. Half of the dark counts are among them."""
    intensities, errors = counts.intensities, []
    has_vacuum = len(intensities) > 1 and intensities[-1].high < intensities[0].high / 100
    for basis in counts.rows:
        dark = [0.0] * len(basis)
        if has_vacuum:
            each = basis[-1] / intensities[-1].chance
            dark = [
                min(rows, each * one.chance) for rows, one in zip(basis, intensities, strict=True)
            ]
        of_light = max(0.0, rate * sum(basis) - sum(dark) / 2) / max(1, sum(basis) - sum(dark))
        errors.append(
            tuple(round(d / 2 + of_light * (n - d)) for n, d in zip(basis, dark, strict=True))
        )
    return replace(counts, errors=tuple(errors))


def with_even_bases(counts: Counts) -> Counts:
    """The same rows, had both bases been chosen equally often."""
    rows = tuple(sum(both) // 2 for both in zip(*counts.rows, strict=True))
    chance = sum(counts.both_choose) / 2
    return replace(counts, rows=(rows, rows), both_choose=(chance, chance))


def typical_counts(block_bits: int, sample_bits: int, rate: float, outlook: Outlook) -> Counts:
    key_bits, shape = max(1, block_bits - sample_bits), outlook.shape
    scale = key_bits / shape.key_bits
    rows = tuple(tuple(round(scale * rows) for rows in basis) for basis in shape.rows)
    counts = replace(
        shape,
        sample_bits=sample_bits,
        sample_errors=round(rate * sample_bits),
        key_bits=key_bits,
        ones=key_bits // 2,
        rows=rows,
        pulses=round(scale * shape.pulses),
    )
    return at_rate(counts, rate)


def sample_size(block_bits: int, rate: float, outlook: Outlook) -> int:
    """The sample that gives the longest expected key. The optimum is flat, so a grid will do."""
    if outlook.bound.counts_every_error:  # it only starts the planner, and stops a hopeless block
        return max(1, min(max(block_bits // 128, 384), 8192, block_bits // 4))
    nearby_bits = round(2 ** (round(4 * math.log2(block_bits)) / 4))
    nearby_rate = 2 ** (round(2 * math.log2(max(rate, 1e-4))) / 2)
    plain = Outlook(*outlook[:3])
    return max(1, int(block_bits * _best_share(nearby_bits, nearby_rate, plain)))


@lru_cache(maxsize=256)
def _best_share(block_bits: int, rate: float, outlook: Outlook) -> float:
    security = outlook.security
    ours = outlook._replace(security=Security(security.epsilon))

    def estimate(share: float, rate: float) -> Counts:
        return typical_counts(block_bits, max(1, int(block_bits * share)), rate, outlook)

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


@lru_cache(maxsize=256)
def forecast(block_bits: int, rate: float, outlook: Outlook) -> int:
    """The secret bits to expect from an unbiased block."""
    if block_bits < 2:
        return 0
    sample_bits = sample_size(block_bits, rate, outlook)
    return _length_of_typical(block_bits, sample_bits, [rate, rate], outlook)


def _length_of_typical(
    block_bits: int, sample_bits: int, rates: Sequence[float], outlook: Outlook
) -> int:
    """With an error rate for each basis."""
    each = [typical_counts(block_bits, sample_bits, rate, outlook) for rate in rates]
    errors = tuple(each[basis].errors[basis] for basis in range(len(outlook.shape.rows)))
    # With a key basis, the sample is the other one.
    counts = replace(each[1 - outlook.shape.key_bases[0]], errors=errors)
    try:
        return max(0, expected_length(counts, outlook))
    except Impossible:  # the scatter of a short block's intensities, enlarged with it
        ordinary = laser_shape(counts.intensities)
        if outlook.shape == ordinary:
            return 0
        return _length_of_typical(block_bits, sample_bits, rates, outlook._replace(shape=ordinary))


def bits_needed(secret_bits: int, rate: float, outlook: Outlook, least: int = 256) -> int | None:
    """About the shortest block that yields so many secret bits; None if no block does."""
    low, high = least // 2, least
    while forecast(high, rate, outlook) < secret_bits:
        if high >= MAX_BLOCK_BITS:
            return None
        low, high = high, min(4 * high, MAX_BLOCK_BITS)
    while low < (middle := round((low + high) // 2, 2 - len(str((low + high) // 2)))) < high:
        low, high = (
            (middle, high) if forecast(middle, rate, outlook) < secret_bits else (low, middle)
        )
    return high


def bits_for_bases(secret_bits: int, rates: Sequence[float], outlook: Outlook) -> int | None:
    """The size that a block of this shape needs, at an error rate for each basis, or None."""
    sample_bits = outlook.shape.sample_bits
    block_bits = sample_bits + outlook.shape.key_bits
    while block_bits <= MAX_BLOCK_BITS:
        block_bits, sample_bits = 2 * block_bits, 2 * sample_bits
        if _length_of_typical(block_bits, sample_bits, rates, outlook) >= secret_bits:
            return round(block_bits, 2 - len(str(block_bits)))
    return None


def bits_to_collect(secret_bits: int, rate: float, outlook: Outlook) -> int | None:
    """With a margin for the scatter of the errors, which spares a second disappointment."""
    needed = bits_needed(secret_bits, rate, outlook)
    if needed is None:
        return None
    judged = sample_size(needed, rate, outlook) if not outlook.bound.counts_every_error else needed
    unlucky = rate + 2 * math.sqrt(rate / judged)
    if outlook.shape.intensities:  # the count of single photons scatters more than the errors do
        return 2 * needed
    return bits_needed(secret_bits, unlucky, outlook) or 2 * needed
