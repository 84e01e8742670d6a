"""The columns that have no known meaning. Each is read to its end, to see that it needs none."""

import copy
import re
import shlex
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from ..protocol.errors import InputError
from . import harmless, labels
from .base import printable
from .columns import MANY, Column, Values
from .flags import Effect
from .harmless import LEAST_ROWS, MOST_LABELS, Course
from .meanings import KEY_LABELS, names_single_clicks

_LABEL_BYTES = 24  # longer labels are told apart by their beginning
_HARMLESS = "key"  # stands for all the labels that say that a row is good
# A label's code is its place among the first labels, or this one plus its Effect.
_FURTHER = MOST_LABELS
_TWO_CLICKS = re.compile(r"^dc$|both|two|doub|multi|coinc")


class Known(NamedTuple):
    """What the columns with a meaning say of each of some rows."""

    context: Values  # a number for each combination of their values
    pulses: Values
    kept: Values  # without the double clicks
    doubles: Values
    invalid: Values  # left out by a flag that does not say why


class Watched:
    """A column that is read for its labels. These are numbered as they come."""

    def __init__(self, number: int, name: str, effects: Mapping[str, Effect], judged: bool) -> None:
        """Unless it is `judged`, it only explains the others, or the user has waived it."""
        self.name, self.judged, self._effects = name, judged, effects
        self.column = Column(number, self._code, "a label", optional=True)
        self._labels: dict[str, int] = {}
        self._has_many = self._has_effects = False
        self._acts_on_digits = any(map(_has_digits, effects))
        self._kept = self._all = Course()  # one and the same until a row is left out
        self._invalid, self._not_double = np.zeros((2, MOST_LABELS), np.int64)  # left out

    def expect(self, found: Collection[str]) -> None:
        """Take note of labels that are known to come, or that the user has named."""
        self._has_effects |= any(label in self._effects for label in found)

    def effects(self, codes: Values) -> Values | None:
        """Each row's Effect, if any of these rows has one."""
        if not self._has_effects:
            return None
        table = np.zeros(256, np.uint8)
        table[[_FURTHER + effect for effect in Effect]] = [*Effect]
        found: Values = table[codes]
        return found if found.any() else None

    def bits(self, codes: Values) -> Values:
        """Each row's bit, or LOST where its label is none."""
        table = np.full(256, labels.LOST, np.uint8)
        for label, code in self._labels.items():
            if (bit := labels.bit_of(label)) is not None:
                table[code] = bit
        found: Values = table[codes]
        return found

    def filled(self, codes: Values) -> Values:
        """Which rows have a value."""
        blank = [code for label, code in self._labels.items() if label in labels.LOST_MARKS]
        return ~np.isin(codes, blank)

    def note(self, codes: Values, known: Known) -> None:
        """Take some rows."""
        if not self.judged or self._has_many:
            return
        plain = codes < _FURTHER
        values = [harmless.number(label) for label in self._labels]
        left_out = plain & ~known.kept
        if self._kept is self._all and left_out.any():
            self._kept = copy.deepcopy(self._all)
        _add(self._all, plain, codes, known, values)
        if self._kept is not self._all:
            _add(self._kept, plain & known.kept, codes, known, values)
            self._not_double += np.bincount(codes[left_out & ~known.doubles], minlength=MOST_LABELS)
            self._invalid += np.bincount(codes[left_out & known.invalid], minlength=MOST_LABELS)

    def is_suspect(self, complete: bool, live: bool) -> bool:
        """Whether the rows so far show that the column may bear on secrecy."""
        if self._has_many or not (complete or self._all.counts.sum() >= LEAST_ROWS):
            return False
        if self._may_mark_doubles():
            return True
        course = self._all if self._tells_only_of_rows_left_out() else self._kept
        return harmless.is_suspect(self.name, self._labels, course, complete or live)

    @property
    def constant(self) -> str | None:
        """The one label of all the rows that were kept, if the column is judged and has one."""
        found = self._kept_labels()
        return found[0] if len(found) == 1 and not self._has_many else None

    def _kept_labels(self) -> list[str]:
        return [label for label, code in self._labels.items() if self._kept.counts[code]]

    def _may_mark_doubles(self) -> bool:
        """Whether rows that are left out have a label of their own, which may say two clicks."""
        if not self._kept.is_derived or self._kept.counts.sum() < LEAST_ROWS:
            return False
        fillers = set() if names_single_clicks(self.name) else labels.LOST_MARKS | {"0", "false"}
        counts_clicks = self._kept_labels() == ["1"]
        for label, code in self._labels.items():
            is_note = harmless.is_note(label, self._not_double[code], self._all.counts.sum())
            if self._kept.counts[code] or is_note or label in fillers:
                continue
            if self._invalid[code] or _TWO_CLICKS.search(label) or (counts_clicks and label == "2"):
                return True
        return False

    def _tells_only_of_rows_left_out(self) -> bool:
        in_kept = self._kept.counts > 0
        only_left_out = np.count_nonzero((self._all.counts > 0) & ~in_kept)
        return bool(in_kept.sum() <= 1 or (self._kept.is_derived and only_left_out > 1))

    def _label(self, cell: str) -> str:
        label = shortened(labels.bare(cell))
        return _HARMLESS if label in KEY_LABELS and label not in self._effects else label

    def _code(self, cell: str) -> int:
        label = self._label(cell)
        if label in self._effects:
            self._has_effects = True
            return _FURTHER + self._effects[label]
        if label in self._labels or len(self._labels) < MOST_LABELS:
            return self._labels.setdefault(label, len(self._labels))
        self._has_many = True
        if self._has_effects or self._acts_on_digits or not _has_digits(label):
            return _FURTHER
        return MANY  # among many numbers or times no word is expected, and the rest is not parsed


class WatchedForGaps(Watched):
    """A column of which it only matters whether a row has a value, as for times of disclosure."""

    def __init__(self, number: int, name: str, gaps: Collection[str]) -> None:
        super().__init__(number, name, {}, judged=True)
        self._gaps = gaps

    def _label(self, cell: str) -> str:
        return "empty" if labels.bare(cell) in self._gaps else "filled"


def _add(
    course: Course, marked: Values, codes: Values, known: Known, values: list[float | None]
) -> None:
    rows = slice(None) if marked.all() else marked
    course.add(codes[rows], known.context[rows], known.pulses[rows], values)


def unknown_meaning(file: str, name: str, finding: str, more_remedies: str = "") -> InputError:
    """The refusal of a column that may bear on secrecy. `name` is its name or its number."""
    name = shlex.quote(printable(name[:40]))
    return InputError(
        f"{file}: {printable(finding)}, as a basis, an intensity or a flag would. Give its meaning "
        f"with --basis-column or --intensity-column.{more_remedies} If it marks double clicks, "
        "write `double` for them, since they must stay. For other rows that are no key, give "
        f"--leave-out {name}=LABEL. If it has no bearing on secrecy, give --ignore-column {name}."
    )


def shortened(label: str) -> str:
    """As much of a label as tells it from others."""
    return label.encode(errors="replace")[:_LABEL_BYTES].decode(errors="ignore")


def _has_digits(label: str) -> bool:
    return any(map(str.isdigit, label))
