"""The bound for an attenuated laser with three, two or one intensities."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

from ..entropy import binary_entropy
from ..length import Bound, Counts, Intensity, Limits, log_failure
from ..tails import most_errors, most_expected, most_successes, most_trials
from . import whole_count

# The limits that may fail, by the number of intensities, with one key basis and with two.
_SHARES = {3: (11, 16), 2: (12, 16), 1: (4, 6)}
_LOG_EDGES = 128 * math.log(2)  # allows for block edges that depend on the detections


class Impossible(ValueError):
    """No channel gives these counts, so the labels or the settings are wrong."""


class Steps(NamedTuple):
    """For each basis: its single-photon rows, their most errors, and their most phase errors."""

    singles: list[int]
    errors: list[int | None]
    phase_errors: list[int | None]
    entropy: float


def steps(counts: Counts, mu: Sequence[float], epsilon: float) -> Steps:
    """For these mean photon numbers, strongest first."""
    shares = _SHARES[len(mu)][len(counts.key_bases) - 1]
    source = _Source(
        mu, [one.chance for one in counts.intensities], log_failure(epsilon) - math.log(shares)
    )
    singles = [source.singles(counts, basis) for basis in (0, 1)]
    for basis in (0, 1):
        if singles[basis] > sum(counts.rows[basis]):
            raise Impossible(
                f"they would need more single photons in basis {basis} than it has rows"
            )
    errors: list[int | None] = [None, None]
    phase_errors: list[int | None] = [None, None]
    entropy = 0.0
    for basis in counts.key_bases:
        s, t = singles[basis], singles[1 - basis]
        v = errors[1 - basis] = source.single_errors(counts.errors[1 - basis])
        if v < 0:
            raise Impossible("the weakest intensity has more errors than the stronger ones allow")
        c = s if v >= t or not s else min(s, most_errors(s + t, t, v, source.log_limit) - v + 1)
        phase_errors[basis] = c
        entropy += s * (1 - binary_entropy(min(0.5, c / s))) if s else 0
    return Steps(singles, errors, phase_errors, entropy)


class _Source:
    def __init__(self, mu: Sequence[float], chances: Sequence[float], log_limit: float) -> None:
        self._mu, self.log_limit = mu, log_limit
        self._weights = [math.exp(m) / p for m, p in zip(mu, chances, strict=True)]
        self._vacuum = sum(1 / weight for weight in self._weights)  # the chance of no photon
        self._single = sum(m / weight for m, weight in zip(mu, self._weights, strict=True))

    def _above(self, counts: Sequence[int], level: int) -> float:
        return most_expected(counts[level], sum(counts), self.log_limit) * self._weights[level]

    def _below(self, counts: Sequence[int], level: int) -> float:
        total = sum(counts)
        least = total - most_expected(total - counts[level], total, self.log_limit)
        return least * self._weights[level]

    def singles(self, counts: Counts, basis: int) -> int:
        rows, mu = counts.rows[basis], self._mu
        if len(mu) == 1:
            several = -math.expm1(-mu[0]) - mu[0] * math.exp(-mu[0])
            chance = counts.both_choose[basis] * several
            return max(
                0, rows[0] - most_successes(counts.pulses, chance, self.log_limit - _LOG_EDGES)
            )
        if len(mu) == 3:
            a, b, c = mu
            weakest = self._above(rows, 2)
        else:  # half of the vacuum's rows are errors, which limits them
            a, b, c = *mu, 0.0
            errors = math.ceil(self._vacuum * self._above(counts.errors[basis], 1))
            weakest = most_trials(errors, 0.5, sum(rows), self.log_limit) / self._vacuum
        # The slope at 0 of the parabola through the three points.
        slope = (
            self._below(rows, 1) * (a + c) / ((a - b) * (b - c))
            - self._above(rows, 0) * (b + c) / ((a - b) * (a - c))
            - weakest * (a + b) / ((a - c) * (b - c))
        )
        return max(0, math.floor(self._single * slope))

    def single_errors(self, errors: Sequence[int]) -> int:
        last, mu = len(errors) - 1, self._mu
        limits = [
            math.ceil(
                self._single
                * (self._above(errors, k) - self._below(errors, last))
                / (mu[k] - mu[last])
            )
            for k in range(last)
        ]
        return min([sum(errors), *limits])


def least_steps(counts: Counts, epsilon: float) -> Steps:
    """The least entropy over the ends and the middle of each intensity's range."""
    grid = itertools.product(*(_points(one) for one in counts.intensities))
    return min((steps(counts, mu, epsilon) for mu in grid), key=lambda found: found.entropy)


def _points(intensity: Intensity) -> set[float]:
    return {intensity.low, (intensity.low + intensity.high) / 2, intensity.high}


def limits(counts: Counts, epsilon: float) -> Limits:
    found = least_steps(counts, epsilon)
    singles = sum(found.singles[basis] for basis in counts.key_bases)
    phase_errors = sum(found.phase_errors[basis] or 0 for basis in counts.key_bases)
    rate = min(0.5, phase_errors / singles) if singles else 0.5
    return Limits(found.entropy, _error_limit(counts, epsilon), rate, singles)


def _error_limit(counts: Counts, epsilon: float) -> float:
    """Over the rows of all photon numbers. That of the single photons alone is far higher."""
    if len(counts.key_bases) == 2:
        return whole_count.limits(counts, epsilon).error_rate
    [basis] = counts.key_bases
    n, k, x = sum(counts.rows[basis]), sum(counts.rows[1 - basis]), sum(counts.errors[1 - basis])
    if not (n and k):
        return 0.5
    return min(0.5, (most_errors(n + k, k, x, log_failure(epsilon)) - x) / n)


def at_face_value(counts: Counts) -> Limits:
    """What the counts show with no allowance for chance. It sizes no key."""
    mu = [(one.low + one.high) / 2 for one in counts.intensities]
    source = _Source(mu, [one.chance for one in counts.intensities], math.log(0.5))
    singles = [min(source.singles(counts, basis), sum(counts.rows[basis])) for basis in (0, 1)]
    entropy = phase_errors = 0.0
    for basis in counts.key_bases:
        errors = max(0, source.single_errors(counts.errors[1 - basis]))
        rate = min(0.5, errors / singles[1 - basis]) if singles[1 - basis] else 0.5
        entropy += singles[basis] * (1 - binary_entropy(rate))
        phase_errors += singles[basis] * rate
    total = sum(singles[basis] for basis in counts.key_bases)
    return Limits(entropy, counts.error_rate, phase_errors / total if total else 0.5, total)


BOUND = Bound(
    "decoy",
    "finite-key bound for decoy-state BB84",
    "a laser with a fresh random phase in each pulse and the stated intensities, drawn at random",
    "chosen at fixed chances",
    limits,
    at_face_value=at_face_value,
)
