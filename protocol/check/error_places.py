"""Where the errors fall. A part of the input that is spared them did not cross the channel."""

import math

import numpy as np

from ...kernels import Bits
from ...kernels.search import Positions
from ...theory.evidence import divergence
from ..errors import NoKey
from .randomness import Flaw

_EVIDENCE_BITS = 34  # for each of the three tests here
_PERIODS = np.array([*range(2, 33), 40, 48, 64, 128])
_MOST_ERRORS = 1024  # that are sorted by place
_SPARED = 8  # times fewer errors than elsewhere
_NEIGHBOURS = 16
_MOST_SPARED_SHARE = 0.5


def no_errors_warning(errors: int) -> str | None:
    """One side's key, given twice, would yield a key as long as if Eve knew nothing."""
    if errors:
        return None
    return (
        "no errors were found, which no real link achieves. If both sides were given the same "
        "file, or rows were left out for their errors, the key is too long and not secret"
    )


def check_like_the_rest(compared_bits: int, errors: int, usual_rate: float) -> None:
    """Refuse a block without errors, in an input whose other blocks have many."""
    # A quarter of the rate, since the link may have become better.
    if not errors and -compared_bits * math.log2(1 - usual_rate / 4) > _EVIDENCE_BITS:
        raise NoKey(
            f"this block has no errors while the rest of the input has {usual_rate:.1%}, so it did "
            "not cross the same channel. Check that neither side holds a copy of the other's bits"
        )


def flaws_among(errors: Bits, compared: Bits) -> list[Flaw]:
    """`errors` has a bit for each row that `compared` marks. Of many, a share is looked at."""
    step = errors.count() // (4 * _MOST_ERRORS) | 1  # odd, so that it meets every place of a word
    some = Bits(errors.words[::step].copy(), 64 * len(errors.words[::step])).positions()
    positions = compared.nth_ones(some + (some >> 6) * (64 * (step - 1)))
    return flaws_of_errors(positions, len(compared))


def flaws_of_errors(errors: Positions, length: int) -> list[Flaw]:
    """From the positions of the errors in a random sample. Raises NoKey if the flaw is gross."""
    if len(errors) < _NEIGHBOURS:
        return []
    if period := _spared_period(errors[:: len(errors) // _MOST_ERRORS + 1]):
        raise NoKey(
            f"the errors fall only on some places in every {period} bits, so the others are no "
            "measured bits: they may be bases, markers or padding. Give the measured bits alone, "
            "or a table with a column of bits and one of bases"
        )
    share = _spared_share(errors, length)
    cause = f"{share:.0%} of the block has no errors at all while the rest has, so it is not key"
    if share > _MOST_SPARED_SHARE:
        raise NoKey(f"{cause}. Check that neither side holds a copy of the other's bits there")
    return [Flaw(share, cause)] if share else []


def _spared_period(errors: Positions) -> int | None:
    """For each period, Chernoff's bound on the errors at its quietest one, two, ... places."""
    widest, periods = _PERIODS[-1], _PERIODS[:, None]
    cells = errors.astype(np.uint32) % periods.astype(np.uint32)
    cells = cells + widest * np.arange(len(periods))[:, None]
    counts = np.bincount(cells.ravel(), minlength=widest * len(periods)).reshape(-1, widest)
    taken = np.arange(1, widest + 1)
    counts[taken > periods] = len(errors)  # places that the period does not have
    inside, share = np.sort(counts).cumsum(axis=1) / len(errors), taken / periods
    quiet = (share < 1) & (_SPARED * inside * (1 - share) <= (1 - inside) * share)
    period = _PERIODS[np.nonzero(quiet)[0]]
    choices = period * (1 - divergence(share[quiet], 0.5)) + math.log2(_PERIODS.sum())
    surprise = len(errors) * divergence(inside[quiet], share[quiet])
    return min(period[surprise > _EVIDENCE_BITS + choices].tolist(), default=None)


def _spared_share(errors: Positions, length: int) -> float:
    """Gaps between errors that are too long for chance, and too abrupt for a drift."""
    gaps = np.diff(errors, prepend=0, append=length) / length
    too_long = 1 - 2 ** (-(_EVIDENCE_BITS + math.log2(len(gaps))) / len(errors))
    share = 0.0
    for index in np.flatnonzero(gaps > too_long):
        sides = gaps[max(0, index - _NEIGHBOURS) : index], gaps[index + 1 :][:_NEIGHBOURS]
        usual = max(float(np.median(side)) for side in sides if len(side) >= _NEIGHBOURS // 2)
        if gaps[index] > 24 * usual:
            share += float(gaps[index])
    return share
