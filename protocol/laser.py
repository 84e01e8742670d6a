"""What Alice states about her laser."""

import itertools
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

from ..theory.laser_link import LaserLink
from ..theory.length import Intensity
from .errors import InputError
from .settings import NUMBER, check, parse_rate, setting

_MOST_PHOTONS = 10
_FORM = "write NAME:MU:P, as in signal:0.5:0.7, or with a range signal:0.49-0.51:0.7"


def parse_intensity(text: str, option: str = "--intensity") -> tuple[str, Intensity]:
    try:
        name, mu, chance = text.rsplit(":", 2)
        ends = [float(end) for end in re.split(r"(?<=\d)(?:\.\.|-)", mu, maxsplit=1)]
    except ValueError:
        raise InputError(f"{option} {text!r} is no intensity: {_FORM}") from None
    share = 1.0 if chance.strip() in ("1", "1.0") else parse_rate(chance, f"the chance in {option}")
    return name, Intensity(ends[0], ends[-1], share)


def check_intensities(intensities: Sequence[Intensity]) -> None:
    """They are in order, strongest first."""
    check(1 <= len(intensities) <= 3, "the bound is for three, two or one intensities")
    for low, high, chance in intensities:
        check(
            0 <= low <= high <= _MOST_PHOTONS,
            f"an intensity is 0 to {_MOST_PHOTONS} photons a pulse",
        )
        check(1e-9 <= chance <= 1, "each intensity needs a chance above 0")
    total = sum(one.chance for one in intensities)
    check(
        math.isclose(total, 1, abs_tol=1e-6), f"the intensities' chances add up to {total:g}, not 1"
    )
    pairs = itertools.pairwise(intensities)
    check(
        all(a.low > b.high + 1e-9 for a, b in pairs), "the intensities must differ, and not overlap"
    )
    check(
        len(intensities) == 3 or intensities[-1].low > 1e-9,
        "with fewer than three intensities, each must be above 0",
    )


@dataclass(frozen=True)
class Laser:
    intensity: tuple[tuple[str, Intensity], ...] = setting(
        (),
        "A label, its photons a pulse, and its chance.",
        "NAME:MU:P",
        parse_intensity,
        side="alice",
    )

    def __post_init__(self) -> None:
        if self.intensity:
            check_intensities(self.intensities)
            check(
                len({name.lower() for name in self.names}) == len(self.names),
                "--intensity names a label twice",
            )

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(name for name, _ in self._ordered())

    @property
    def intensities(self) -> tuple[Intensity, ...]:
        return tuple(intensity for _, intensity in self._ordered())

    def _ordered(self) -> list[tuple[str, Intensity]]:
        return sorted(self.intensity, key=lambda named: named[1], reverse=True)


@dataclass(frozen=True)
class LinkModel:
    """A link that is planned or simulated."""

    loss: float | None = setting(None, "The link's loss, with the detectors'.", "DB", NUMBER)
    dark: float = setting(1e-6, "The chance of a dark count in a pulse.", "P", NUMBER)
    misalignment: float = setting(0.01, "The error rate of the light.", "Q", parse_rate)

    def __post_init__(self) -> None:
        check(0 <= (self.loss or 0) <= 100, "--loss is from 0 to 100 dB")
        check(0 <= self.dark <= 0.1, "--dark is a chance for each pulse, from 0 to 0.1")
        check(0 <= self.misalignment <= 0.5, "--misalignment is from 0 to 50%")

    def link(self) -> LaserLink:
        return LaserLink(20 if self.loss is None else self.loss, self.dark, self.misalignment)
