"""The bound from the exact number of errors, counted after verification."""

import math

from ..entropy import binary_entropy
from ..length import Bound, Counts, Limits, log_failure
from ..tails import most_errors, most_trials


def by_basis(rows: tuple[int, int], errors: tuple[int, int], log_limit: float) -> list[int]:
    """The most phase errors in each basis, from the bit errors of the other."""
    return [
        most_errors(sum(rows), rows[other], errors[other], log_limit - math.log(2)) - errors[other]
        if rows[other]
        else rows[1 - other]
        for other in (1, 0)
    ]


def pooled(rows: int, errors: int, share: float, log_limit: float) -> int:
    """The most phase errors in all, if each basis has a chance of at least `share`."""
    return most_trials(errors, share, rows + errors, log_limit - math.log(rows)) - errors


def entropy(rows: int, phase_errors: int) -> float:
    return rows * (1 - binary_entropy(phase_errors / rows)) if 2 * phase_errors < rows else 0.0


def limits(counts: Counts, epsilon: float) -> Limits:
    n, log_limit = counts.key_bits, log_failure(epsilon)
    rows, errors = (tuple(map(sum, table)) for table in (counts.rows, counts.errors))
    if len(rows) == 1:
        most = pooled(n, errors[0], counts.basis_share, log_limit)
        found = [(entropy(n, most), most)]
    else:
        log_limit -= math.log(2)  # for taking the better of two
        each = by_basis((rows[0], rows[1]), (errors[0], errors[1]), log_limit)
        most = pooled(n, sum(errors), min(rows) / n, log_limit) if min(rows) else n
        found = [(sum(map(entropy, rows, each)), sum(each)), (entropy(n, most), most)]
    best, most = max(found)
    return Limits(best, min(0.5, max(most, sum(errors)) / n), min(0.5, most / n))


_NAME = "finite-key bound from the whole error count"
_SOURCE = "single photons or entangled pairs"
WITH_BASES = Bound(
    "whole count", f"{_NAME} of each basis", _SOURCE, "chosen at fixed chances", limits
)
WITH_SHARE = Bound("whole count", _NAME, _SOURCE, "each with at least the stated share", limits)
