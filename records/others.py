"""What becomes of each column beside a side's bits, bases and intensities."""

import re

import numpy as np

from ..protocol.errors import InputError
from ..protocol.left_out import Reason
from . import flags, harmless, labels, lengths, peer, unused
from .choice import Choice
from .columns import Column, label
from .flags import RENAME, Effect
from .header import Header
from .meanings import (
    Meaning,
    counts_photons,
    names_a_detector,
    names_a_value,
    names_bases,
    names_eves_doings,
    names_public_rows,
    names_pulses,
    reason_of,
    spaced,
)
from .numbering import skips_pulses
from .unused import Watched, WatchedForGaps

_FLAGS = Meaning.ARRIVED, Meaning.SPOILT, Meaning.DOUBLE, Meaning.MATCH
_SIFTING_FLAG = re.compile(r"(?:is |was )?sift(?:ed|ing)?(?: (?:flag|mask|ok))?")
_KEY_PLACE = re.compile(r"\b(?:key|final|secret) (?:bit )?(?:index|idx|pos(?:ition)?|no|number)\b")
_COUNTER = re.compile(r"\bsample\b")  # which may just count the rows
_LEAST_FILLER_SHARE = 0.1
_MADE_FROM_KEY = re.compile(r"sift|final|secret")
_PUBLIC_ONLY: dict[str, Effect] = {
    word: effect for word, effect in flags.label_effects().items() if effect is Effect.PUBLIC
}


def assign_others(header: Header, choice: Choice) -> None:
    """Make each remaining column a flag, the pulse numbers, or one that is watched or unused."""
    _Others(header, choice).assign()


class _Others:
    def __init__(self, header: Header, choice: Choice) -> None:
        self.header, self.choice, self.table = header, choice, header.table
        self.names, self.first = header.names, choice.values[0].number
        self.has_bases = choice.has_states or choice.bases is not None
        self.side = header.sides[self.first] or header.reading.side
        self.sided = {"alice", "bob"} <= set(header.sides)
        self.unknown: list[int] = []

    def assign(self) -> None:
        header, choice = self.header, self.choice
        chosen = [*choice.values, choice.bases, choice.levels]
        taken = {column.number for column in chosen if column}
        for column in taken & (header.ignored | header.left_out.keys()):
            raise self._in_use(column)
        rest = [column for column in range(len(self.names)) if column not in taken]
        self._choose_numbers(rest)
        for column in rest:
            if choice.numbers is None or column != choice.numbers.number:
                self._assign(column)
        self._watch_unknown()
        for column in header.left_out.keys() - {one.column.number for one in choice.watched}:
            raise header.error(
                f"has no label for each row in column {label(self.names, column)}, so --leave-out "
                "cannot be given for it. Add a column that marks the rows"
            )
        used = taken | {one.number for one in (*choice.flags, choice.numbers) if one}
        choice.unused = [
            column
            for column in rest
            if column not in used and (self.names[column] or any(self.table.cells[column]))
        ]

    def _choose_numbers(self, rest: list[int]) -> None:
        header = self.header
        found = [
            column
            for column in rest
            if header.meanings[column] is Meaning.NUMBER
            and column not in header.ignored
            and header.fits(column, self.first)
            and not self._is_theirs(column)
        ]
        if found and not header.reading.bits_alone:
            # Beside `pulse`, an `index` only counts the rows.
            column = max(found, key=lambda column: names_pulses(self.names[column]))
            self.choice.numbers = Column(column, None, "the number of a pulse")

    def _assign(self, column: int) -> None:
        header, choice = self.header, self.choice
        name, cells, meaning = self.names[column], self.table.cells[column], header.meanings[column]
        if not header.has_length_of(column, self.first):
            self._other_length(column)
        elif names_eves_doings(name) and column not in header.left_out:
            pass  # that shows in the errors
        elif header.reading.bits_alone and meaning not in (None, Meaning.NUMBER, Meaning.TIME):
            self._explain(column)
        elif meaning is Meaning.SPOILT and header.has_flag_labels(column):
            self._watch(column, judged=not self._is_theirs(column))
        elif meaning is Meaning.MATCH and column in header.left_out:
            self._watch(column)
        elif meaning in _FLAGS and self._is_obeyed(column):
            assert meaning
            flag = flags.flag_column(column, name, cells, meaning, self.has_bases)
            if flag and (column in header.ignored or column in header.left_out):
                raise self._in_use(column)
            if flag:
                choice.flags.append(flag)
            else:
                self._watch(column)
        elif meaning is Meaning.STATE and not (self.has_bases or self._is_theirs(column)):
            raise header.error(
                f"has no bases for these bits, while {header.holds(column)}. Name it with --column"
            )
        elif self._is_known(column):
            self._explain(column)
        elif self._is_sifting_flag(column):
            choice.flags.append(flags.doubt_column(column))
        else:
            choice.timed |= meaning is Meaning.TIME and not self._is_theirs(column)
            self.unknown.append(column)

    def _other_length(self, column: int) -> None:
        header = self.header
        shows = lengths.what_it_shows(header, column, self.first, self.has_bases)
        is_flag = header.meanings[column] in _FLAGS and header.fits(column, self.first)
        if is_flag and self._is_obeyed(column):
            shows = "which rows are no key"
        if shows and column not in header.ignored:
            raise header.error(
                f"seems to give in {label(self.names, column)} {shows}, but not with a value for "
                "each row. Save it with one for each row. If it says nothing about these rows, "
                f"give --ignore-column {column + 1}"
            )

    def _is_theirs(self, column: int) -> bool:
        return self.sided and self.header.sides[column] not in (None, self.side)

    def _is_obeyed(self, column: int) -> bool:
        """A flag of the other side is left to it, but what is public is so for both."""
        if not self._is_theirs(column):
            return True
        meaning, name = self.header.meanings[column], self.names[column]
        if meaning is Meaning.MATCH:
            return self.has_bases
        return meaning is Meaning.SPOILT and reason_of(name) is Reason.PUBLIC

    def _is_known(self, column: int) -> bool:
        """Whether it holds a side's bases, states, flags or bits, or a laser's intensities."""
        meaning = self.header.meanings[column]
        if meaning is Meaning.INTENSITY and self.choice.levels is None:
            if column in self.header.ignored and self.header.reading.side != "bob":
                raise self._in_use(column)
            return True  # the record is marked as a laser's
        if meaning is Meaning.INTENSITY:
            return counts_photons(self.names[column], self.header.seen[column])
        if meaning is Meaning.BASIS:  # a second `setting` may be any other choice
            are_digits = self.header.seen[column] - labels.LOST_MARKS <= {"0", "1"}
            return names_bases(self.names[column]) or self._is_theirs(column) or not are_digits
        if meaning in _FLAGS:
            return True
        if self.header.sides[column] != "eve" and self._holds_their_values(column):
            self.choice.theirs.append(column)
            return True
        return False

    def _is_sifting_flag(self, column: int) -> bool:
        """Whether it says which rows were sifted. Alone, such a column would be the bits."""
        header = self.header
        if not self.has_bases or column in header.ignored or column in header.left_out:
            return False
        are_flags = all(labels.flag_of(label) is not None for label in header.seen[column])
        return are_flags and bool(_SIFTING_FLAG.fullmatch(spaced(self.names[column])))

    def _holds_their_values(self, column: int) -> bool:
        header, name = self.header, self.names[column]
        whose, meaning = header.sides[column], header.meanings[column]
        is_other = whose is not None and self.side is not None and whose != self.side
        if meaning is Meaning.STATE or header.is_coded(column):
            return is_other
        if meaning or not labels.are_bits(header.seen[column] - header.lost):
            return False
        if is_other:
            is_bare = len(spaced(name)) > 1 and " " not in spaced(name) and self.sided
            return names_a_value(name) or names_a_detector(name) or is_bare
        if whose or not {*header.sides} & {"alice", "bob"}:
            return False
        if self.choice.values[1:]:  # this side has the detectors
            return self.side == "bob" and names_a_value(name)
        return self.side == "alice" and names_a_detector(name)

    def _watch_unknown(self) -> None:
        header, choice, cells = self.header, self.choice, self.table.cells
        # With no word from the user or the header, both sides may have taken the same column.
        is_settled = header.reading.column is not None or header.sides[self.first] is not None
        bits, bases = self._their_unnamed() if is_settled else ([], [])
        choice.theirs += bits
        suspects = []
        for column in self.unknown:
            if column in bits or column in bases:
                self._explain(column)
            elif column in header.left_out:
                self._watch(column)
            elif column not in header.ignored:
                self._watch_labels_and_gaps(column)
                suspects.append(column)
        known = [one.number for one in (*choice.values, choice.bases, choice.levels) if one]
        known += [one.number for one in choice.flags]
        known += [one.column.number for one in choice.watched if not one.judged]
        contexts = list(zip(*(cells[column] for column in known), strict=False))
        choice.with_levels = [
            column
            for column in suspects
            if len(header.seen[column]) > harmless.FEW_LABELS
            and header.meanings[column] is not Meaning.TIME
            and harmless.has_levels(cells[column][: len(contexts)], contexts)
        ]
        choice.detectors = [
            column
            for column in suspects
            if names_a_detector(self.names[column])
            and labels.are_bits(header.seen[column])
            and not self._is_theirs(column)
        ]
        self._choose_counter(suspects)
        self._note_shared()

    def _choose_counter(self, columns: list[int]) -> None:
        """Where no number shows the lost pulses, a clock may, and a loop would repeat in that."""
        cells, numbers = self.table.cells, self.choice.numbers
        if numbers is None or not skips_pulses(cells[numbers.number]):
            column = next((column for column in columns if skips_pulses(cells[column])), None)
            if column is not None and not self.header.reading.bits_alone:
                self.choice.counter = Column(column, None, "a count", optional=True)

    def _watch_labels_and_gaps(self, column: int) -> None:
        """Of many values, only a word such as `test` can tell, or a gap under such a name."""
        name, cells, found = self.names[column], self.table.cells[column], self.header.seen[column]
        if len(found) <= harmless.MOST_LABELS or found & flags.label_effects().keys():
            self._watch(column)
        if (gaps := _telling_gaps(name, cells)) is not None:
            self.choice.watched.append(WatchedForGaps(column, name, gaps))

    def _their_unnamed(self) -> tuple[list[int], list[int]]:
        choice, cells = self.choice, self.table.cells
        if choice.values[1:] or choice.theirs:
            return [], []
        states = peer.first_values(choice.values[0], cells[self.first])
        bits = np.where(states < labels.LOST, states & 1, labels.LOST)
        bases = states >> 1 if choice.has_states else None
        if choice.bases and len(cells[choice.bases.number]) == len(states):
            bases = peer.first_values(choice.bases, cells[choice.bases.number])
        candidates = {
            column: cells[column]
            for column in self.unknown
            if not (_MADE_FROM_KEY.search(spaced(self.names[column])) and "" in cells[column])
        }
        return peer.find(bits, bases, candidates)

    def _note_shared(self) -> None:
        """Two daemons that read the same column would see no errors, whatever Eve had done."""
        header, cells = self.header, self.table.cells
        side = header.reading.side
        if side is None or header.sides[self.first] == side:
            return
        rivals = [column for column in self.choice.theirs if cells[column] != cells[self.first]]
        if rivals or (self.sided and not self.choice.theirs):
            self.choice.maybe_theirs = (
                f"{side.title()} reads column {label(self.names, self.first)} of a table that "
                "holds both sides, so both may have read the same bits. Give each side its own "
                "column"
            )

    def _watch(self, column: int, judged: bool = True) -> None:
        header = self.header
        named = [*map(unused.shortened, header.left_out.get(column, ()))]
        if header.reading.bits_alone:
            effects = {}
        elif self._is_theirs(column) and not named:
            effects = _PUBLIC_ONLY
        else:
            effects = flags.label_effects(named)
        judged = judged and column not in header.ignored
        watched = Watched(column, self.names[column], effects, judged)
        watched.expect([*named, *header.seen[column]])
        self.choice.watched.append(watched)

    def _explain(self, column: int) -> None:
        """Read a column that is known, and that others may follow from."""
        if column in self.header.left_out:
            self._watch(column, judged=False)
        elif len(self.header.seen[column]) <= harmless.MOST_LABELS:
            self.choice.watched.append(Watched(column, self.names[column], _PUBLIC_ONLY, False))

    def _in_use(self, column: int) -> InputError:
        option = "--ignore-column" if column in self.header.ignored else "--leave-out"
        return self.header.error(
            f"needs its column {label(self.names, column)} for the key, by its name or its labels, "
            f"so {option} cannot be given for it. {RENAME}"
        )


def _telling_gaps(name: str, cells: list[str]) -> set[str] | None:
    """The labels that stand for no value, if by its name a value marks a row as public or key."""
    if not (names_public_rows(name) or _KEY_PLACE.search(spaced(name))):
        return None
    if not _COUNTER.search(spaced(name)):
        return labels.LOST_MARKS | {"0"}
    found = [*map(labels.bare, cells)]
    if found.count("0") > _LEAST_FILLER_SHARE * len(found):
        return labels.LOST_MARKS | {"0"}
    return labels.LOST_MARKS if labels.LOST_MARKS.intersection(found) else None
