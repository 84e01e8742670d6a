"""The input that one side has, and how it is handed out to blocks."""

import itertools
import os
import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...protocol import spans
from ...protocol.detections import Detections
from ...protocol.errors import InputError, NoKey
from ...protocol.link.messages import Piece
from ...protocol.spans import Span
from ...records import Reading
from ...store import Database, spent
from ...store.spent import BlockUsage, Excerpt
from ..log import log
from ..report import Found
from ..settings import InputSettings
from .copies import Copies
from .entry import Claim, Entry, Part
from .faults import Faults, reading_errors
from .folder import note_done, signature_of
from .origins import Origins
from .reader import Reader
from .spool import IN_MEMORY_BYTES
from .writers import is_being_written

MOST_ROWS = 1 << 27  # in one block
_HELD_BYTES = 24 * IN_MEMORY_BYTES  # past this, a file is read again when its turn comes


class Block(NamedTuple):
    rows: Detections
    usage: BlockUsage
    piece_ends: tuple[int, ...]
    pulses: int


class Intake:
    def __init__(
        self, settings: InputSettings, db: Database, reading: Reading, found: Found
    ) -> None:
        self.settings, self._db = settings, db
        self.watching = settings.input.is_dir() and not settings.once
        if settings.retry:
            with db.writing():
                db.set("followed", None)
        self.reader = Reader(reading, settings.alignment.shift, db, not self.watching, found)
        self.on_change: Callable[[], None] = lambda: None
        self.entries: dict[bytes, Entry] = {}
        self.news: dict[bytes, Entry] = {}  # those that the present connection has not seen so
        self.error: InputError | None = None  # why a single input cannot be read
        self.live = settings.follow  # whether a single input has not yet ended
        self.holds_back = True  # an older peer takes nothing from an input until it has ended
        self.is_full = False  # whether a source is being held back, with no block to take its rows
        self.unread_files = self.unreadable_files = 0
        self.faults = Faults()
        self.origins, self.copies = Origins(), Copies(db.role)
        self._held: dict[Entry, int] = {}
        self.held_bytes = 0

    def read_file(self, entry: Entry) -> None:
        """Read all of a complete file into its entry. In a thread."""
        with reading_errors(entry.path):
            self.reader.read(entry)

    def follow_file(
        self, entry: Entry, patience: float, grew: Callable[[Entry], None], hold: Callable[[], None]
    ) -> None:
        """Read a pipe or a growing file to its end, as `Reader.follow` does. In a thread."""
        with reading_errors(entry.path):
            self.reader.follow(entry, patience, grew, hold)

    def add(self, entry: Entry) -> None:
        assert entry.spool
        self.faults.of_files.pop(entry.path.name, None)
        self.origins.note(entry)
        if self.watching and not entry.extent.stop and self.held_bytes > _HELD_BYTES:
            entry.spool = None
        elif not entry.extent.growing:
            self._held[entry] = entry.spool.held_bytes
            self.held_bytes += entry.spool.held_bytes
        self.entries[entry.name] = self.news[entry.name] = entry

    def update(self, entry: Entry, news: Entry) -> None:
        """A followed input has grown, or ended."""
        self.faults.of_files.pop(entry.path.name, None)
        if not entry.length:
            self.origins.note(entry)
        if news.length > entry.length:
            entry.came_at = time.monotonic()
        entry.used = spans.merged([*entry.used, *news.used])
        for name in ("length", "extent", "heads", "has_bases", "relatives", "beginning"):
            setattr(entry, name, getattr(news, name))
        self.entries[entry.name] = self.news[entry.name] = entry
        self._let_go(entry)
        self.on_change()

    def pass_over(self, entry: Entry, rows: Iterable[Span]) -> None:
        entry.used = spans.merged([*entry.used, *rows])
        self._let_go(entry)

    def forget(self, entry: Entry) -> None:
        self.held_bytes -= self._held.pop(entry, 0)
        if self.entries.get(entry.name) is entry:
            del self.entries[entry.name]
            self.news.pop(entry.name, None)

    def claim(self, pieces: Iterable[Piece], by_number: Iterable[bool]) -> Claim:
        """Set the pieces aside for one block."""
        claim: Claim = []
        for (name, start, stop), numbered in itertools.zip_longest(pieces, by_number):
            entry, span = self.entries.get(name), Span(start, stop)
            if entry is None or stop > ((numbered and entry.extent.stop) or entry.length):
                raise NoKey(f"the file {os.fsdecode(name)!r} changed or went away before its turn")
            claim.append(Part(entry, entry.rows_of(span), span) if numbered else Part(entry, span))
        if sum(part.rows.size for part in claim) > MOST_ROWS:
            raise NoKey(f"the block has over {MOST_ROWS:,} rows: lower --block-bits")
        used = {part.entry: part.entry.used for part in claim}
        for part in claim:
            if used[part.entry] and spans.common(used[part.entry], [part.rows]):
                raise NoKey(spent.ALREADY_USED)
            used[part.entry] = spans.merged([*used[part.entry], part.rows])
        for part in claim:
            part.entry.used = used[part.entry]
            part.entry.claimed.append(part.rows)
        return claim

    def read(self, claim: Claim, losses: bool) -> Block:
        """In a worker thread."""
        try:
            parts = [self._rows(part) for part in claim]
            rows = Detections.join(_numbered(claim, parts) if losses else _in_sequence(parts))
            alignment = self.settings.alignment
            # The record knows the bits as the file has them, whatever is then made of them.
            flipped = rows.flipped(alignment.invert, alignment.invert_basis)
        except InputError as error:
            raise NoKey(str(error)) from error
        ends = tuple(itertools.accumulate(map(len, parts)))
        excerpts = [e for part, end in zip(claim, ends, strict=True) for e in _excerpts(part, end)]
        relatives = {relative for part in claim for relative in part.entry.relatives}
        usage = BlockUsage(self._db, rows, excerpts, relatives, claim[0].entry.beginning)
        return Block(flipped, usage, ends if ends[1:] else (), _pulses(claim, parts, losses))

    def release(self, claim: Claim, kept: Iterable[int], spent_rows: list[Span] | None) -> None:
        """The files of the `kept` parts are not removed. With `spent_rows`, the others are free."""
        for number in kept:
            claim[number].entry.keep = True
        offset = 0
        for part in claim:
            entry, shift = part.entry, part.rows.start - offset
            entry.claimed.remove(part.rows)
            if spent_rows is not None:
                gone = [(max(0, span.start + shift), span.stop + shift) for span in spent_rows]
                free = spans.common(spans.gaps(gone), [part.rows])
                entry.used = spans.common(entry.used, spans.gaps(free))
                entry.finished, entry.keep = False, entry.keep or free != (part.rows,)
            offset += part.rows.size
            self._let_go(entry)

    async def retire(self, entries: Iterable[Entry]) -> None:
        """Be done with those that have nothing more to give."""
        done = {}
        for entry in dict.fromkeys(entries):
            if not entry.finished or entry.claimed:
                continue
            if self.entries.get(entry.name) is not entry or entry.signature is None:
                continue
            if not self._remove(entry) and self.watching:
                done[entry.path.name] = entry.signature
            if self.watching:
                self.forget(entry)
        if done:
            await self._db.run(note_done, done)

    def _let_go(self, entry: Entry) -> None:
        if entry.extent.growing and entry.spool:
            entry.spool.forget(spans.common(entry.used, spans.gaps(entry.claimed)))

    def _remove(self, entry: Entry) -> bool:
        if not self.settings.remove_input or entry.keep:
            return False
        if is_being_written(entry.path) or signature_of(entry.path) != entry.signature:
            return False
        try:
            entry.path.unlink()
        except OSError as error:
            log.warning("cannot remove %s (%s)", entry.path, error.strerror)
            return False
        return True

    def _rows(self, part: Part) -> Detections:
        entry = part.entry
        if (spool := entry.spool) is None:
            with reading_errors(entry.path):
                spool = self.reader.load(entry.path)[0]
            if signature_of(entry.path) != entry.signature or spool.length != entry.length:
                raise InputError(f"{entry.path} changed before its turn")
            entry.spool = spool
        return spool.read(*part.rows)


def _numbered(claim: Claim, parts: list[Detections]) -> list[Detections]:
    """With the pulses counted from the block's start, unless every pulse has a row."""
    counted = [part.pulses or part.rows for part in claim]
    if all(span.size == len(rows) for span, rows in zip(counted, parts, strict=True)):
        return [replace(rows, numbers=None) for rows in parts]
    offsets = itertools.accumulate((span.size for span in counted), initial=0)
    return [
        replace(
            rows,
            numbers=offset
            + (
                np.arange(len(rows))
                if span.size == len(rows) or rows.numbers is None
                else rows.numbers - span.start
            ),
        )
        for span, rows, offset in zip(counted, parts, offsets, strict=False)
    ]


def _in_sequence(parts: list[Detections]) -> list[Detections]:
    """With rising pulse numbers for the input check, unless no part has gaps among its own."""
    every = [np.arange(0) if rows.numbers is None else rows.numbers for rows in parts]
    if all(not len(numbers) or numbers[-1] - numbers[0] < len(numbers) for numbers in every):
        return [replace(rows, numbers=None) for rows in parts]
    numbered, stop = [], 0
    for rows in parts:
        numbers = np.arange(len(rows)) if rows.numbers is None else rows.numbers
        if len(numbers):
            numbers = numbers + max(0, stop - int(numbers[0]))
            stop = int(numbers[-1]) + 1
        numbered.append(replace(rows, numbers=numbers))
    return numbered


def _pulses(claim: Claim, parts: list[Detections], losses: bool) -> int:
    """How many were sent for these rows, or 0 if the records do not tell."""
    if losses:
        return sum((part.pulses or part.rows).size for part in claim)
    spreads = [
        int(r.numbers[-1] - r.numbers[0]) + 1 for r in parts if r.numbers is not None and len(r)
    ]
    return sum(spreads) if len(spreads) == len(parts) and sum(spreads) > sum(map(len, parts)) else 0


def _excerpts(part: Part, end: int) -> list[Excerpt]:
    heads, offset = part.entry.heads, end - part.rows.stop
    stops = [*(head.start for head in heads[1:]), spans.END]
    return [
        Excerpt(
            head.of_bits, head.of_bases, Span(start - head.start, stop - head.start), offset + start
        )
        for head, last in zip(heads, stops, strict=True)
        if (start := max(part.rows.start, head.start)) < (stop := min(part.rows.stop, last))
    ]
