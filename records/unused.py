"""The columns that have no known meaning. Each is read to its end, to see that it needs none.

One that changes among a few values, and follows from no other column, may be a basis, an
intensity or a flag.
"""

import itertools
import math
from collections.abc import Mapping, Sequence

import numpy as np

from . import labels
from .columns import MANY, Column, Values
from .flags import Effect
from .meanings import INTENSITY_LABELS, KEY_LABELS, names_a_measurement, names_a_stretch

MOST_LABELS = 32  # with more in its first rows, a column is not read at all
_FEW = 8
_LEAST_ROWS = 200  # before a column is judged, unless the record is shorter
_LABEL_BYTES = 24  # longer labels are told apart by their beginning
_MOST_NOTES = 3  # rows with the same free text
_LEAST_STEPS = 4  # values of a counter or of a drift; a choice of the source has fewer
_FINE = 0.05  # the relative range of a measurement that only wavers
_HARMLESS = "key"  # stands for all the labels that say that a row is good


class Watched:
    """A column that is read for its labels. These are numbered as they come."""

    def __init__(self, number: int, name: str, effects: Mapping[str, Effect], judged: bool) -> None:
        """Unless it is `judged`, it only explains the others, or the user has waived it."""
        self.name, self.judged, self._effects = name, judged, effects
        self.column = Column(number, self._code, "a label", optional=True)
        self.labels: dict[str, int] = {}
        self._has_many = False
        self._kept, self._all = _Course(), _Course()

    def effects(self, codes: Values) -> Values | None:
        """Each row's Effect, if any label so far has one."""
        table = np.zeros(256, np.uint8)
        table[: len(self.labels)] = [self._effects.get(label, 0) for label in self.labels]
        return table[codes] if table.any() else None

    def bits(self, codes: Values) -> Values:
        """Each row's bit, or LOST where its label is none."""
        table = np.full(256, labels.LOST, np.uint8)
        for label, code in self.labels.items():
            if (bit := labels.bit_of(label)) is not None:
                table[code] = bit
        found: Values = table[codes]
        return found

    def note(self, codes: Values, context: Values, pulses: Values, kept: Values) -> None:
        """Take some rows. `context` numbers each row's values in the columns that are known."""
        if self.judged and not self._has_many:
            values = [_number(label) for label in self.labels]
            self._all.add(codes, context, pulses, values)
            if len(self.labels) > 1:
                self._kept.add(codes[kept], context[kept], pulses[kept], values)
            else:
                self._kept.counts[0] += np.count_nonzero(kept)
                self._kept.last = 0 if self._kept.counts[0] else None

    def is_suspect(self, complete: bool, live: bool) -> bool:
        """Whether the rows so far show that the column may bear on secrecy."""
        # What differs only among the rows that are left out may mark double clicks.
        course = self._kept if np.count_nonzero(self._kept.counts) > 1 else self._all
        if self._has_many or course.is_derived:
            return False
        if not complete and self._all.counts.sum() < _LEAST_ROWS:
            return False
        found = self._without_notes(course)
        if not 2 <= len(found) <= _FEW or self._is_measured(found, course):
            return False
        if course.changes >= np.count_nonzero(course.counts):
            return True
        # Each value has one stretch of rows. A counter shows itself only with its later values.
        return (complete or live) and not self._numbers_stretches(found)

    def _code(self, cell: str) -> int:
        if self._has_many:
            return MANY
        label = shortened(labels.bare(cell))
        if label in KEY_LABELS and label not in self._effects:
            label = _HARMLESS
        if label not in self.labels and len(self.labels) == MOST_LABELS:
            self._has_many = True
            return MANY
        return self.labels.setdefault(label, len(self.labels))

    def _without_notes(self, course: "_Course") -> list[str]:
        found = []
        for label, code in self.labels.items():
            is_text = _number(label) is None and labels.flag_of(label) is None and len(label) > 1
            if course.counts[code] > (_MOST_NOTES if is_text else 0):
                found.append(label)
        return found

    def _is_measured(self, found: list[str], course: "_Course") -> bool:
        """Whether it is a measurement, or a counter that wraps around."""
        values = [value for value in map(_number, found) if value is not None]
        gaps = {label for label in found if label in labels.LOST_MARKS}
        if len(values) + len(gaps) < len(found) or {*values} <= {0, 1}:
            return False
        if names_a_measurement(self.name):
            return True
        if gaps:
            return False
        if len(values) >= _LEAST_STEPS and (course.steps_by_one or course.counts_pulses):
            return True
        is_fine = max(values) - min(values) <= _FINE * min(map(abs, values))
        return is_fine and any(value % 1 for value in values)

    def _numbers_stretches(self, found: list[str]) -> bool:
        """Whether labels that each have one stretch of rows name runs, files or times."""
        if INTENSITY_LABELS & {*found}:
            return False
        if names_a_stretch(self.name):
            return True
        values = [value for value in map(_number, found) if value is not None]
        if len(values) == len(found):
            rising = sorted(values)
            return rising[-1] > 1 and all(b - a == 1 for a, b in itertools.pairwise(rising))
        return not values and all(any(char.isdigit() for char in label) for label in found)


class _Course:
    """How a column's labels have followed one another."""

    def __init__(self) -> None:
        self.counts = np.zeros(MOST_LABELS, np.int64)
        self.changes = 0
        self.last: int | None = None
        self.is_derived = True  # whether each context has had one label
        self.steps_by_one = True  # whether each change was to the next value, up or down
        self.counts_pulses = True  # whether it has kept step with the pulses' numbers
        self._by_context: dict[int, int] = {}

    def add(
        self, codes: Values, context: Values, pulses: Values, values: Sequence[float | None]
    ) -> None:
        if not len(codes):
            return
        self.counts += np.bincount(codes, minlength=MOST_LABELS)
        before = np.append(np.uint8(codes[0] if self.last is None else self.last), codes[:-1])
        changed = np.flatnonzero(codes != before)
        self.changes, self.last = self.changes + len(changed), int(codes[-1])
        if self.is_derived:
            for pair in np.unique(context * np.uint64(256) + codes).tolist():
                if self._by_context.setdefault(pair >> 8, pair) != pair:
                    self.is_derived = False
                    break
        if None in values:
            self.steps_by_one = self.counts_pulses = False
        elif len(changed) and (self.steps_by_one or self.counts_pulses):
            ranks = np.argsort(np.argsort(np.array(values)))
            steps = (ranks[codes[changed]] - ranks[before[changed]]) % len(values)
            self.steps_by_one &= bool(np.isin(steps, [1, len(values) - 1]).all())
            self.counts_pulses &= not np.any(np.diff(ranks[codes] - pulses) % len(values))


def shortened(label: str) -> str:
    """As much of a label as tells it from others."""
    return label.encode(errors="replace")[:_LABEL_BYTES].decode(errors="ignore")


def has_levels(cells: list[str], contexts: Sequence[object]) -> bool:
    """Whether measured values jump among a few levels that do not follow from the contexts.

    A monitor's reading of each pulse does so, if the intensity or the basis is switched.
    """
    rows = [(value, row) for row, cell in enumerate(cells) if (value := _number(cell)) is not None]
    if len(rows) < _LEAST_ROWS // 2:
        return False
    values = np.array([value for value, _ in rows])
    ranked = np.sort(values)
    gaps = np.diff(ranked)
    cuts = np.flatnonzero(gaps > gaps.max() / 8)
    groups = np.split(ranked, cuts + 1)
    if not 2 <= len(groups) <= _LEAST_STEPS or min(map(len, groups)) < 3:
        return False
    if max(np.ptp(group) for group in groups) > gaps.max():
        return False
    levels = np.searchsorted(ranked[cuts], values).tolist()
    jumps = int(np.count_nonzero(np.diff(levels)))
    pairs = {(contexts[row], level) for (_, row), level in zip(rows, levels, strict=True)}
    return jumps > 2 * len(groups) and len(pairs) > len({context for context, _ in pairs})


def _number(label: str) -> float | None:
    try:
        value = float(labels.bare(label).replace(",", "."))
    except ValueError:
        return None
    return value if math.isfinite(value) else None
