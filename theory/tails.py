"""Exact tails of the distributions that the bounds rest on. A doubtful one is rounded up."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

Ratio = Callable[[Any], Any]


@lru_cache(maxsize=256)
def most_errors(total: int, k: int, x: int, log_limit: float) -> int:
    """The most errors among `total` rows for which k of them, drawn at random, may show only x."""

    def log_tail(many: int) -> float:
        top = _log_choose(many, x) + _log_choose(total - many, k - x) - _log_choose(total, k)
        return _summed(
            top, lambda i: i * (total - many - k + i) / ((many - i + 1) * (k - i + 1)), x, total
        )

    return _largest(log_tail, max(x, x * total // k), total - k + x, log_limit)


@lru_cache(maxsize=256)
def most_trials(successes: int, chance: float, most: int, log_limit: float) -> int:
    """The most trials, up to `most`, that may have had so few successes."""
    low = min(max(successes, int(successes / chance)), most)
    return _largest(lambda n: _log_binomial(successes, n, chance, 1 - chance), low, most, log_limit)


@lru_cache(maxsize=256)
def most_expected(count: int, total: int, log_limit: float) -> int:
    """The least mean, of `total` trials, under which so few successes are ruled out."""

    def log_tail(mean: int) -> float:
        return _log_binomial(count, total, mean / total, (total - mean) / total)

    return total if count >= total else _largest(log_tail, count, total - 1, log_limit) + 1


@lru_cache(maxsize=64)
def most_successes(trials: int, chance: float, log_limit: float) -> int:
    """The least number that the successes exceed with a chance within the limit."""

    def log_tail(least: int) -> float:  # of `least` or more
        return _log_binomial(trials - least, trials, 1 - chance, chance)

    return _largest(log_tail, int(trials * chance), trials, log_limit) if chance else 0


def _largest(log_tail: Callable[[int], float], low: int, high: int, log_limit: float) -> int:
    """The largest value up to `high` whose tail exceeds the limit. That of `low`, the mode, does.

    The root of minus a tail's logarithm is nearly linear, so secants find it in a few steps.
    """
    goal, beyond = math.sqrt(-log_limit), high + 1
    before, guess = (low, 0.5), low + math.isqrt(100 * low + 2500)
    for step in range(1000):
        if beyond - low <= 1:
            break
        guess = min(max(guess, low + 1), beyond - 1) if step < 12 else (low + beyond) // 2
        found = log_tail(guess)
        low, beyond = (guess, beyond) if found > log_limit else (low, guess)
        height = math.sqrt(max(0.0, -found))
        slope = (height - before[1]) / (guess - before[0])
        before = guess, height
        guess += math.floor((goal - height) / slope) if 0 < slope < math.inf else 0
    return low


def _log_binomial(x: int, n: int, chance: float, against: float) -> float:
    """Of x successes or fewer."""
    if x >= n or not chance:
        return 0.0
    log_against = math.log1p(-chance) if chance < 0.5 else math.log(against)
    log_chance = math.log(chance) if chance < 0.5 else math.log1p(-against)
    top = _log_choose(n, x) + x * log_chance + (n - x) * log_against
    return _summed(top, lambda i: i * against / ((n - i + 1) * chance), x, n)


def _summed(log_top: float, ratio: Ratio, x: int, size: int) -> float:
    """ln(P(0) + ... + P(x)), from ln P(x) and ratio(i) = P(i - 1) / P(i), which falls with i."""
    margin = max(1e-5, 2e-14 * size)  # for the rounding of lgamma
    first = ratio(float(x)) if x else 0.0
    if first <= 0:
        return log_top + margin
    if first >= 1:  # x is past the mode, so the tail is large
        return 0.0
    terms = min(x, 1 << 16, 2 + int(-17 / math.log(first)))
    ratios = np.maximum(ratio(x - np.arange(terms, dtype=float)), 0)
    shares = np.cumprod(ratios)
    rest = shares[-1] * ratios[-1] / (1 - ratios[-1]) if terms < x else 0  # a geometric bound
    return log_top + math.log1p(shares.sum() + rest) + margin


def _log_choose(n: int, k: int) -> float:
    return math.lgamma(n + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1)
