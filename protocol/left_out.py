"""The ledger of the rows that were left out of a record, by reason."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from enum import Enum
from typing import Any

import numpy as np
from numpy.typing import NDArray

# Two counts for each value of a quantity: its rows that stayed, and those that were left out.
Split = NDArray[np.int64]
Values = NDArray[Any]


class Reason(Enum):
    """Why a row is left out. The value is the reason's name in the summary."""

    LOST = "lost"  # nothing was detected
    INVALID = "invalid"  # flagged, without saying why
    PUBLIC = "public"
    UNMATCHED = "unmatched"  # the other side has no row for the pulse


@dataclass(frozen=True, eq=False)
class LeftOut:
    """What one reason took of the rows that the reasons before it had left."""

    reason: Reason
    source: str  # such as a column, to follow "left out by"
    rows: int
    of_rows: int
    bits: Split
    bases: Split
    levels: Split
    detected: bool = False  # whether these rows were detections, and not just pulses

    def plus(self, other: "LeftOut") -> "LeftOut":
        return replace(
            self,
            rows=self.rows + other.rows,
            of_rows=self.of_rows + other.of_rows,
            bits=self.bits + other.bits,
            bases=self.bases + other.bases,
            levels=self.levels + other.levels,
            detected=self.detected or other.detected,
        )


Ledger = tuple[LeftOut, ...]


def merged(ledgers: Iterable[Ledger]) -> Ledger:
    """The sum of the ledgers. Slices of the same rows share an entry, which counts once."""
    sums: dict[tuple[Reason, str], LeftOut] = {}
    for entry in dict.fromkeys(entry for ledger in ledgers for entry in ledger):
        key = entry.reason, entry.source
        sums[key] = sums[key].plus(entry) if key in sums else entry
    return tuple(sums.values())


def split(values: Values | None, count: int, stayed: Values, left: Values) -> Split:
    """Count the two selections of rows by each value below `count`. Others count as unknown."""
    counts = np.zeros((2, count), np.int64)
    if values is not None:
        for value in range(count):
            has_it = values == value
            counts[:, value] = np.count_nonzero(has_it & stayed), np.count_nonzero(has_it & left)
    return counts
