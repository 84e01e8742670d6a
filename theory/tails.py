"""Exact tails of the distributions that a bound rests on."""

import math
from functools import lru_cache


@lru_cache(maxsize=64)
def most_errors(block_bits: int, sample_bits: int, sample_errors: int, epsilon: float) -> int:
    """K, the largest total of errors that would show so few with a chance above (epsilon / 4)^2."""
    # The margin covers the rounding of lgamma at 2^27 bits, and errs towards a larger K.
    log_limit = 2 * math.log(epsilon / 4) - 1e-5
    low = max(sample_errors, sample_errors * block_bits // sample_bits)
    high = block_bits - sample_bits + sample_errors
    while low < high:
        middle = (low + high + 1) // 2
        if _tail_exceeds(block_bits, middle, sample_bits, sample_errors, log_limit):
            low = middle
        else:
            high = middle - 1
    return low


def _tail_exceeds(total: int, errors: int, k: int, x: int, log_limit: float) -> bool:
    """Whether the hypergeometric chance of x errors or fewer in a sample of k exceeds the limit."""
    log_term = _log_choose(errors, x) + _log_choose(total - errors, k - x) - _log_choose(total, k)
    if log_term > log_limit:
        return True
    term = tail = math.exp(log_term - log_limit)
    for i in range(x, 0, -1):
        # The ratios fall with i, so a geometric series bounds the rest.
        ratio = i * (total - errors - k + i) / ((errors - i + 1) * (k - i + 1))
        if ratio < 1 and tail + term * ratio / (1 - ratio) <= 1:
            return False
        term *= ratio
        tail += term
        if tail > 1:
            return True
    return False


def _log_choose(n: int, k: int) -> float:
    return math.lgamma(n + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1)
