"""A whole record in memory, and the rows that two of them share."""

import hashlib
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .. import records
from ..alice import pairing
from ..protocol.detections import Detections
from ..protocol.errors import InputError
from ..protocol.laser import Laser
from ..protocol.link.messages import Extent, Listed
from ..protocol.losses import common_rows
from ..records.base import Tally


@dataclass(frozen=True)
class Record:
    """One side's rows, for `distil`. `form` says how they were read."""

    form: str
    _rows: Detections = field(repr=False)
    _tally: Tally = field(default_factory=Tally, repr=False)
    _laser: Laser = field(default_factory=Laser, repr=False)
    _file: tuple[int, ...] | None = field(default=None, repr=False)
    _later_rows: int = field(default=0, repr=False)  # of a record too long to be held whole
    _value_columns: frozenset[int] = field(default=frozenset(), repr=False)

    @property
    def unused_columns(self) -> tuple[str, ...]:
        """The columns that were examined, and have no bearing on the key."""
        return tuple(self._tally.unused)

    @property
    def left_out(self) -> dict[str, int]:
        """The rows that the record itself leaves out, by reason."""
        return dict(+self._tally.left_out)

    def __len__(self) -> int:
        return len(self._rows) + self._later_rows


class Pair(NamedTuple):
    """Both sides' rows of one stretch of the run, as the daemons would give them to a block."""

    alice: Detections
    bob: Detections
    losses: bool = False  # whether the rows go by their pulses' numbers, counted from the start
    pulses: int = 0  # that were sent for these rows; 0 if the records do not tell

    def common(self) -> tuple[Detections, Detections]:
        """The rows that both sides have."""
        if not self.losses:
            return self.alice, self.bob
        hers, his = common_rows(
            self.alice.numbers, len(self.alice), self.bob.numbers, len(self.bob)
        )
        return self.alice.select(hers), self.bob.select(his)

    def cut(self, most_rows: int) -> Iterator["Pair"]:
        """Pairs that have equally many rows in common, and no more than this."""
        hers, his = self.common()
        count = math.ceil(len(hers) / most_rows)
        edges = [number * len(hers) // count for number in range(count + 1)]
        numbers = his.numbers if hers.numbers is None else hers.numbers
        if self.losses and numbers is not None:
            edges = [0, *numbers[edges[1:-1]].tolist(), self.pulses]
        for start, stop in itertools.pairwise(edges):
            if self.losses:
                parts = _within(self.alice, start, stop), _within(self.bob, start, stop)
                yield Pair(*parts, losses=True, pulses=stop - start)
            else:
                pulses = math.ceil(self.pulses * (stop - start) / len(hers))
                yield Pair(self.alice[start:stop], self.bob[start:stop], pulses=pulses)


class Shared(NamedTuple):
    """The rows that two records have in common. A block takes `pair`, which has the others too."""

    alice: Detections
    bob: Detections
    laser: Laser
    pulses: int  # that were sent for these rows; 0 if the records do not tell
    by_number: bool
    mismatch: tuple[str, str] | None  # how the lengths differ, and the remedy
    pair: Pair

    def checked(self, truncate: bool = False) -> "Shared":
        if self.mismatch and not truncate:
            raise InputError("the lengths differ: {}. {}".format(*self.mismatch))
        return self


def read(path: Path, reading: records.Reading, laser: Laser) -> Record:
    with records.open_key(path, replace(reading, intensities=laser.names)) as key:
        rows, file = records.whole(list(key)), _identity(path)
        return Record(key.form, rows, key.tally, laser, file, _value_columns=key.value_columns)


def _identity(path: Path) -> tuple[int, ...] | None:
    """What stays the same of a file under every name, until it is written again."""
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns


def changed(record: Record, invert: bool, basis: int | None, shift: int = 0) -> Record:
    """With bits flipped, and without the first `shift` pulses."""
    rows, tally = record._rows.flipped(invert, basis), record._tally
    if rows.numbers is None:
        return replace(record, _rows=rows[shift:])
    rows = replace(rows, numbers=rows.numbers - shift)[int(rows.numbers.searchsorted(shift)) :]
    return replace(record, _rows=rows, _tally=replace(tally, next_pulse=tally.next_pulse - shift))


def check_distinct(hers: records.Key | Record, his: records.Key | Record) -> None:
    """Refuse two readings of one file that take their bits from the same place."""
    if _value_columns(hers) == _value_columns(his):
        raise InputError(
            f"both sides would read the same bits, as {hers.form}. Give Bob's file too. If this "
            "one holds both sides, name his columns with --bob-column and --bob-basis-column"
        )


def same_part(alice: Record, bob: Record) -> bool:
    """Whether two records have their bits from the same place of the same file."""
    if alice._file is None or alice._file != bob._file:
        return False
    return _value_columns(alice) == _value_columns(bob)


def is_same_file(first: Path, second: Path) -> bool:
    """Whether two paths lead to one file or folder, by whatever links."""
    try:
        return first.samefile(second)
    except OSError:
        return first == second


def _value_columns(source: records.Key | Record) -> frozenset[int]:
    return source._value_columns if isinstance(source, Record) else source.value_columns


def shared(alice: Record, bob: Record) -> Shared:
    """By the daemons' own rule: by pulse number if pulses were lost, and else row by row."""
    sides = _side(alice), _side(bob)
    overlap, hers, his = pairing.overlap(*sides), alice._rows, bob._rows
    if overlap.by_number:
        hers, his = _within(hers, *overlap.span), _within(his, *overlap.span)
        pair = Pair(hers, his, losses=True, pulses=overlap.span.size)
    else:
        rows = min(len(hers), len(his))
        pulses = 0 if hers.numbers is None else sides[0][1].stop - sides[0][1].first
        pair = Pair(hers[:rows], his[:rows], pulses=pulses if pulses > rows else 0)
    hers, his = (replace(rows, numbers=None) for rows in pair.common())
    if overlap.by_number and not overlap.losses:
        pair = Pair(hers, his)
    pulses = pair.pulses if pair.pulses > len(hers) else 0
    mismatch = pairing.mismatch(*sides, overlap)
    return Shared(hers, his, alice._laser, pulses, overlap.by_number, mismatch, pair)


def _within(rows: Detections, start: int, stop: int) -> Detections:
    """The rows of these pulses, numbered from the first unless every pulse has one."""
    if rows.numbers is None:
        return rows[start:stop]
    first, last = rows.numbers.searchsorted([start, stop]).tolist()
    numbers = None if last - first == stop - start else rows.numbers[first:last] - start
    return replace(rows[first:last], numbers=numbers)


def _side(record: Record) -> pairing.Side:
    rows, tally = record._rows, record._tally
    extent = Extent(0, timed=tally.timed, bases=rows.bases is not None)
    if rows.numbers is not None and len(rows):
        extent = extent._replace(
            listed=tally.listed,
            first=int(rows.numbers[0]) * tally.listed,
            stop=max(tally.next_pulse, int(rows.numbers[-1]) + 1),
            digest=int.from_bytes(hashlib.sha256(np.ascontiguousarray(rows.numbers).data).digest()),
        )
    elif tally.listed:
        extent = extent._replace(listed=True, stop=tally.next_pulse)
    return Listed(b"", len(record), ()), extent
