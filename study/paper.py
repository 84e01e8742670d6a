"""Each claim of the paper: as printed, by the model, and as measured."""

import math
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import NamedTuple

from ..theory import schedule, syndromes
from ..theory.models import MODELS, secret_fraction
from ..theory.one_pass import odd_share, winnow_pass
from . import printed
from .trials import Measured, Trials, zero_crossing

STAGES = ("after the parity", "after Hamming", "at the end")
SLIPS = {
    "kept": "An odd block of 32 loses 6 bits, and so keeps less than is printed.",
    "gaining": "The count of patterns that gain an error includes those with a zero syndrome.",
    "odd share": "The formula for the share of odd blocks has a stray division by N.",
    "crossing": "The curves for N = 8 and 16 cross a little sooner than the caption says.",
    "break-even": "A pass with N = 8 lowers the error rate only below a limit, not for all "
    "p0 < 0.5.",
    "schedule": "Other schedules leave a little more secret for BINARY than the one given.",
}


class Claim(NamedTuple):
    name: str
    printed: str | None
    model: float | str
    measured: Measured | None
    slip: str | None = None  # a key of SLIPS


class FigurePoint(NamedTuple):
    size: int
    rate: float
    ratio: Measured


def claims(trials: Trials) -> dict[str, list[Claim]]:
    """By section."""
    errors, rates = zip(*_tables(trials), strict=True)
    sections = {
        "Hamming's code on 7 bits": list(_hamming(trials)),
        "Fractions of one pass": list(_fractions(trials)),
        "Table I: errors left in a block of 8": list(errors),
        "Table II: error rate left in a block of 8": list(rates),
        "The figure: p_N / p0": list(_figure(trials)),
    }
    for threshold in printed.THRESHOLDS:
        title = f"Threshold of {threshold.method}, with Eve {threshold.eve}"
        sections[title] = list(_threshold(trials, threshold))
    return sections | {"Communications": list(_communications(trials))}


def error_ratio(size: int, rate: float) -> float:
    """The curves of the figure."""
    return winnow_pass(size, rate)[1] / rate


def figure_points(trials: Trials) -> list[FigurePoint]:
    return [
        FigurePoint(size, rate, trials.passes("winnow", rate, (size,)).error_rate.times(1 / rate))
        for size in printed.FIGURE_SIZES
        for rate in (0.01, 0.025, *(step / 20 for step in range(1, 10)))
    ]


def _hamming(trials: Trials) -> Iterator[Claim]:
    counts, word = syndromes.patterns(8, 3), trials.word(8, 3)
    unchanged, gaining = (share.times(sum(counts)) for share in (word.unchanged, word.gaining))
    name = "patterns of 3 errors that"
    yield Claim(f"{name} have a zero syndrome", printed.ZERO_SYNDROMES, counts.unchanged, unchanged)
    yield Claim(f"{name} gain one", printed.GAINING, counts.gaining, gaining, "gaining")
    for errors, text in printed.ERRORS_AFTER_HAMMING.items():
        model = float(syndromes.errors_after_hamming(8, errors))
        yield Claim(f"errors left of {errors}", text, model, trials.word(8, errors).errors)


def _fractions(trials: Trials) -> Iterator[Claim]:
    for errors, kind, row in [(1, "odd", printed.KEPT_OF_ODD), (0, "even", printed.KEPT_OF_EVEN)]:
        for size, text in zip(schedule.SIZES, row.split(), strict=True):
            model = float(syndromes.bits_left(size, errors).final / size)
            slip = "kept" if abs(model - float(text)) > 0.01 else None
            measured = trials.block(size, errors).kept
            yield Claim(f"kept of an {kind} block of {size}", text, model, measured, slip)
    size, rate, text = printed.ODD_SHARE
    measured = trials.passes("winnow", rate, (size,)).odd_share
    name = f"share of odd blocks of {size} at p0 = {rate}"
    yield Claim(name, text, odd_share(size, rate), measured, "odd share")


def _tables(trials: Trials) -> Iterator[tuple[Claim, Claim]]:
    """The cells of both tables, row by row."""
    block = cache(partial(trials.block, 8))
    for stage, rows in enumerate(zip(printed.TABLE_I, printed.TABLE_II, strict=True)):
        for errors, texts in enumerate(zip(*(row.split() for row in rows), strict=True)):
            name = f"of {errors}, {STAGES[stage]}"
            model = float(syndromes.errors_left(8, errors)[stage])
            bits = float(syndromes.bits_left(8, errors)[stage])
            measured = block(errors).errors[stage]
            yield (
                Claim(name, texts[0], model, measured),
                Claim(name, texts[1], model / bits, measured.times(1 / bits)),
            )


def _figure(trials: Trials) -> Iterator[Claim]:
    for (small, large), text in printed.CROSSINGS.items():
        model, measured = _crossing(trials, small, large)
        slip = None if f"{model:.2f}" == text else "crossing"
        yield Claim(f"p_{small} < p_{large} for p0 below", text, model, measured, slip)
    for size in schedule.SIZES:
        stated = printed.BREAK_EVEN.get(size)
        name = f"p_{size} < p0 for p0 below"
        yield Claim(name, stated, *_crossing(trials, size, None), stated and "break-even")


def _crossing(trials: Trials, size: int, other: int | None) -> tuple[float, Measured]:
    """The rate from which a pass leaves more errors than one of the `other` size, or than none."""

    def excess(rate: float) -> float:
        return winnow_pass(size, rate)[1] - (winnow_pass(other, rate)[1] if other else rate)

    root = _first_positive(excess)
    ours = trials.passes("winnow", root, (size,)).error_rate
    theirs = trials.passes("winnow", root, (other,)).error_rate if other else Measured(root, 0)
    measured = Measured(ours.value - theirs.value, math.hypot(ours.error, theirs.error))
    return root, zero_crossing(excess, root, measured)


def _first_positive(function: Callable[[float], float]) -> float:
    """The lowest error rate at which it is positive."""
    high = next(step / 1000 for step in range(1, 500) if function(step / 1000) > 0)
    low = high - 0.001
    while high - low > 1e-9:
        middle = (low + high) / 2
        low, high = (low, middle) if function(middle) > 0 else (middle, high)
    return low


def _threshold(trials: Trials, stated: printed.Threshold) -> Iterator[Claim]:
    method, eve, rate = stated.method, stated.eve, float(stated.rate)

    def secret(counts: schedule.Counts, rate: float) -> Measured:
        kept = trials.passes(method, rate, schedule.block_sizes(counts)).kept
        return Measured(secret_fraction(kept.value, rate, eve), kept.error)

    def model_secret(counts: schedule.Counts, rate: float) -> float:
        return secret_fraction(schedule.steps(method, rate, counts)[-1].kept, rate, eve)

    def best(rate: float) -> schedule.Counts:
        return schedule.best_schedule(method, rate) or stated.schedule

    limit = schedule.threshold(method, eve)
    measured = zero_crossing(partial(model_secret, best(limit)), limit, secret(best(limit), limit))
    yield Claim("largest p0 that leaves a secret", stated.rate, limit, measured)

    counts = best(rate)
    slip = None if counts == stated.schedule else "schedule"
    name = f"best schedule at p0 = {stated.rate}"
    yield Claim(name, _listed(stated.schedule), _listed(counts), None, slip)
    if slip:
        model = model_secret(counts, rate)
        yield Claim("secret with the best schedule", None, model, secret(counts, rate))

    end = schedule.steps(method, rate, stated.schedule)[-1]
    run = trials.passes(method, rate, schedule.block_sizes(stated.schedule))
    measured = Measured(secret_fraction(run.kept.value, rate, eve), run.kept.error)
    yield Claim("kept with the printed schedule", None, end.kept, run.kept)
    yield Claim("its residual error rate", printed.RESIDUAL, end.error_rate, run.error_rate)
    yield Claim("its secret", stated.secret, secret_fraction(end.kept, rate, eve), measured)


def _listed(counts: schedule.Counts) -> str:
    return ",".join(map(str, counts))


def _communications(trials: Trials) -> Iterator[Claim]:
    rate = 0.01
    for method, model in MODELS.items():
        for size in (schedule.SIZES[0], schedule.SIZES[-1]):
            run, name = trials.passes(method, rate, (size,)), f"a pass of {method}, N = {size}"
            text = printed.COMMUNICATIONS.get((method, size))
            yield Claim(name, text, model.communications(size), run.communications)
            bits = model.signature_bits(size, rate, trials.key_bits)
            name = f"  signature bits, {trials.key_bits:,} bits at {rate:.0%}"
            yield Claim(name, None, bits, run.signature_bits)
