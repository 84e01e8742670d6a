"""winnow inspect: what one or two local key files hold, and what would make them agree."""

import json
import textwrap
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

from ..protocol.check import check_rows
from ..protocol.check.error_places import no_errors_warning
from ..protocol.check.randomness import bias_warning
from ..protocol.errors import InputError, NoKey
from ..records import Reading, open_key
from ..records.alignment import SEARCH_BITS, Alignment, Side, find_alignment
from ..records.base import printable
from ..records.survey import HEAD_BITS, Errors, Survey, count_errors
from .flags import build
from .options import Json
from .reading import bobs_own, both_readings, with_reading_flags

Report = dict[str, Any]

_OTHER_ORDER = {"packed": "packed-lsb", "packed-lsb": "packed"}
_TOO_MANY_ERRORS = 0.08
_FEW_BITS = 256


@with_reading_flags
def command(
    a: Annotated[Path, typer.Argument(help="Alice's key: a file, a folder, or - for stdin.")],
    b: Annotated[Path | None, typer.Argument(help="Bob's key, to compare with it.")] = None,
    as_json: Json = False,
    **given: Any,
) -> None:
    """Show a key file's form, length, bias and repetition; for two, how well they agree."""
    hers, his = (build(Reading, side) for side in both_readings(given))
    inputs = [(a, hers), (b or a, his)] if b or bobs_own(given) else [(a, hers)]
    report = _inspect(inputs)
    print(json.dumps(report) if as_json else "\n".join(_lines(report)))


def _inspect(inputs: list[tuple[Path, Reading]]) -> Report:
    if [str(path) for path, _ in inputs] == ["-", "-"]:
        raise InputError("standard input can be read only once. Give a file for one side.")
    with ExitStack() as stack:
        surveys = [Survey(stack.enter_context(open_key(*inputs[0])))]
        if inputs[1:]:
            with _about_bob():
                surveys.append(Survey(stack.enter_context(open_key(*inputs[1]))))
        errors = count_errors(surveys[0], surveys[1] if surveys[1:] else ())
    files = [_describe(path, survey) for (path, _), survey in zip(inputs, surveys, strict=True)]
    report: Report = {"files": files, "comparison": None}
    report["advice"] = [
        line
        for file, survey, owner in zip(files, surveys, ("Alice", "Bob"), strict=False)
        for line in _advice_on_file(file, survey, owner)
    ]
    if surveys[1:]:
        alice, bob = surveys
        only_alice_packed = alice.key.format in _OTHER_ORDER and bob.key.format not in _OTHER_ORDER
        alignment = find_alignment(
            alice.head(), bob.head(), "alice" if only_alice_packed else "bob"
        )
        options = _options(alice, bob, alignment)
        report["comparison"] = _comparison(errors, alignment, options)
        report["advice"] += _advice_on_pair(alice, bob, errors, alignment, options)
    return report


@contextmanager
def _about_bob() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        if "--" not in str(error):
            raise
        raise InputError(
            f"{error} For B alone, use --bob-format, --bob-column and --bob-basis-column."
        ) from None


def _describe(path: Path, survey: Survey) -> Report:
    return {
        "path": str(path),
        "format": survey.key.format,
        "form": survey.key.form,
        "bits": survey.length,
        "ones": survey.ones,
        "repetition": survey.repetition(),
    }


def _comparison(errors: Errors, alignment: Alignment | None, options: Report) -> Report:
    return {
        "compared_bits": errors.total.compared,
        "errors": errors.total.errors,
        "error_rate": errors.total.error_rate,
        "drifts": errors.drifts(),
        "stretches": [asdict(s) | {"error_rate": s.error_rate} for s in errors.stretches],
        "alignment": alignment and asdict(alignment),
        "options": options,
    }


def _options(alice: Survey, bob: Survey, alignment: Alignment | None) -> Report:
    """What to add to each daemon's command."""
    options: dict[Side, list[str]] = {"alice": [], "bob": []}
    if alignment is None:
        return dict(options.items())
    if side := alignment.reordered:
        order = _OTHER_ORDER.get((alice if side == "alice" else bob).key.format)
        options[side] += ["--format", order] if order else []
    options["bob"] += ["--shift", str(alignment.shift)] if alignment.shift else []
    options["bob"] += ["--invert"] if alignment.inverted else []
    truncate = ["--truncate"] if alice.length != bob.length - alignment.shift else []
    return {side: words + truncate for side, words in options.items()}


def _advice_on_file(file: Report, survey: Survey, owner: str) -> Iterator[str]:
    name = printable(file["path"])
    if file["bits"] < _FEW_BITS:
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
    elif file["bits"] >= _FEW_BITS and 0.25 <= file["ones"] / file["bits"] <= 0.75:
        try:
            for flaws in check_rows(survey.head(), owner, own_bound=False):
                yield from (f"{name}: {flaw.cause}, which shortens the key." for flaw in flaws)
        except NoKey as refusal:
            yield f"{name} gives no key as it is: {refusal}."


def _advice_on_pair(
    alice: Survey, bob: Survey, errors: Errors, alignment: Alignment | None, options: Report
) -> Iterator[str]:
    if (alice.head().bases is None) != (bob.head().bases is None):
        yield "Only one side has bases, so all rows were compared. Name the bases of both."
    if alice.length != bob.length:
        yield f"The lengths differ: {alice.length:,} and {bob.length:,} bits."
    if alignment is None:
        if min(alice.length, bob.length) >= _FEW_BITS:
            yield (
                f"The keys seem unrelated: no shift within the first {SEARCH_BITS:,} bits, "
                "inversion or bit order aligns them. Check that they are from the same run."
            )
        return
    if not alignment.as_given:
        yield from _misalignment(alignment, options)
    for side, words in options.items():
        if words:
            yield f"Add to winnow {side}: {' '.join(words)}"
    if any("--format" in words for words in options.values()):
        yield f"Add to winnow demo: {' '.join(_demo_options(options))}"
    if warning := errors.total.compared >= _FEW_BITS and no_errors_warning(errors.total.errors):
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


def _demo_options(options: Report) -> list[str]:
    """There, --format holds for both files."""
    his = ["--bob-format" if word == "--format" else word for word in options["bob"]]
    if "--format" in options["alice"]:
        return [*options["alice"][:2], "--bob-format", "auto", *his]
    return his


def _misalignment(alignment: Alignment, options: Report) -> Iterator[str]:
    causes = []
    if side := alignment.reordered:
        causes.append(f"{side.title()}'s bytes have the other bit order")
    if shift := alignment.shift:
        extra = f"{abs(shift):,} {'extra ' * (shift > 0)}bit{'s' * (abs(shift) > 1)}"
        causes.append(f"Bob's key {'has' if shift > 0 else 'lacks'} {extra} at its start")
    if alignment.inverted:
        causes.append("Bob's bits are inverted")
    yield f"{'; '.join(causes)}. Aligned, the error rate is {_percent(alignment.error_rate)}."
    if side and "--format" not in options[side]:
        yield f"Save {side.title()}'s key again, with the 8 bits of each byte in reverse order."


def _percent(share: float | None) -> str:
    return "unknown" if share is None else f"{share:.3%}"


def _lines(report: Report) -> Iterator[str]:
    for letter, file in zip("AB", report["files"], strict=False):
        yield f"{letter}: {printable(file['path'])}"
        yield f"  form        {file['form']}"
        yield f"  length      {file['bits']:,} bits"
        yield f"  bias        {file['ones'] / file['bits']:.1%} ones"
        yield f"  repetition  {_repetition(file)}"
    if report["comparison"]:
        yield from _comparison_lines(report["comparison"])
    if report["advice"]:
        yield ""
    for advice in report["advice"]:
        yield textwrap.fill(
            advice, 100, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
        )


def _repetition(file: Report) -> str:
    if file["repetition"] is None:
        whole = file["bits"] <= HEAD_BITS
        return "none found" if whole else f"none found in the first {HEAD_BITS:,} bits"
    if file["repetition"] == 0:
        return "stuck, or a short pattern over and over"
    return f"repeats after {file['repetition']:,} bits"


def _comparison_lines(comparison: Report) -> Iterator[str]:
    stretches, compared = comparison["stretches"], comparison["compared_bits"]
    sifted = compared < sum(stretch["length"] for stretch in stretches)
    yield "A against B"
    yield (
        f"  error rate  {_percent(comparison['error_rate'])}: {comparison['errors']:,} of "
        f"{compared:,} bits{' with matching bases' * sifted}"
    )
    rates = [stretch["error_rate"] for stretch in stretches if stretch["compared"] >= _FEW_BITS]
    if len(rates) > 1:
        verdict = "more than chance explains" if comparison["drifts"] else "as chance allows"
        yield f"  drift       {min(rates):.3%} to {max(rates):.3%} along the key, {verdict}"
    for stretch in stretches if comparison["drifts"] else ():
        yield f"    from bit {stretch['start']:>13,}  {_percent(stretch['error_rate']):>8}"
    alignment = comparison["alignment"]
    if alignment is None:
        yield "  alignment   none found"
    else:
        yield f"  alignment   {'as given' if Alignment(**alignment).as_given else 'see below'}"
