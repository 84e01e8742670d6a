"""Which columns of a table hold the other side's bits and bases, where no name says so.

They show by how they agree with this side's in the first rows.
"""

from collections.abc import Mapping

import numpy as np

from . import labels
from .columns import Column, Values

_LEAST_CORRELATION = 0.3  # unsifted bits have 0.5, less the errors
_LEAST_DEVIATIONS = 4.5


def first_values(column: Column, cells: list[str]) -> Values:
    """A chosen column's first rows, with LOST for a cell that it does not know."""
    assert column.parse
    known = {cell: column.parse(cell) for cell in set(cells)}
    return np.array([labels.LOST if known[cell] is None else known[cell] for cell in cells], int)


def find(
    bits: Values, bases: Values | None, cells: Mapping[int, list[str]]
) -> tuple[list[int], list[int]]:
    """Among the columns in `cells`, those with the other side's bits and those with its bases."""
    binary = {
        column: _binary(sample, len(bits))
        for column, sample in cells.items()
        if len(labels.seen(sample) - labels.LOST_MARKS - labels.DOUBLE_WORDS) == 2
    }
    selections = [bits < 2] if bases is None else [bits < 2, bases == 0, bases == 1]
    theirs = [
        column
        for column, values in binary.items()
        if any(_correlated(bits[rows], values[rows]) for rows in selections)
    ]
    # Any further one is a copy, which may mark the rows that were made public by its gaps.
    theirs = sorted(theirs, key=lambda column: np.count_nonzero(binary[column] == labels.LOST))[:1]
    if bases is None or not theirs:
        return theirs, []
    # The bits agree where the bases do.
    errors = _differences(bits, binary[theirs[0]])
    return theirs, [
        column
        for column, values in binary.items()
        if column not in theirs and _correlated(errors, _differences(bases, values))
    ]


def _binary(cells: list[str], rows: int) -> Values:
    """0 and 1 for a column's two labels, and LOST for anything else."""
    pair = sorted(labels.seen(cells) - labels.LOST_MARKS - labels.DOUBLE_WORDS)
    found = [labels.bare(cell) for cell in cells[:rows]]
    values = [pair.index(label) if label in pair else labels.LOST for label in found]
    return np.array(values + [labels.LOST] * (rows - len(values)))


def _differences(first: Values, second: Values) -> Values:
    return np.where((first < 2) & (second < 2), first ^ second, labels.LOST)


def _correlated(first: Values, second: Values) -> bool:
    both = (first < 2) & (second < 2)
    first, second = first[both], second[both]
    if not (len(first) and first.std() and second.std()):
        return False
    correlation = abs(float(np.corrcoef(first, second)[0, 1]))
    return correlation > max(_LEAST_CORRELATION, _LEAST_DEVIATIONS / len(first) ** 0.5)
