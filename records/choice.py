"""Which columns hold this side's bits, bases and intensities. What is not settled is refused."""

import itertools
import re
from dataclasses import dataclass, field

from . import labels
from .base import printable
from .columns import SAMPLE_ROWS, Column, label, listed, plain_name
from .flags import RENAME
from .header import Header
from .meanings import (
    DETECTOR,
    Meaning,
    counts_photons,
    intensity_labels,
    names_a_stretch,
    names_a_value,
    names_bases,
    side_of,
    spaced,
    speaks_of_laser,
)
from .unused import Watched

_NEVER_KEY = re.compile(r"^(index|idx|unnamed: 0)$")
_SELDOM_KEY = re.compile(r"flag|error|correct")
_NEEDS = dict.fromkeys([Meaning.BASIS, Meaning.STATE, Meaning.MATCH], "bases")
_NEEDS[Meaning.INTENSITY] = "min_entropy"
_MARKS_REMEDY = (
    "name a lost pulse's mark with --lost. A double click is not lost: write `double` for it"
)
STATES_REMEDY = "Give the codes with --states, in the order H, V, D, A, as in --states 0,1,2,3"
TIME_TAGS = (
    "time tags, which must first be matched into coincidences, or to the pulses of a clock. Do "
    "that with the time tagger's software, and give a row for each pair or a column `pulse`"
)


@dataclass
class Choice:
    values: list[Column]  # one of bits or states, or one for each detector
    has_states: bool  # whether those give the bases too
    bases: Column | None = None
    levels: Column | None = None
    numbers: Column | None = None
    counter: Column | None = None  # without a meaning, but it may count pulses or their time
    flags: list[Column] = field(default_factory=list)  # each gives an Effect
    watched: list[Watched] = field(default_factory=list)
    with_levels: list[int] = field(default_factory=list)  # measured, and like a switched choice
    theirs: list[int] = field(default_factory=list)  # with the other side's bits or states
    detectors: list[int] = field(default_factory=list)  # watched, beside a column of bits
    unused: list[int] = field(default_factory=list)
    laser: str | None = None
    intensity_labels: frozenset[str | float] = frozenset()
    timed: bool = False
    maybe_theirs: str | None = None
    left_out: list[tuple[str, str]] = field(default_factory=list)


def choose(header: Header) -> Choice:
    """The columns of this side's bits, bases and intensities."""
    return _Chooser(header).choose()


class _Chooser:
    def __init__(self, header: Header) -> None:
        self.header, self.table, self.reading = header, header.table, header.reading
        self.names, self.seen, self.sides = header.names, header.seen, header.sides
        self.meanings, self.codes, self.lost = header.meanings, header.codes, header.lost
        self.bases, self.levels = header.bases, header.levels

    def choose(self) -> Choice:
        header = self.header
        if header.values is not None and header.values == self.bases:
            raise self.header.error(
                "has --column and --basis-column as the same column. Bases are made public, so "
                "name two different ones"
            )
        choice = self._detectors() or self._values(header.values)
        first = choice.values[0].number
        others = {
            column: meaning
            for column, meaning in enumerate(self.meanings)
            if meaning
            and column not in [value.number for value in choice.values]
            and (header.fits(column, first) or meaning is Meaning.INTENSITY)
        }
        if self.reading.bits_alone:
            choice.left_out += [
                (self.header.holds(column), _NEEDS.get(meaning, ""))
                for column, meaning in others.items()
                if meaning not in (Meaning.NUMBER, Meaning.TIME)
            ]
            return choice
        if not choice.has_states:
            side = self.sides[first] or self.reading.side
            choice.bases = self._bases([c for c in others if others[c] is Meaning.BASIS], side)
        self._laser(choice, [column for column in others if others[column] is Meaning.INTENSITY])
        return choice

    def _values(self, column: int | None) -> Choice:
        column = self._only_candidate() if column is None else column
        found, meaning = self.seen[column], self.meanings[column]
        if meaning not in (None, Meaning.STATE):
            if not self.reading.bits_alone:
                raise self.header.error(
                    f"has no secret bits where {self.header.holds(column)}. Give --column the "
                    f"column of bits. {RENAME}"
                )
            bits = Column(column, labels.bit_of, "a bit (0, 1, True or False)")
            return Choice([bits], False, left_out=[(self.header.holds(column), "")])
        codes = self.codes if self.header.is_coded(column) else labels.alphabet(found) or ["0", "1"]
        if self.reading.bits_alone and len(codes) == 2:
            return Choice([Column(column, labels.bit_of, "a bit (0, 1, True or False)")], False)
        kind = "a bit" if len(codes) == 2 else "a state"
        remedy = f"Mend it, or {_MARKS_REMEDY}. {STATES_REMEDY}"
        expected = f"{kind} ({', '.join(codes)}) or the mark of a lost pulse"
        choice = Choice(
            [Column(column, labels.parser(codes, self.lost), expected, remedy)], len(codes) == 4
        )
        if {*codes} == {"10", "01"} and "11" in self.lost:
            choice.laser = "time bins with decoy sequences"
        return choice

    def _only_candidate(self) -> int:
        free = [
            column
            for column, name in enumerate(self.names)
            if self.meanings[column] in (None, Meaning.STATE)
            and column != self.bases
            and column not in self.header.ignored
            and column not in self.header.left_out
            and self.sides[column] != "eve"
            and not _NEVER_KEY.search(plain_name(name))
        ]
        free = [column for column in free if not self._numbers_runs(column)] or free
        states = [c for c in free if self.meanings[c] is Meaning.STATE or self.header.is_coded(c)]
        bits = [column for column in free if column not in states and self._holds_bits(column)]
        if any(self.names) and not self.names[0] and len(bits) > 1 and bits[0] == 0:
            del bits[0]
        own = [
            c for c in (*bits, *states) if self.reading.side and self.sides[c] == self.reading.side
        ]
        bits, states = ([c for c in found if not own or c in own] for found in (bits, states))
        has_bases = Meaning.BASIS in self.meanings or self.bases is not None
        found = states if states and (self.codes or not (bits and has_bases)) else bits
        named = [column for column in found if names_a_value(self.names[column])]
        if len(named) == 1 and len(self.table.cells[named[0]]) >= SAMPLE_ROWS // 2:
            found = named  # there are enough rows to examine the others as having no meaning
        if len(found) == 1 and not _SELDOM_KEY.search(plain_name(self.names[found[0]])):
            return self._not_the_peers(found[0])
        if len(found) > 1:
            # Under a header, some columns are surely not key, and may be public.
            whole = (
                "" if any(self.names) else ". If every value is key, row by row, give --format text"
            )
            raise self.header.error(
                f"has several columns that could be the key: {listed(self.names, found)}. Name one "
                f"with --column, and with --basis-column the bases if it has any{whole}"
            )
        if Meaning.TIME in self.meanings and Meaning.NUMBER not in self.meanings:
            raise self.header.error(f"holds {TIME_TAGS}")
        coded = [column for column in free if 2 <= len(self.seen[column] - labels.LOST_MARKS) <= 6]
        if len(coded) == 1 and has_bases and len(marks := self.seen[coded[0]] - {"0", "1"}) == 1:
            raise self.header.error(
                f"has the code {printable(marks.pop()[:20])} among the bits in column "
                f"{listed(self.names, coded)}. Say what it is: {_MARKS_REMEDY}"
            )
        if coded:
            where = f" in column {listed(self.names, coded)}" * (len(self.names) > 1)
            raise self.header.error(
                f"has no column of bits, but codes{where} that may be states. {STATES_REMEDY}; two "
                "codes are the bits 0 and 1, and --lost names a mark for a lost pulse. Another "
                "column can be named with --column"
            )
        every = listed(self.names, range(len(self.names)))
        raise self.header.error(
            f"has no column that is plainly the key among {every}. Name one with --column"
        )

    def _numbers_runs(self, column: int) -> bool:
        """Whether it is a count of runs or frames, which may begin with 0 and 1."""
        name, cells = self.names[column], self.table.cells[column]
        is_slow = sum(a != b for a, b in itertools.pairwise(cells)) < len(self.seen[column])
        return names_a_stretch(name) and not names_a_value(name) and is_slow

    def _not_the_peers(self, column: int) -> int:
        """Two daemons that read the same column would see no errors, whatever Eve had done."""
        side = self.reading.side
        named = side_of(spaced(self.names[column]).replace("meas", ""))  # Alice may measure too
        if side and named not in (None, side) and side in self.sides:
            ours = [c for c, whose in enumerate(self.sides) if whose == side]
            raise self.header.error(
                f"has the other side's bits in column {label(self.names, column)}, and none that "
                f"are plainly {side.title()}'s among {listed(self.names, ours)}. Name them with "
                f"--column, or rename their column `{side}_bit`"
            )
        return column

    def _holds_bits(self, column: int) -> bool:
        """A column with some faulty cells counts, so that a fault never changes the choice."""
        lost = labels.LOST_MARKS | labels.DOUBLE_MARKS | self.lost
        cells = [cell for cell in self.table.cells[column] if labels.bare(cell) not in lost]
        if not cells:  # so few pulses arrive that the first rows have none
            return names_a_value(self.names[column])
        bits = sum(labels.bit_of(cell) is not None for cell in cells)
        few_codes = len(cells) > 20 and self.seen[column] - lost <= {*"0123456789"}
        counts_rows = len(cells) > 2 and len(set(cells)) == len(cells)
        return bits >= (0.97 if few_codes else 0.5) * len(cells) and not counts_rows

    def _detectors(self) -> Choice | None:
        """A column for each detector, named after its state or its number."""
        found = {
            column: match[1]
            for column, name in enumerate(self.names)
            if (match := DETECTOR.fullmatch(spaced(name)))
            and self.seen[column] <= {"0", "1", "true", "false", ""}
            and column not in self.header.ignored
            and not names_a_value(name)
        }
        by_name = {labels.bare(name): column for column, name in enumerate(self.names)}
        by_end = {end: column for column, end in found.items()}
        numbered = {end: c for end, c in by_end.items() if end.isdecimal() and end != self.names[c]}
        own_values = any(
            names_a_value(name) and self.sides[c] in (None, self.reading.side)
            for c, name in enumerate(self.names)
        )
        are_stated = {*self.codes} <= (by_name | numbered).keys() and len(found) > 1
        are_stated &= bool(self.codes)
        if are_stated and self.reading.side == "bob" and {*self.codes} <= by_name.keys():
            # A column of bits beside the detectors that he names is Alice's.
            if self.header.values is not None:
                raise self.header.error(
                    "cannot be read for Bob both from the detectors that --states names and from "
                    "the column that --column names. Leave out --column"
                )
        elif own_values or self.reading.bits_alone or self.header.values is not None:
            return None
        if are_stated:
            columns = [(by_name | numbered)[code] for code in self.codes]
        elif (codes := labels.alphabet({*by_end})) and {*codes} <= by_end.keys():
            columns = [by_end[code] for code in codes]
        elif numbered.keys() == {"0", "1"} and Meaning.BASIS in self.meanings:
            columns = [numbered["0"], numbered["1"]]
        elif len(numbered) in (2, 4):
            example = ",".join(self.names[column] for column in numbered.values())
            order = "H, V, D, A" if len(numbered) == 4 else "of the bits 0 and 1"
            raise self.header.error(
                "seems to have a column for each detector, but the state of each is not known. "
                f"Give their names in the order {order}, as in --states {example}; or name a "
                "column of bits with --column"
            )
        else:
            return None
        values = [
            Column(column, labels.click_of, "0 or 1, for a detector's click") for column in columns
        ]
        return Choice(values, has_states=len(columns) == 4)

    def _bases(self, found: list[int], side: str | None) -> Column | None:
        column = self.bases
        if column is None and len(found) > 1:
            ours = [column for column in found if side and self.sides[column] == side]
            if len(ours) != 1:
                raise self.header.error(
                    f"has several columns of bases: {listed(self.names, found)}. Name this side's "
                    "with --basis-column"
                )
            found = ours
        if column is None:
            column = next(iter(found), None)
        elif not (names_bases(self.names[column]) or self.meanings[column] is Meaning.BASIS) and (
            self.meanings[column] or names_a_value(self.names[column])
        ):
            raise self.header.error(
                f"has no bases in column {label(self.names, column)}, by its name, and bases "
                f"are made public. Check --basis-column. {RENAME}"
            )
        if column is None:
            return None
        given = labels.codes_of(self.reading.basis_labels)
        return Column(
            column,
            labels.basis_parser(self.seen[column], given, self.lost),
            "a basis like those before it (such as 0 or 1, Z or X, + or x, HV or DA)",
            "Mend it, or give the two labels with --basis-labels",
        )

    def _laser(self, choice: Choice, found: list[int]) -> None:
        header, names = self.header, self.reading.intensities
        if found:
            choice.laser = f"the column {label(self.names, found[0])}"
        elif speaks_of_laser(self.table.notes):
            choice.laser = "a title or a note that speaks of decoys or intensities"
        found = [column for column in found if column not in header.ignored]
        labelled = [c for c in found if not counts_photons(self.names[c], self.seen[c])]
        if self.levels is not None:
            labelled = [self.levels]
        elif names[1:]:
            labelled = labelled or found
        if names[1:] and len(labelled) != 1:
            raise header.error(
                f"has {'several columns' if labelled else 'no column'} of intensities. Name one "
                "with --intensity-column, or give --intensity-file"
            )
        if not labelled:
            return
        column = labelled[0]
        choice.intensity_labels = intensity_labels(self.names[column], self.seen[column])
        for other in found if names[1:] else ():  # a column `mu` beside the labels
            stated = intensity_labels(self.names[other], self.seen[other])
            choice.intensity_labels |= {one for one in stated if isinstance(one, float)}
        remedy = "Give --intensity once for each label in the column"
        if names[1:]:
            expected = f"one of the intensities that were stated ({', '.join(names)})"
            choice.levels = Column(column, labels.intensity_parser(names), expected, remedy)
        elif names:
            expected = "like those before it, though only one intensity was stated"
            choice.levels = Column(
                column, labels.constant_parser(), expected, f"{remedy}. {RENAME}"
            )
