"""What `winnow inspect` advises about one record, and about two."""

import os
from collections.abc import Iterator, Sequence
from typing import Any

from ..alice.pairing import TRUNCATE_ADVICE
from ..api.record import Shared
from ..protocol.check import check_rows
from ..protocol.check.error_places import no_errors_warning
from ..protocol.check.randomness import bias_warning
from ..protocol.errors import NoKey
from ..records.alignment import SEARCH_BITS, Alignment, Side
from ..records.base import printable
from ..records.survey import Errors, Survey
from ..theory.length import Intensity

Report = dict[str, Any]

OTHER_ORDER = {"packed": "packed-lsb", "packed-lsb": "packed"}
FEW_BITS = 256
_TOO_MANY_ERRORS = 0.08
_NOTABLE_ERRORS = 0.002


def options_for(
    alice: Survey, bob: Survey, alignment: Alignment | None, shared: Shared, slips: bool
) -> Report:
    """What to add to each daemon's command."""
    options: dict[Side, list[str]] = {"alice": [], "bob": []}
    if alignment is None:
        return dict(options.items())
    if side := alignment.reordered:
        order = OTHER_ORDER.get((alice if side == "alice" else bob).key.format)
        options[side] += ["--format", order] if order else []
    options["bob"] += ["--shift", str(alignment.shift)] if alignment.shift else []
    options["bob"] += ["--invert"] if alignment.inverted else []
    if alignment.inverted_basis is not None:
        options["bob"] += ["--invert-basis", str(alignment.inverted_basis)]
    unequal = shared.mismatch if shared.by_number else alice.length != bob.length - alignment.shift
    truncate = ["--truncate"] if unequal and not slips else []
    return {side: words + truncate for side, words in options.items()}


def advice_on_file(
    file: Report, survey: Survey, owner: str, laser: Sequence[Intensity]
) -> Iterator[str]:
    name = printable(file["path"])
    if file["bits"] < FEW_BITS:
        yield f"{name} is far too short for a key. Report more bits."
    elif not 0.25 <= file["ones"] / file["bits"] <= 0.75:
        yield f"{name} gives no key: that needs 25 to 75% ones. Check the detectors and the form."
    elif warning := bias_warning(file["ones"], file["bits"]):
        yield f"{name}: {warning}."
    if file["repetition"] is not None:
        yield (
            f"{name} gives no key where it repeats itself. Check the source of randomness, and "
            "that no data was recorded twice."
        )
    elif file["bits"] >= FEW_BITS and 0.25 <= file["ones"] / file["bits"] <= 0.75:
        try:
            for flaws in check_rows(survey.head().drawn(os.urandom), owner, False, laser):
                yield from (f"{name}: {flaw.cause}, which shortens the key." for flaw in flaws)
        except NoKey as refusal:
            yield f"{name} gives no key as it is: {refusal}."


def advice_on_pair(
    alice: Survey,
    bob: Survey,
    errors: Errors,
    alignment: Alignment | None,
    options: Report,
    shared: Shared,
) -> Iterator[str]:
    if (alice.head().bases is None) != (bob.head().bases is None):
        yield "Only one side has bases, so all rows were compared. Name the bases of both."
    if shared.mismatch:
        yield f"The lengths differ: {shared.mismatch[0]}."
        if alignment is None or errors.slip() or alice.key.tally.timed or bob.key.tally.timed:
            yield f"{shared.mismatch[1].replace(TRUNCATE_ADVICE, '')}."
    if alignment is None:
        unit = "pulses" if shared.by_number else "bits"
        if min(alice.length, bob.length) >= FEW_BITS:
            yield (
                f"The keys seem unrelated: no shift within the first {SEARCH_BITS:,} {unit}, "
                "inversion or bit order aligns them. Check that they are from the same run."
            )
        return
    if not alignment.as_given:
        yield from _misalignment(alignment, options, shared.by_number)
    for side, words in options.items():
        if words:
            yield f"Add to winnow {side}: {' '.join(words)}"
    if any("--format" in words for words in options.values()):
        yield f"Add to winnow demo: {' '.join(demo_options(options))}"
    if warning := errors.total.compared >= FEW_BITS and no_errors_warning(errors.total.errors):
        yield f"{warning[0].upper()}{warning[1:]}."
    if slip := errors.slip():
        yield (
            f"The keys stop agreeing between bits {slip.start:,} and {slip.start + slip.length:,}: "
            "one side may have lost or gained bits there. Use the part before it."
        )
    elif alignment.error_rate is not None and alignment.error_rate >= _TOO_MANY_ERRORS:
        yield (
            "The error rate is too high for most keys: from about 8% on, a key takes --method soft "
            "and a million bits or more, and near 10% there is none. Check the optics, and that "
            "the bits are sifted (--basis-column)."
        )


def advice_on_guesses(alignment: Alignment, error_rate: float | None) -> Iterator[str]:
    """`error_rate` counts the random bits with which a negative shift fills Bob's key."""
    if (error_rate or 0) > (alignment.error_rate or 0) + _NOTABLE_ERRORS:
        yield (
            f"--shift fills the start of Bob's key with random bits, which raises the error rate "
            f"to {percent(error_rate)}. Better remove the first {-alignment.shift:,} rows of "
            "Alice's record, and give no shift."
        )


def demo_options(options: Report) -> list[str]:
    """There, --format holds for both files."""
    his = ["--bob-format" if word == "--format" else word for word in options["bob"]]
    if "--format" in options["alice"]:
        return [*options["alice"][:2], "--bob-format", "auto", *his]
    return his


def _misalignment(alignment: Alignment, options: Report, by_number: bool) -> Iterator[str]:
    causes = []
    if side := alignment.reordered:
        causes.append(f"{side.title()}'s bytes have the other bit order")
    if (shift := alignment.shift) and by_number:
        side_of_hers = "above" if shift > 0 else "below"
        causes.append(f"Bob's pulse numbers lie {abs(shift):,} {side_of_hers} Alice's")
    elif shift:
        extra = f"{abs(shift):,} {'extra ' * (shift > 0)}bit{'s' * (abs(shift) > 1)}"
        causes.append(f"Bob's key {'has' if shift > 0 else 'lacks'} {extra} at its start")
    if alignment.inverted:
        causes.append("Bob's bits are inverted")
    if alignment.inverted_basis is not None:
        causes.append(f"Bob's bits are inverted in basis {alignment.inverted_basis} alone")
    yield f"{'; '.join(causes)}. Aligned, the error rate is {percent(alignment.error_rate)}."
    if side and "--format" not in options[side]:
        yield f"Save {side.title()}'s key again, with the 8 bits of each byte in reverse order."


def percent(share: float | None) -> str:
    return "unknown" if share is None else f"{share:.3%}"
