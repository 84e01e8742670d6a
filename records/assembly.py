"""From a record's chosen columns to its detections."""

import os
from collections.abc import Iterator

import numpy as np

from ..kernels import Bits
from ..protocol.detections import Detections
from ..protocol.errors import InputError
from .base import Key, Reading, Tally
from .choice import Choice, choose
from .columns import Column, Columns, Values, label
from .labels import DOUBLE, LOST
from .meanings import Meaning, tells_of_loss

_MOST_NUMBER = 1 << 55


def read_columns(table: Columns, reading: Reading) -> Key:
    choice, tally = choose(table, reading), Tally()
    tally.timed = choice.timed
    return Key(
        table.format,
        _form(table, choice),
        _chunks(table, choice, len(reading.intensities), tally),
        left_out=choice.left_out,
        tally=tally,
    )


def _form(table: Columns, choice: Choice) -> str:
    if len(table.names) == 1 and not table.names[0]:
        return table.form
    where = ", ".join(label(table.names, column.number) for column in choice.values)
    kind = (
        "detectors in columns"
        if choice.values[1:]
        else "states in column"
        if choice.has_states
        else "column"
    )
    named = [
        ("bases", choice.bases),
        ("intensities", choice.levels),
        ("pulse numbers", choice.numbers),
    ]
    named += [("flags", column) for _, column in choice.flags]
    parts = [f"{what} in column {label(table.names, one.number)}" for what, one in named if one]
    return ", ".join([table.form, f"{kind} {where}", *dict.fromkeys(parts)])


def _check_flag(table: Columns, meaning: Meaning, column: Column, flag: Values) -> None:
    losses = tells_of_loss(table.names[column.number], table.cells[column.number])
    chosen = meaning is Meaning.MATCH or (meaning is Meaning.SPOILT and not losses)
    if chosen and (flag == (meaning is Meaning.SPOILT)).any():
        raise InputError(
            f"{table.file} sets rows apart in column {label(table.names, column.number)}, but the "
            "bound for a laser needs every detection, whatever its intensity. Give a record of "
            "which nothing was made public, without that column."
        )


def _chunks(table: Columns, choice: Choice, intensities: int, tally: Tally) -> Iterator[Detections]:
    optional = [choice.bases, choice.levels, choice.numbers]
    wanted: list[Column] = [*choice.values, *filter(None, optional), *(c for _, c in choice.flags)]
    rows, gapless = 0, True
    for arrays in table.read(wanted):
        if not len(arrays[0]):
            continue
        found = iter(arrays[len(choice.values) :])
        bases, levels, numbers = (next(found) if column else None for column in optional)
        states = _of_detectors(arrays[: len(choice.values)]) if choice.values[1:] else arrays[0]
        if choice.has_states:
            bases = _bases_of(states, arrays[: len(choice.values)])
        lost, doubles = states == LOST, states == DOUBLE
        unsent = lost & (levels is not None)
        if levels is not None and bases is not None:
            # An empty pulse may have no state. To drop its row would falsify the decoy counts.
            tosses = np.frombuffer(os.urandom(len(bases)), np.uint8) & 1
            unset = (bases == LOST) | (unsent & choice.has_states)
            lost, bases = lost & ~unsent, np.where(unset, tosses, bases)
        flags = [(meaning, flag) for (meaning, _), flag in zip(choice.flags, found, strict=True)]
        for (meaning, column), (_, flag) in zip(choice.flags, flags, strict=True):
            if levels is not None:
                _check_flag(table, meaning, column, flag)
            if meaning is Meaning.DOUBLE:
                doubles |= flag == 1
                lost &= flag == 0
            elif meaning is Meaning.ARRIVED:
                lost |= flag == 0
        for meaning, flag in flags:  # last, so that a public row stays out whatever else it is
            if meaning is Meaning.SPOILT:
                lost |= flag == 1
        if bases is not None:
            lost |= bases == LOST

        if numbers is not None:
            if (
                np.any(np.diff(numbers, prepend=tally.next_pulse - 1) <= 0)
                or numbers[-1] > _MOST_NUMBER
            ):
                raise InputError(
                    f"{table.file}: the pulse numbers do not rise from row to row, near row "
                    f"{rows + 1:,}. Give each pulse once and in order. If the column means "
                    "something else, rename it."
                )
            tally.next_pulse, tally.listed = int(numbers[-1]) + 1, True
        else:
            gapless &= not lost.any()
            numbers = None if gapless else np.arange(rows, rows + len(lost))
            tally.next_pulse = rows + len(lost)
        rows += len(lost)
        kept = np.flatnonzero(~lost) if lost.any() else slice(None)
        doubles = doubles[kept]
        tally.double_clicks += int(np.count_nonzero(doubles))
        doubles = doubles | unsent[kept]
        yield Detections(
            Bits.from_array((states[kept] & 1).view(bool) & ~doubles),
            None if bases is None else Bits.from_array(bases[kept]),
            choice.laser,
            ()
            if levels is None
            else tuple(Bits.from_array(levels[kept] == k) for k in range(1, intensities)),
            Bits.from_array(doubles) if doubles.any() else None,
            None if numbers is None else numbers[kept],
        )


def _of_detectors(clicks: list[Values]) -> Values:
    fired = sum(click << index for index, click in enumerate(clicks))
    states = np.full(16, DOUBLE, np.uint8)
    states[[0, 1, 2, 4, 8]] = LOST, 0, 1, 2, 3
    found: Values = states[fired]
    return found


def _bases_of(states: Values, clicks: list[Values]) -> Values:
    """A double click has the basis of its detectors, or else a random one."""
    bases: Values = states >> 1 & 1
    doubles = np.flatnonzero(states == DOUBLE)
    bases[doubles] = np.frombuffer(os.urandom(len(doubles)), np.uint8) & 1
    if clicks[1:]:
        first, second = (clicks[i][doubles] | clicks[i + 1][doubles] for i in (0, 2))
        bases[doubles] = np.where(first & second, bases[doubles], second)
    return bases
