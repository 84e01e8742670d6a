"""Whether a laser's intensities are as stated, can be foreseen, or tell of the state."""

import math
from collections.abc import Collection, Iterable, Sequence

import numpy as np

from ...kernels import Bits
from ...theory import evidence
from ...theory.evidence import Numbers
from ...theory.length import Counts, Intensity
from ..errors import NoKey
from . import predictors, randomness
from .periods import ByPulse
from .predictors import Table
from .randomness import Flaw

_NAME = "Alice's intensities"
_MOST_FORESEEN = 0.05
# A foreseen share of one intensity can falsify about three times that share of the single photons.
_WEIGHT = 3
_CHANCE_TOLERANCE = 0.05  # relative, as when a generator rounds the chances to 256ths
_ROUNDING, _LEAST_PHOTONS = 0.1, 0.01  # of a label, which may be the nominal photon number
_MIX_TOLERANCE = 0.2  # relative, for photon numbers that are not quite as stated
_GAIN_TOLERANCE = 0.1  # the same, and for detectors that saturate
_GAIN_DEVIATIONS, _LEAST_VARIANCE = 8, 30  # the latter for counts that are too small to scatter
_FADING = 3  # how much more light may arrive at times than on the average


def fits_chances(rows: Numbers, stated: Sequence[Intensity]) -> bool:
    """Whether these counts of the intensities are those of pulses sent, and not of detections."""
    expected = rows.sum() * np.array([one.chance for one in stated])
    return bool(np.all(np.abs(rows - expected) <= _CHANCE_TOLERANCE * expected + 8 * expected**0.5))


def check_labels(labels: Collection[str | float], stated: Sequence[Intensity], owner: str) -> None:
    """Refuse labels that contradict what is stated. Those that are floats are photon numbers."""
    if len(stated) == 1 and len(labels) > 1:
        raise NoKey(
            f"{owner}'s record has several intensities, and only one is stated. Give Alice's "
            "record a column of them, and --intensity once for each label"
        )
    for photons in sorted(label for label in labels if isinstance(label, float)):
        least, most = photons / (1 + _ROUNDING), photons * (1 + _ROUNDING) + _LEAST_PHOTONS
        # A single intensity may be overstated, which only shortens the key.
        fits = (least <= one.high and (one.low <= most or len(stated) == 1) for one in stated)
        if stated and photons > _LEAST_PHOTONS and not any(fits):
            raise NoKey(
                f"{owner}'s record has pulses of {photons:g} photons, which --intensity does not "
                "state. Mend whichever is wrong, or rename the column if it holds no photon numbers"
            )


def check_gains(counts: Counts, pulses: int) -> None:
    """Refuse counts in which the decoys arrive more often, for their photons, than the signals.

    No loss does that, and Eve gains only by the reverse. So signals are missing from the records,
    or the source is not as stated, and the bound would find single photons where there are none.
    """
    stated = counts.intensities
    if len(stated) < 2 or (len(stated) == 2 and not counts.errors):
        return
    rows = [sum(column) for column in zip(*counts.rows, strict=True)]
    weights = [1 / one.chance for one in stated]
    weakest = stated[2].low if len(stated) == 3 else 0.0
    if len(stated) == 2:  # half of the dark counts are errors, which limits them
        rows.append(sum(errors[1] for errors in counts.errors))
        weights.append(2 * weights[1])
    arriving = _most_arriving(counts, pulses)
    signal, decoy, floor = (
        -math.expm1(-arriving * mu) for mu in (stated[0].low, stated[1].high, weakest)
    )
    ratio = min(1.0, (1 + _GAIN_TOLERANCE) * (decoy - floor) / (signal - floor))
    terms = np.array([-ratio, 1, ratio - 1]) * weights
    excess, scatter = terms @ rows, math.sqrt(terms**2 @ (np.array(rows) + _LEAST_VARIANCE))
    if excess > _GAIN_DEVIATIONS * scatter:
        raise NoKey(
            "the strongest intensity has fewer detections than the weaker ones imply, which no "
            "loss explains. Either the records lack some of them, or --intensity does not state "
            "the photon numbers and the chances that were sent. Give every detection, and a range "
            "for a photon number that is not known well"
        )


def _most_arriving(counts: Counts, pulses: int) -> float:
    """A generous limit on the chance that a photon is detected. `pulses` is 0 if it is unknown."""
    if not pulses:
        return 1.0
    photons = pulses * sum(one.chance * one.low for one in counts.intensities)
    detections = 2 * sum(map(sum, counts.rows))  # sifting keeps half of them, or more
    return min(1.0, _FADING * detections / photons)


def flaws_of_levels(
    levels: Sequence[Bits],
    bits: Bits,
    bases: Bits,
    stated: Sequence[Intensity],
    by_pulse: Sequence[ByPulse],
) -> list[Flaw]:
    """The charge for the intensity that is easiest to foresee. Raises NoKey if it is gross."""
    weaker = [level.count() for level in levels]
    rows = np.array([len(bits) - sum(weaker), *weaker])
    of_detections = len(stated) == len(rows) and not fits_chances(rows, stated)
    worst: list[Flaw] = []
    for number, (level, periodic) in enumerate(zip(levels, by_pulse, strict=True), 1):
        randomness.refuse_repetition(level, _NAME)
        in_time = [*predictors.by_stretch(level), *predictors.by_earlier_bits(level)]
        in_time += periodic.earlier
        if of_detections:
            in_time = list(_beyond_fading(in_time, _mixes(stated, number)))
        by_place = [*predictors.by_place(level), *periodic.places]
        by_state = [
            predictors.given("the bit", level, bits),
            predictors.given("the basis", level, bases),
        ]
        flaws = [
            flaw
            for tables in (in_time, by_place, by_state)
            for flaw in randomness.worst(tables, _NAME, evidence.foreseen_share)
        ]
        flaws += randomness.flaws_of_rules(level, _NAME)
        worst = max(worst, flaws, key=randomness.shortfall)
    if randomness.shortfall(worst) > _MOST_FORESEEN:
        raise NoKey(
            f"{max(worst).cause}, so Eve can treat them differently. Each pulse needs an "
            "intensity chosen at random, and the rows must stay in the order of time"
        )
    return [Flaw(_WEIGHT * share, cause) for share, cause in worst]


def _mixes(stated: Sequence[Intensity], level: int) -> tuple[float, float]:
    """The least and the most share of a level among detections: of light, or of dark counts."""
    light = [one.chance * one.high for one in stated]
    least, most = sorted([light[level] / sum(light), stated[level].chance])
    return least * (1 - _MIX_TOLERANCE), min(1.0, most * (1 + _MIX_TOLERANCE))


def _beyond_fading(tables: Iterable[Table], mixes: tuple[float, float]) -> Iterable[Table]:
    """The tables with a share that no change of the link's loss explains."""
    for table in tables:
        seen = np.maximum(table.seen, 1)
        shares, overall = table.ones / seen, table.ones.sum() / seen.sum()
        least, most = min(mixes[0], overall), max(mixes[1], overall)
        nearest = np.clip(np.clip(shares, least, most), 1e-12, 1 - 1e-12)
        gains = table.seen * evidence.divergence(shares, nearest)
        if evidence.is_telling(gains, table.seen):
            yield table
