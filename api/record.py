"""A whole record in memory, and the rows that two of them share."""

import hashlib
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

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
    _file: Path | None = field(default=None, repr=False)
    _later_rows: int = field(default=0, repr=False)  # of a record too long to be held whole

    def __len__(self) -> int:
        return len(self._rows) + self._later_rows


class Shared(NamedTuple):
    alice: Detections
    bob: Detections
    laser: Laser
    pulses: int  # that were sent for these rows; 0 if the records do not tell
    by_number: bool
    mismatch: tuple[str, str] | None  # how the lengths differ, and the remedy

    def checked(self, truncate: bool = False) -> "Shared":
        if self.mismatch and not truncate:
            raise InputError("the lengths differ: {}. {}".format(*self.mismatch))
        return self


def read(path: Path, reading: records.Reading, laser: Laser) -> Record:
    with records.open_key(path, replace(reading, intensities=laser.names)) as key:
        return Record(key.form, records.whole(list(key)), key.tally, laser, path.resolve())


def changed(record: Record, invert: bool, basis: int | None, shift: int = 0) -> Record:
    """With bits flipped, and without the first `shift` pulses."""
    rows, tally = record._rows.flipped(invert, basis), record._tally
    if rows.numbers is None:
        return replace(record, _rows=rows[shift:])
    rows = replace(rows, numbers=rows.numbers - shift)[int(rows.numbers.searchsorted(shift)) :]
    return replace(record, _rows=rows, _tally=replace(tally, next_pulse=tally.next_pulse - shift))


def check_distinct(hers: str, his: str) -> None:
    """Given how one file is read for each side."""
    if hers == his:
        raise InputError(
            f"both sides would read the same bits, as {hers}. Give Bob's file too. If this one "
            "holds both sides, name his columns with --bob-column and --bob-basis-column"
        )


def same_part(alice: Record, bob: Record) -> bool:
    return alice._file is not None and (alice._file, alice.form) == (bob._file, bob.form)


def shared(alice: Record, bob: Record) -> Shared:
    """By the daemons' own rule: by pulse number if pulses were lost, and else row by row."""
    sides = _side(alice), _side(bob)
    overlap, hers, his = pairing.overlap(*sides), alice._rows, bob._rows
    pulses = 0 if hers.numbers is None else sides[0][1].stop - sides[0][1].first
    if overlap.by_number:
        masks = common_rows(hers.numbers, len(hers), his.numbers, len(his))
        hers, his, pulses = hers.select(masks[0]), his.select(masks[1]), overlap.span.size
    hers, his = (replace(rows[: min(len(hers), len(his))], numbers=None) for rows in (hers, his))
    mismatch = pairing.mismatch(*sides, overlap)
    return Shared(
        hers, his, alice._laser, pulses * (pulses > len(hers)), overlap.by_number, mismatch
    )


def _side(record: Record) -> pairing.Side:
    rows, tally = record._rows, record._tally
    extent = Extent(0, timed=tally.timed, bases=rows.bases is not None)
    if rows.numbers is not None and len(rows):
        extent = extent._replace(
            listed=tally.listed,
            first=int(rows.numbers[0]) * tally.listed,
            stop=max(tally.next_pulse, int(rows.numbers[-1]) + 1),
            digest=int.from_bytes(hashlib.sha256(rows.numbers.tobytes()).digest()),
        )
    elif tally.listed:
        extent = extent._replace(listed=True, stop=tally.next_pulse)
    return Listed(b"", len(record), ()), extent
