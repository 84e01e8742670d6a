"""How far one string of bits or bases is from random: not at all, slightly, or too far for key."""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

from ...kernels import Bits
from ...theory import evidence
from ...theory.evidence import Numbers
from ..errors import NoKey
from . import predictors, repeats
from .predictors import Table

LEAST_SHARE = 0.25  # of either value
_BIAS_WARNING = 0.05  # a share of ones this far from one half costs more than a tenth of a bit
_LEAST_ENTROPY = 0.5  # per bit, of bits that have structure
_TRIFLE = 0.05  # a shortfall that is no cause to refuse bits whose bias is allowed
_REMEDY = "Check the source of randomness, and that the file holds nothing but its bits, once"

Measure = Callable[[Numbers, Numbers], float]


class Flaw(NamedTuple):
    shortfall: float  # of entropy per bit, beyond what bias costs
    cause: str


def shortfall(flaws: Iterable[Flaw]) -> float:
    """Flaws of different kinds may hit different bits, so they add up."""
    return sum(flaw.shortfall for flaw in flaws)


def bias_warning(ones: int, length: int) -> str | None:
    share = ones / length
    if abs(share - 0.5) < _BIAS_WARNING:
        return None
    return f"the bits are biased ({share:.1%} ones), which shortens the key; check the detectors"


def is_even(bits: Bits) -> bool:
    return LEAST_SHARE <= bits.count() / max(1, len(bits)) <= 1 - LEAST_SHARE


def is_lopsided(bits: Bits) -> bool:
    """Whether they are uneven beyond all chance, which a few bits never are."""
    rarer = min(bits.count(), len(bits) - bits.count()) / max(1, len(bits))
    surprise = len(bits) * evidence.divergence(rarer, LEAST_SHARE)
    return bool(rarer < LEAST_SHARE and surprise > evidence.EVIDENCE_BITS)


def too_biased(bits: Bits, name: str) -> NoKey:
    return NoKey(
        f"{name} are too biased: {bits.count() / max(1, len(bits)):.0%} are ones, and a key needs "
        "25 to 75%. Check the detectors, and that the file is read in the right form (--format) "
        "and from the right column"
    )


def flaws_of_bits(
    bits: Bits,
    name: str,
    bases: Bits | None = None,
    by_own_basis: bool = True,
    by_pulse: Iterable[Table] = (),
) -> list[Flaw]:
    """Raises NoKey if they are gross. `name` says whose bits these are."""
    flaws = _flaws(bits, name, evidence.lost_entropy, by_pulse)
    if bases is not None:
        flaws += worst(predictors.by_basis(bits, bases, by_own_basis), name, evidence.lost_entropy)
    if shortfall(flaws) > _TRIFLE:
        by_bias = -math.log2(max(bits.count(), len(bits) - bits.count()) / len(bits))
        if by_bias - shortfall(flaws) < _LEAST_ENTROPY:
            raise NoKey(f"{max(flaws).cause}, so they are not random. {_REMEDY}")
    return flaws


def flaws_of_bases(bases: Bits, name: str, by_pulse: Iterable[Table] = ()) -> list[Flaw]:
    """Bases may be uneven. But where Eve can foresee one, she reads the bit and causes no error."""
    flaws = _flaws(bases, name, evidence.foreseen_share, by_pulse)
    if shortfall(flaws) > 1 - _LEAST_ENTROPY:
        raise NoKey(
            f"{max(flaws).cause}, so Eve can measure in the right basis and go unseen. Each "
            "pulse needs a basis chosen at random, and the rows must stay in the order of time"
        )
    return flaws


def refuse_repetition(bits: Bits, name: str) -> None:
    """Raise NoKey if the bits loop, or are stuck for long."""
    even = bits if is_even(bits) else repeats.evened(bits)
    if (distance := repeats.find_repetition(even)) is not None:
        how = f"repeat after {distance:,} bits" if even is bits else "repeat themselves"
        how = how if distance else "are stuck or repeat a short pattern"
        raise NoKey(f"{name} {how}, so they are not random. {_REMEDY}")


def flaws_of_rules(bits: Bits, name: str) -> list[Flaw]:
    """The flaw of bits that are sums of others, if any are."""
    if is_even(bits) and (share := repeats.dependent_share(bits)):
        return [
            Flaw(share, f"{name} follow a linear rule, as check bits and test patterns (PRBS) do")
        ]
    return []


def _flaws(bits: Bits, name: str, measure: Measure, by_pulse: Iterable[Table]) -> list[Flaw]:
    refuse_repetition(bits, name)
    stretches = worst(predictors.by_stretch(bits), name, measure)
    if is_even(bits) and (filled := repeats.filled_bits(bits)):
        stretches.append(Flaw(filled / len(bits), f"{name} are stuck in places"))
    places = worst([*predictors.by_place(bits), *by_pulse], name, measure)
    places += flaws_of_rules(bits, name)
    kinds = stretches, places, worst(predictors.by_earlier_bits(bits), name, measure)
    return [max(flaws) for flaws in kinds if flaws]


def worst(tables: Iterable[Table], name: str, measure: Measure) -> list[Flaw]:
    """The worst flaw that the tables show, if any."""
    flaws = []
    for clue, seen, ones in tables:
        telling = evidence.telling_contexts(seen, ones)
        if telling is not None and (lost := measure(*evidence.pooled(seen, ones, telling))) > 1e-9:
            flaws.append(Flaw(lost, f"{name} can be guessed from {clue}"))
    return sorted(flaws)[-1:]
