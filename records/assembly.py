"""From a record's chosen columns to its detections."""

import os
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..kernels import Bits
from ..protocol import left_out
from ..protocol.detections import Detections
from ..protocol.errors import InputError
from ..protocol.left_out import Ledger, LeftOut, Reason
from .base import Key, Reading, Tally
from .choice import Choice, choose
from .columns import Columns, Values, label, listed
from .flags import REASONS, Effect
from .header import Header
from .labels import DOUBLE, LOST
from .meanings import names_a_detector
from .numbering import Numbering
from .others import assign_others
from .unused import Known, Watched, unknown_meaning

_MOST_CLICK_SHARE = 0.9  # of the pulses that have a row, in a record that lists only detections
# More than the values of such a column, and odd, so that an overflow erases no column.
_KNOWN_VALUES, _LABEL_CODES = np.uint64(7), np.uint64(257)


def read_columns(table: Columns, reading: Reading, live: bool = False) -> Key:
    """The record in a table. One that is `live` may never end, so it is judged as it comes."""
    header = Header(table, reading)
    choice = choose(header)
    assign_others(header, choice)
    assembly = _Assembly(table, choice, reading, live)
    return Key(
        table.format,
        _form(table, choice),
        assembly.chunks(),
        left_out=choice.left_out,
        tally=assembly.tally,
        value_columns=frozenset(column.number for column in choice.values),
    )


def _form(table: Columns, choice: Choice) -> str:
    if len(table.names) == 1 and not table.names[0]:
        return table.form
    where = ", ".join(label(table.names, column.number) for column in choice.values)
    if choice.values[1:]:
        kind = "detectors in columns"
    else:
        kind = "states in column" if choice.has_states else "column"
    named = [
        ("bases", choice.bases),
        ("intensities", choice.levels),
        ("pulse numbers", choice.numbers),
    ]
    named += [("flags", column) for column in choice.flags]
    parts = [f"{what} in column {label(table.names, one.number)}" for what, one in named if one]
    return ", ".join([table.form, f"{kind} {where}", *parts])


class _Rows(NamedTuple):
    """Some rows of the table, before any is left out."""

    states: Values
    bases: Values | None
    levels: Values | None
    numbers: Values | None
    counter: Values | None
    effects: dict[int, Values]  # by the column that has them
    codes: list[Values]  # of the watched columns


class _Assembly:
    def __init__(self, table: Columns, choice: Choice, reading: Reading, live: bool) -> None:
        self._table, self._choice, self._reading, self._live = table, choice, reading, live
        self.tally = Tally(timed=choice.timed)
        self.tally.unused = [label(table.names, column) for column in choice.unused]
        self._numbering = Numbering(table.file, self.tally)
        self._reasons: set[tuple[Reason, str]] = set()  # that have left out any row so far
        self._errors_are_flagged = True

    def chunks(self) -> Iterator[Detections]:
        choice = self._choice
        optional = [choice.bases, choice.levels, choice.numbers, choice.counter]
        wanted = [*choice.values, *filter(None, optional), *choice.flags]
        wanted += [one.column for one in choice.watched]
        ledger: Ledger = ()
        for arrays in self._table.read(wanted):
            if len(arrays[0]):
                rows = self._detections(self._parsed(arrays), ledger)
                ledger = () if len(rows) else rows.ledger  # it needs a row to travel with
                self._refuse_unknown(complete=False)
                yield rows
        self._refuse_unknown(complete=True)
        for one in choice.watched:
            if one.constant is not None and not self._reading.bits_alone:
                self.tally.constants[one.name or str(one.column.number + 1)] = one.constant

    def _parsed(self, arrays: list[Values]) -> _Rows:
        choice = self._choice
        values, rest = arrays[: len(choice.values)], iter(arrays[len(choice.values) :])
        bases = next(rest) if choice.bases else None
        levels = next(rest) if choice.levels else None
        numbers = next(rest) if choice.numbers else None
        counter = next(rest) if choice.counter else None
        effects = {column.number: next(rest) for column in choice.flags}
        codes = list(rest)
        for watched, own in zip(choice.watched, codes, strict=True):
            if not self._reading.bits_alone and (found := watched.effects(own)) is not None:
                effects[watched.column.number] = found
                self._note_used(watched.column.number)
        states = _of_detectors(values) if values[1:] else values[0]
        if choice.has_states:
            bases = _bases_of(states, values)
        return _Rows(states, bases, levels, numbers, counter, effects, codes)

    def _detections(self, rows: _Rows, earlier: Ledger) -> Detections:
        states, bases, levels = rows.states, rows.bases, rows.levels
        has_levels = bool(self._reading.intensities[1:])
        doubles = (states == DOUBLE) | _having(Effect.DOUBLE, rows)
        if self._choice.detectors[1:]:
            clicks = self._watched(rows, self._choice.detectors)
            doubles |= np.sum([one.bits(codes) == 1 for one, codes in clicks], axis=0) > 1
        # An empty pulse may have no state. To drop its row would falsify the decoy counts.
        unsent = (states == LOST) & has_levels
        if bases is not None:
            unset = np.flatnonzero((bases == LOST) & (doubles | has_levels))
            if len(unset):
                bases = bases.copy()
                bases[unset] = _tosses(len(unset))
        stayed, ledger = self._select(rows, bases, doubles, unsent)
        if rows.numbers is None:
            numbers = self._numbering.counted(stayed)
        else:
            numbers = self._numbering.listed(rows.numbers)
        self._examine(rows, stayed, doubles)

        kept = slice(None) if stayed.all() else np.flatnonzero(stayed)
        self.tally.double_clicks += int(np.count_nonzero(doubles[kept]))
        drawn = (doubles | unsent)[kept]
        marks = []
        if levels is not None:
            marks = [levels[kept] == level for level in range(1, len(self._reading.intensities))]
        return Detections(
            bits=Bits.from_array((states[kept] & 1).view(bool) & ~drawn),
            bases=None if bases is None else Bits.from_array(bases[kept]),
            laser=self._choice.laser,
            levels=tuple(map(Bits.from_array, marks)),
            doubles=_marks(drawn),
            numbers=None if numbers is None else numbers[kept],
            counter=None if rows.counter is None else rows.counter[kept],
            doubted=_marks(self._doubted(rows)[kept]),
            shown=self._shown(rows, kept),
            ledger=left_out.merged([earlier, ledger]),
            maybe_theirs=self._choice.maybe_theirs,
            intensity_labels=self._choice.intensity_labels,
        )

    def _select(
        self, rows: _Rows, bases: Values | None, doubles: Values, unsent: Values
    ) -> tuple[Values, Ledger]:
        """Which rows stay, and the ledger of the others. Only being public drops a double click."""
        stayed, ledger = np.ones(len(rows.states), bool), []
        detected = False
        if rows.numbers is not None:
            detected = len(stayed) < _MOST_CLICK_SHARE * (rows.numbers[-1] - rows.numbers[0] + 1)
        for reason, source, marked in self._reasons_in_order(rows, bases, unsent):
            left = stayed & marked if reason is Reason.PUBLIC else stayed & marked & ~doubles
            count = int(np.count_nonzero(left))
            if not count and (reason, source) not in self._reasons:
                continue
            if reason is Reason.PUBLIC and self._reading.intensities[1:]:
                raise self._public_with_laser(source)
            self._reasons.add((reason, source))
            self.tally.left_out[reason.value] += count
            of_rows, stayed = int(np.count_nonzero(stayed)), stayed & ~left
            bits = np.where(rows.states < LOST, rows.states & 1, LOST)
            levels = max(1, len(self._reading.intensities))
            entry = LeftOut(
                reason,
                source,
                count,
                of_rows,
                bits=left_out.split(bits, 2, stayed, left),
                bases=left_out.split(bases, 2, stayed, left),
                levels=left_out.split(rows.levels, levels, stayed, left),
                detected=reason is Reason.PUBLIC or (reason is Reason.INVALID and bool(detected)),
            )
            ledger.append(entry)
            detected = detected or count > 0
        return stayed, tuple(ledger)

    def _reasons_in_order(
        self, rows: _Rows, bases: Values | None, unsent: Values
    ) -> Iterator[tuple[Reason, str, Values]]:
        yield Reason.LOST, "the mark of a lost pulse", (rows.states == LOST) & ~unsent
        for effect, reason in REASONS.items():
            for column, effects in rows.effects.items():
                yield reason, f"column {label(self._table.names, column)}", effects == effect
            if effect is Effect.INVALID and bases is not None:
                yield reason, "an empty basis", bases == LOST

    def _doubted(self, rows: _Rows) -> Values:
        """The rows that a flag does not keep. Where it marks every error, those are just errors."""
        doubted = _having(Effect.DOUBTED, rows)
        theirs = self._watched(rows, self._choice.theirs)
        if len(theirs) != 1 or not doubted.any():
            return doubted
        their_bits = theirs[0][0].bits(theirs[0][1])
        errors = (rows.states < LOST) & (their_bits < LOST) & (their_bits != rows.states & 1)
        self._errors_are_flagged &= not np.any(errors & ~doubted)
        return doubted & ~errors if self._errors_are_flagged else doubted

    def _shown(self, rows: _Rows, kept: slice | Values) -> Bits | None:
        """The rows for which the table has the other side's bit."""
        filled = [
            one.filled(codes[kept]) for one, codes in self._watched(rows, self._choice.theirs)
        ]
        return _marks(np.logical_or.reduce(filled)) if filled else None

    def _watched(self, rows: _Rows, columns: list[int]) -> list[tuple[Watched, Values]]:
        watched = zip(self._choice.watched, rows.codes, strict=True)
        return [(one, codes) for one, codes in watched if one.column.number in columns]

    def _examine(self, rows: _Rows, stayed: Values, doubles: Values) -> None:
        """Show the watched columns their rows, beside all that is known of each."""
        watched = list(zip(self._choice.watched, rows.codes, strict=True))
        if not any(one.judged for one, _ in watched):
            return
        context = np.zeros(len(stayed), np.uint64)
        # The same columns in every chunk, though a label's effects come only in some.
        flagged = [rows.effects[column.number] for column in self._choice.flags]
        for values in (rows.states, rows.bases, rows.levels, doubles, stayed, *flagged):
            if values is not None:
                context = context * _KNOWN_VALUES + values.astype(np.uint8)
        for one, codes in watched:
            if not one.judged:
                context = context * _LABEL_CODES + codes
        pulses = np.arange(len(stayed)) if rows.numbers is None else rows.numbers
        invalid = _having(Effect.INVALID, rows) & ~_having(Effect.LOST, rows) & ~stayed
        known = Known(context, pulses, stayed & ~doubles, doubles, invalid)
        for one, codes in watched:
            one.note(codes, known)

    def _refuse_unknown(self, complete: bool) -> None:
        choice, names = self._choice, self._table.names
        suspects = [one for one in choice.watched if one.is_suspect(complete, self._live)]
        found = sorted({*(one.column.number for one in suspects), *choice.with_levels})
        if found and not self._reading.bits_alone:
            raise _unknown(self._table.file, names, found)
        if found and complete:
            cause = f"column {listed(names, found)} may hold bases, intensities or flags"
            choice.left_out.append((cause, "bases"))

    def _note_used(self, column: int) -> None:
        if (name := label(self._table.names, column)) in self.tally.unused:
            self.tally.unused.remove(name)

    def _public_with_laser(self, source: str) -> InputError:
        return InputError(
            f"{self._table.file} sets rows apart in {source}, but the bound for a laser needs "
            "every detection, whatever its intensity. Give a record of which nothing was made "
            "public, without that column."
        )


def _unknown(file: str, names: list[str], columns: list[int]) -> InputError:
    subject = f"column {listed(names, columns)} changes among a few values and follows"
    if columns[1:]:
        subject = f"the columns {listed(names, columns)} each change among a few values and follow"
    detectors = ""
    if sum(names_a_detector(names[column]) for column in columns) > 1:
        detectors = " --states names the columns of detectors, in the order H, V, D, A."
    name = names[columns[0]] or str(columns[0] + 1)
    return unknown_meaning(file, name, f"{subject} from no other", detectors)


def _having(effect: Effect, rows: _Rows) -> Values:
    marked = np.zeros(len(rows.states), bool)
    for effects in rows.effects.values():
        marked |= effects == effect
    return marked


def _marks(marked: Values) -> Bits | None:
    return Bits.from_array(marked) if marked.any() else None


def _tosses(count: int) -> Values:
    return np.frombuffer(os.urandom(count), np.uint8) & 1


def _of_detectors(clicks: list[Values]) -> Values:
    fired = sum(click << index for index, click in enumerate(clicks))
    states = np.full(16, DOUBLE, np.uint8)
    states[[0, 1, 2, 4, 8]] = LOST, 0, 1, 2, 3
    found: Values = states[fired]
    return found


def _bases_of(states: Values, clicks: list[Values]) -> Values:
    """Each state's basis. A double click has that of its detectors, or else none."""
    bases: Values = np.where(states < LOST, states >> 1, np.uint8(LOST))
    if clicks[1:]:
        doubles = np.flatnonzero(states == DOUBLE)
        first, second = (clicks[i][doubles] | clicks[i + 1][doubles] for i in (0, 2))
        bases[doubles] = np.where(first & second, LOST, second)
    return bases
