"""winnow inspect: what one or two local records hold, and what would make them agree."""

import json
import shlex
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console

from ..api import record
from ..api.record import Record, Shared
from ..daemon import settings
from ..protocol.errors import InputError
from ..protocol.laser import Laser
from ..records import Reading, open_key
from ..records.alignment import Alignment, aligned, find_alignment, likeliest_pulse_shift
from ..records.base import printable
from ..records.survey import Errors, Survey, compare, count_errors, each_basis
from .combinations import note_no_effect
from .flags import Given, as_words, build, flag, with_flags
from .inspect_advice import (
    OTHER_ORDER,
    Report,
    advice_on_file,
    advice_on_guesses,
    advice_on_pair,
    demo_options,
    options_for,
)
from .inspect_trial import prospect
from .inspect_view import lines
from .options import Json
from .reading import bobs_own, both_readings, with_reading_flags

Input = tuple[Path, Reading]


@with_reading_flags
@with_flags(Laser)
@with_flags(settings.Alignment, ["invert", "invert_basis"])
def command(
    a: Annotated[Path, typer.Argument(help="Alice's record: a file, a folder, or - for stdin.")],
    b: Annotated[Path | None, typer.Argument(help="Bob's, to compare with it.")] = None,
    as_json: Json = False,
    **given: Any,
) -> None:
    """Show how a record is read, and what it holds; for two, how well they agree."""
    hers, his = (build(Reading, side) for side in both_readings(given, (a, b or a)))
    hers = replace(hers, intensities=build(Laser, given).names)
    inputs = [(a, replace(hers, side="alice")), (b or a, replace(his, side="bob"))]
    if not (b or bobs_own(given)):
        inputs = _sides_of_one_file(inputs, (a, hers))
    if len(inputs) == 1 and (given["invert"] or given["invert_basis"]):
        note_no_effect("--invert and --invert-basis flip Bob's bits: give his record too")
    report = _inspect(inputs, given)
    print(json.dumps(report) if as_json else "\n".join(lines(report)))


def _sides_of_one_file(both: list[Input], alone: Input) -> list[Input]:
    if str(alone[0]) == "-" or not (alone[0].is_file() or alone[0].is_dir()):
        return [alone]
    forms: dict[frozenset[int], Input] = {}
    errors = []
    for side in both:
        try:
            with open_key(*side) as key:
                forms.setdefault(key.value_columns, side)
        except InputError as error:
            errors.append(error)
    if len(forms) == 2:
        return both
    try:
        with open_key(*alone):
            return [alone]
    except InputError as error:
        raise (errors or [error])[0] from None


def _inspect(inputs: list[Input], given: Given) -> Report:
    if [str(path) for path, _ in inputs] == ["-", "-"]:
        raise InputError("standard input can be read only once. Give a file for one side.")
    with ExitStack() as stack:
        status = stack.enter_context(Console(stderr=True).status("reading"))

        def progress(rows: int) -> None:
            status.update(f"reading: {rows:,} rows")

        surveys = [Survey(stack.enter_context(open_key(*inputs[0])), progress)]
        if inputs[1:]:
            with _about_bob():
                key, flips = (
                    stack.enter_context(open_key(*inputs[1])),
                    build(settings.Alignment, given),
                )
            chunks = (rows.flipped(flips.invert, flips.invert_basis) for rows in key.chunks)
            surveys.append(Survey(replace(key, chunks=chunks)))
        errors = count_errors(surveys[0], surveys[1] if surveys[1:] else ())
    files = [_describe(path, survey) for (path, _), survey in zip(inputs, surveys, strict=True)]
    advice = [
        line
        for file, survey, owner in zip(files, surveys, ("Alice", "Bob"), strict=False)
        for line in advice_on_file(file, survey, owner, build(Laser, given).intensities)
    ]
    report: Report = {"files": files, "comparison": None, "advice": advice, "command": None}
    if not surveys[1:]:
        return report

    alice, bob = surveys
    refused = any("gives no key" in line for line in advice)
    shared = record.shared(*map(_record, surveys))
    rows = (shared.alice, shared.bob) if shared.by_number else (alice.head(), bob.head())
    hers, his = (replace(side, numbers=None) for side in rows)
    errors = count_errors([hers], [his]) if shared.by_number else errors
    only_alice_packed = alice.key.format in OTHER_ORDER and bob.key.format not in OTHER_ORDER
    alignment = find_alignment(hers, his, "alice" if only_alice_packed else "bob")
    if alignment and shared.by_number and alignment.shift:  # of rows, which --shift does not count
        alignment = None
    paired = shared
    if shared.by_number and not alignment:
        alignment, paired = _renumbered(_record(alice), _record(bob)) or (None, shared)
    slips = bool(errors.slip())
    options = options_for(alice, bob, alignment, paired, slips)
    report["comparison"] = _comparison(errors, shared, alignment, options)
    advice += advice_on_pair(alice, bob, errors, alignment, options, paired)
    if not alignment or refused or slips:
        return report

    pair = paired.pair
    if alignment.reordered or (alignment.shift and not paired.by_number):
        pair = record.Pair(*aligned(hers, his, alignment), pulses=paired.pulses)
        if alignment.shift < 0:
            advice += advice_on_guesses(alignment, compare(*pair.common()).error_rate)
    else:
        pair = pair._replace(bob=pair.bob.flipped(alignment.inverted, alignment.inverted_basis))
    whole = all(len(survey.head()) == survey.length for survey in surveys)
    needed, cause = prospect(pair, build(Laser, given), whole)
    if cause:
        advice.append(cause)
    if needed is not None:
        paths = dict.fromkeys(printable(str(path)) for path, _ in inputs)
        advised = [*demo_options(options), *needed]
        kept = {name: value for name, value in given.items() if flag(name) not in advised}
        words = [*paths, *as_words(kept), *advised, "--out", "keys"]
        report["command"] = f"winnow demo {shlex.join(words)}"
    return report


def _renumbered(alice: Record, bob: Record) -> tuple[Alignment, Shared] | None:
    """The shift of Bob's pulse numbers under which the records agree, and the rows then shared.

    Most often one side counts its pulses from 0, and the other from 1.
    """
    for shift in dict.fromkeys((1, -1, likeliest_pulse_shift(alice._rows, bob._rows))):
        hers = record.changed(alice, False, None, max(0, -shift))
        his = record.changed(bob, False, None, max(0, shift))
        shared = record.shared(hers, his)
        found = find_alignment(shared.alice, shared.bob)
        if found and not found.shift:
            return replace(found, shift=shift), shared
    return None


def _record(survey: Survey) -> Record:
    head = survey.head()
    return Record(survey.key.form, head, survey.key.tally, _later_rows=survey.length - len(head))


@contextmanager
def _about_bob() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        if "--" not in str(error):
            raise
        raise InputError(
            f"{error} For B alone, write --bob-format, --bob-column and so on."
        ) from None


def _describe(path: Path, survey: Survey) -> Report:
    second = survey.second_basis / survey.length
    return {
        "path": str(path),
        "format": survey.key.format,
        "form": survey.key.form,
        "bits": survey.length,
        "ones": survey.ones,
        "repetition": survey.repetition(),
        "lost_pulses": survey.lost,
        "double_clicks": survey.key.tally.double_clicks,
        "unused_columns": survey.key.tally.unused,
        "left_out": dict(+survey.key.tally.left_out),
        "basis_shares": None if survey.head().bases is None else [1 - second, second],
    }


def _comparison(
    errors: Errors, shared: Shared, alignment: Alignment | None, options: Report
) -> Report:
    bases = each_basis(shared.alice, shared.bob)
    matching = max(1, sum(basis.compared for basis in bases))
    return {
        "compared_bits": errors.total.compared,
        "errors": errors.total.errors,
        "error_rate": errors.total.error_rate,
        "bases": [
            {
                "compared_bits": b.compared,
                "share": b.compared / matching,
                "errors": b.errors,
                "error_rate": b.error_rate,
            }
            for b in bases
        ],
        "drifts": errors.drifts(),
        "stretches": [asdict(s) | {"error_rate": s.error_rate} for s in errors.stretches],
        "alignment": alignment and asdict(alignment),
        "options": options,
    }
