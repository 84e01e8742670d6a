"""Whether two aligned records would give a key, found by distilling them in memory."""

from dataclasses import replace
from typing import NamedTuple

from ..api import memory
from ..api.record import Pair
from ..protocol.detections import Detections
from ..protocol.errors import InputError, NoKey
from ..protocol.laser import Laser
from ..protocol.reconcile import method_named
from ..protocol.settings import Secrecy
from ..records.survey import compare, each_basis
from ..theory.entropy import binary_entropy

_TRIAL_ROWS = 1 << 20  # longer records are judged by their error rates alone
_SHORT_BITS = 1 << 13
_LEAST_COMPARED = 32
_MOST_ERRORS = 0.11


class Prospect(NamedTuple):
    """The options that a key needs; or None, perhaps with the cause for which there is no key."""

    options: list[str] | None
    cause: str | None = None


def prospect(pair: Pair, laser: Laser, whole: bool) -> Prospect:
    """What two records promise, from their rows as the daemons would pair them.

    `whole` is false if these are only the first rows. Nothing of a trial's key is kept.
    """
    alice, bob = pair.common()
    if cause := _one_basis_spoilt(alice, bob):
        return Prospect(None, cause)
    total = compare(alice, bob)
    if (total.error_rate or 0) >= _MOST_ERRORS:
        return Prospect(None)
    if len(alice) > _TRIAL_ROWS or not whole:
        return Prospect([])
    for method, options in ("winnow", []), ("soft", ["--method", "soft"]):
        terms = replace(Secrecy().terms(method_named(method)), intensities=laser.intensities)
        try:
            memory.distil(
                pair.alice,
                pair.bob,
                terms,
                memory.seeded(0),
                pulses=pair.pulses,
                losses=pair.losses,
            )
        except (NoKey, InputError) as refusal:
            cause = str(refusal).rstrip(".")
        else:
            return Prospect(options)
    if total.compared < _SHORT_BITS:
        return Prospect(None, f"The records are too short, and a trial gave no key: {cause}.")
    return Prospect(None, f"A trial gave no key: {cause}.")


def _one_basis_spoilt(alice: Detections, bob: Detections) -> str | None:
    """The errors in each basis limit the secrecy of the other, however rare it is."""
    bases = [basis for basis in each_basis(alice, bob) if basis.compared >= _LEAST_COMPARED]
    rates = [min(0.5, basis.errors / basis.compared) for basis in bases]
    if len(rates) < 2 or sum(map(binary_entropy, rates)) < 0.95 or max(rates) < 0.3:
        return None
    worse = rates.index(max(rates))
    return (
        f"There is no key at any length: {bases[worse].errors / bases[worse].compared:.0%} of "
        f"basis {worse} is wrong. An eavesdropper who measures in the other basis causes that, "
        "and so do misaligned optics."
    )
