"""Whether a column without a known meaning needs none, by how its labels follow one another.

One that changes among a few values, and follows from no other column, may be a basis, an
intensity or a flag.
"""

import itertools
import math
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from . import labels
from .columns import Values
from .meanings import (
    FLAG_LABELS,
    INTENSITY_LABELS,
    names_a_choice,
    names_a_measurement,
    names_a_stretch,
    names_a_time,
)

MOST_LABELS = 32  # a column with more is a time, a counter or a measurement
FEW_LABELS = 8
LEAST_ROWS = 200  # before a column is judged, unless the record is shorter
_MOST_NOTES, _ROWS_A_NOTE = 16, 1000  # rows with the same free text, and one in so many at most
_LEAST_STEPS = 4  # values of a counter or of a drift; a choice of the source has fewer
# The relative range of a measurement that only wavers. Two attenuations in dB may lie within 5%.
_FINE, _FINER = 0.05, 0.01
_LEAST_READING = 1000  # smaller whole numbers may be codes, however close they lie
_LEAST_TIME = 10**6  # a larger number is a time or an identifier, and no code
_RARE = 0.02  # the share of the rows that have the highest value of a noisy measurement

Counts = Mapping[str, int]  # rows, by label


class Course:
    """How a column's labels have followed one another."""

    def __init__(self) -> None:
        self.counts = np.zeros(MOST_LABELS, np.int64)
        self.changes = 0
        self.is_derived = True  # whether each context has had one label
        self.tells_context = True  # whether each label has had one context
        self.steps_by_one = True  # whether each change was to the next value, up or down
        self.counts_pulses = True  # whether it has kept step with the pulses' numbers
        self._last: int | None = None
        self._pairs: set[tuple[int, int]] = set()

    def add(
        self, codes: Values, context: Values, pulses: Values, values: Sequence[float | None]
    ) -> None:
        """Take some rows. `values` has the number that each code stands for, if any."""
        if not len(codes):
            return
        self.counts += np.bincount(codes, minlength=MOST_LABELS)
        before = np.append(np.uint8(codes[0] if self._last is None else self._last), codes[:-1])
        changed = np.flatnonzero(codes != before)
        self.changes, self._last = self.changes + len(changed), int(codes[-1])
        self._add_pairs(context * np.uint64(MOST_LABELS) + codes)
        if None in values:
            self.steps_by_one = self.counts_pulses = False
        elif len(changed) and (self.steps_by_one or self.counts_pulses):
            ranks = np.argsort(np.argsort(np.array(values)))
            steps = (ranks[codes[changed]] - ranks[before[changed]]) % len(values)
            self.steps_by_one &= bool(np.isin(steps, [1, len(values) - 1]).all())
            self.counts_pulses &= not np.any(np.diff(ranks[codes] - pulses) % len(values))

    def _add_pairs(self, pairs: Values) -> None:
        if self.is_derived or self.tells_context:
            self._pairs.update(divmod(pair, MOST_LABELS) for pair in _different(pairs))
            contexts, codes = zip(*self._pairs, strict=True)
            self.is_derived = len({*contexts}) == len(self._pairs)
            self.tells_context = len({*codes}) == len(self._pairs)


def _different(numbers: Values) -> list[int]:
    """Each number once. Small ones are counted, which is far quicker than sorting them."""
    if numbers.max() < len(numbers):
        return [*map(int, np.flatnonzero(np.bincount(numbers.view(np.int64))))]
    return [*map(int, np.unique(numbers))]


def is_suspect(name: str, codes: Mapping[str, int], course: Course, must_decide: bool) -> bool:
    """Whether the column may bear on secrecy. Unless we `must_decide`, later rows may clear it."""
    every = {label: int(course.counts[code]) for label, code in codes.items()}
    total = int(course.counts.sum())
    rows = {label: count for label, count in every.items() if not is_note(label, count, total)}
    if course.is_derived or len(rows) < 2 or _is_measured(name, rows, course):
        return False
    if course.changes < np.count_nonzero(course.counts):  # no label has come back
        # A counter shows itself only with its later values.
        return must_decide and _are_suspect_stretches(name, rows)
    if course.changes * LEAST_ROWS < course.counts.sum():  # it changes slowly
        return _are_suspect_settings(name, rows)
    return len(rows) <= FEW_LABELS or course.tells_context or _are_codes(rows)


def are_suspect_files(name: str, found: Sequence[str], may_go_on: bool) -> bool:
    """Whether labels that each hold for whole files, in this order, may bear on secrecy.

    While the files `may_go_on`, new numbers are taken for the start of a counter or a measurement.
    """
    different = {*found}
    values = [value for value in map(number, found) if value is not None]
    are_numbers = len(values) == len(found)
    if len(different) < 2 or (are_numbers and _wavers([*{*values}])):
        return False
    if len(different) < len(found):
        return _are_suspect_settings(name, different)
    if may_go_on and are_numbers and values != [1, 0] and not names_a_choice(name):
        return False
    return _are_suspect_stretches(name, different)


def has_levels(cells: list[str], contexts: Sequence[object]) -> bool:
    """Whether measured values jump among a few levels that do not follow from the contexts.

    A monitor's reading of each pulse does so, if the intensity or the basis is switched.
    """
    rows = [(value, row) for row, cell in enumerate(cells) if (value := number(cell)) is not None]
    if len(rows) < LEAST_ROWS // 2:
        return False
    values = np.array([value for value, _ in rows])
    ranked = np.sort(values)
    gaps = np.diff(ranked)
    cuts = np.flatnonzero(gaps > gaps.max() / 4)
    groups = np.split(ranked, cuts + 1)
    if not 2 <= len(groups) <= _LEAST_STEPS or min(map(len, groups)) < 3:
        return False
    if max(np.ptp(group) for group in groups) > gaps.max():
        return False
    levels = np.searchsorted(ranked[cuts], values).tolist()
    jumps = int(np.count_nonzero(np.diff(levels)))
    pairs = {(contexts[row], level) for (_, row), level in zip(rows, levels, strict=True)}
    return jumps > 2 * len(groups) and len(pairs) > len({context for context, _ in pairs})


def number(label: str) -> float | None:
    """The finite number that a label stands for, if any."""
    try:
        value = float(labels.bare(label).replace(",", "."))
    except ValueError:
        return None
    return value if math.isfinite(value) else None


def is_note(label: str, rows: int, of_rows: int) -> bool:
    """Whether a label stands in too few rows to matter. Only free text may stand in any."""
    is_text = number(label) is None and labels.flag_of(label) is None and len(label) > 1
    return rows <= (min(_MOST_NOTES, 3 + of_rows // _ROWS_A_NOTE) if is_text else 0)


def _by_value(rows: Counts) -> dict[float, int] | None:
    """The rows of each number, in rising order. None if a label is neither a number nor a gap."""
    found: dict[float, int] = {}
    for label, count in rows.items():
        if (value := number(label)) is not None:
            found[value] = found.get(value, 0) + count
        elif label not in labels.LOST_MARKS:
            return None
    return dict(sorted(found.items()))


def _is_measured(name: str, rows: Counts, course: Course) -> bool:
    """Whether it is a measurement, or a counter that wraps around."""
    values = _by_value(rows)
    if values is None or values.keys() <= {0, 1}:
        return False
    if names_a_measurement(name) and not names_a_choice(name):
        return True
    if len(values) > _LEAST_STEPS and (names_a_time(name) or _has_thin_tails([*values.values()])):
        return True
    if any(number(label) is None for label in rows):  # its gaps may be a flag
        return False
    if len(values) >= _LEAST_STEPS and (course.steps_by_one or course.counts_pulses):
        return True
    return _wavers([*values])


def _has_thin_tails(counts: list[int]) -> bool:
    """Whether the counts rise to one peak and fall again, as those of noise do."""
    peak, rare = counts.index(max(counts)), _RARE * sum(counts)
    falling = [*itertools.pairwise(counts[peak:]), *itertools.pairwise(counts[peak::-1])]
    has_one_peak = all(outer <= max(inner, rare) for inner, outer in falling)
    return has_one_peak and max(counts[0], counts[-1]) < rare


def _wavers(values: Sequence[float]) -> bool:
    least, spread = min(map(abs, values)), max(values) - min(values)
    if any(value % 1 for value in values):
        return spread <= (_FINE if len(values) >= _LEAST_STEPS else _FINER) * least
    return least >= _LEAST_READING and spread < FEW_LABELS


def _are_codes(rows: Counts) -> bool:
    """Whether more than a few labels are words, or a few numbers with rare strays among them."""
    values = _by_value(rows)
    if values is None:
        return True
    commonest = sorted(values.values())[-_LEAST_STEPS:]
    return sum(commonest) > (1 - _RARE) * sum(values.values())


def _are_suspect_settings(name: str, found: Collection[str]) -> bool:
    """Whether labels that hold for long, and come back, are more than a setting or a drift."""
    if len(found) > FEW_LABELS or _is_setting(name, found):
        return False
    are_numbers = all(number(label) is not None for label in found)
    return names_a_choice(name) or not (are_numbers and len(found) >= _LEAST_STEPS)


def _are_suspect_stretches(name: str, found: Collection[str]) -> bool:
    """Whether labels that each hold for one stretch of rows are more than the names of runs."""
    if not _are_suspect_settings(name, found):
        return False
    if names_a_choice(name) or any(map(_telling_words, found)):
        return True
    values = sorted(value for value in map(number, found) if value is not None)
    if not values:
        return not all(any(map(str.isdigit, label)) for label in found)
    counts_up = values[-1] > 1 and all(b - a == 1 for a, b in itertools.pairwise(values))
    return len(values) < len(found) or not (counts_up or values[0] >= _LEAST_TIME)


def _is_setting(name: str, found: Collection[str]) -> bool:
    """Whether the name is of something that holds for a while, and no label says otherwise."""
    is_named = (names_a_stretch(name) or names_a_measurement(name)) and not names_a_choice(name)
    return is_named and len({*map(_telling_words, found)}) == 1


def _telling_words(label: str) -> frozenset[str]:
    """The words in a label that speak of an intensity or of public rows, as in `test_run`."""
    words = "".join(char if char.isalpha() else " " for char in label).split()
    return frozenset(words) & (INTENSITY_LABELS | FLAG_LABELS)
