"""A model of a link with an attenuated laser, and the setting that gives it the most key."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from .bounds import decoy
from .entropy import binary_entropy
from .length import Counts, Intensity, Security, secret_length

_FINEST_STEP = 0.03  # of a logarithm; the optimum is flat


@dataclass(frozen=True)
class LaserLink:
    loss_db: float  # with the detectors' own
    dark: float = 1e-6  # the chance of a dark count in a pulse, for all detectors together
    misalignment: float = 0.01  # the error rate of the light that arrives

    @property
    def transmission(self) -> float:
        return math.pow(10, -self.loss_db / 10)

    def outcome(self, light: float) -> tuple[float, float]:
        """The chances of a click and of a wrong one, if light arrives with this chance."""
        dark = self.dark * (1 - light)
        return light + dark, light * self.misalignment + dark / 2

    def of_intensity(self, mu: float) -> tuple[float, float]:
        return self.outcome(-math.expm1(-mu * self.transmission))


@dataclass(frozen=True)
class LaserPlan:
    """`basis_share` is the chance with which each side chooses basis 1."""

    mu: tuple[float, ...]
    p: tuple[float, ...]
    basis_share: float
    pulses: int
    detections: int
    sifted_bits: int
    error_rate: float
    secret_bits: int
    key_rate: float  # secret bits for each pulse


@dataclass(frozen=True)
class Block:
    """What is fixed while the setting is sought. Its size is in `pulses`, or else `detections`."""

    link: LaserLink
    efficiency: float
    epsilon: float = 1e-10
    pulses: int | None = None
    detections: int = 10**6
    key_basis: int | None = None
    basis_share: float | None = None

    def plan(self, mu: Sequence[float], p: Sequence[float], share: float) -> LaserPlan:
        """Its `secret_bits` may be negative, and so show the way to a setting that gives key."""
        clicks, wrong = zip(*map(self.link.of_intensity, mu), strict=True)
        gain = sum(a * b for a, b in zip(p, clicks, strict=True))
        pulses, both = self.pulses or round(self.detections / gain), ((1 - share) ** 2, share**2)
        rows, errors = (
            tuple(
                tuple(round(pulses * q * a * b) for a, b in zip(p, chances, strict=True))
                for q in both
            )
            for chances in (clicks, wrong)
        )
        key_bases = (0, 1) if self.key_basis is None else (self.key_basis,)
        n = max(1, sum(sum(rows[basis]) for basis in key_bases))
        counts = Counts(
            *(0, 0, n, n // 2, 0.0, rows, errors),
            key_bases=key_bases,
            intensities=tuple(map(Intensity, mu, mu, p)),
            pulses=pulses,
            both_choose=both,
        )
        leak = self.efficiency * n * binary_entropy(counts.error_rate)
        try:
            length = secret_length(decoy.BOUND, counts, Security(self.epsilon), leak)
        except decoy.Impossible:  # only from rounding, at a handful of rows
            length = -n
        totals = pulses, round(pulses * gain), sum(map(sum, rows)), counts.error_rate
        return LaserPlan(tuple(mu), tuple(p), share, *totals, length, length / pulses)

    def best(self, intensities: int) -> LaserPlan:
        """Of three, the weakest is the vacuum."""

        def at(point: Sequence[float]) -> LaserPlan:
            strongest, rare, weaker, *weights = (1 / (1 + math.exp(-x)) for x in point)
            mu = [strongest, strongest * weaker, 0.0][:intensities]
            p = [1.0, *(weight / (1 - weight) for weight in weights)][:intensities]
            share = rare / 2 if self.key_basis != 1 else 1 - rare / 2
            return self.plan(mu, [one / sum(p) for one in p], self.basis_share or share)

        faint = math.log(self.link.transmission)
        starts = [[mu, rare, -0.8, -1.0, -2.0] for mu in (0.0, faint - 0.5) for rare in (-1.0, 2.0)]
        free = [0, *[1] * (not self.basis_share), *[2, 3, 4][: (0, 2, 3)[intensities - 1]]]
        start = max(starts, key=lambda point: at(point).key_rate)
        found = at(_climb(lambda point: at(point).key_rate, start, free))
        return found if found.secret_bits > 0 else replace(found, secret_bits=0, key_rate=0.0)


def _climb(
    merit: Callable[[list[float]], float], point: list[float], free: list[int]
) -> list[float]:
    """A compass search. The merit is a whole number of bits, so it has no useful gradient."""
    best, step = merit(point), 0.5
    while step > _FINEST_STEP:
        before = best
        for index, sign in itertools.product(free, (1, -1)):
            trial = [x + sign * step * (i == index) for i, x in enumerate(point)]
            if -25 < trial[index] < 4 and (value := merit(trial)) > best:
                point, best = trial, value
        step /= 1 if best > before else 2
    return point
