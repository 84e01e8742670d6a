"""Reading one input into its entry, and finding which of its rows were used before. In a thread."""

import hashlib
import json
import os
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from ... import records
from ...kernels import Bits
from ...protocol import spans
from ...protocol.detections import Detections
from ...protocol.errors import InputError
from ...protocol.link.messages import Extent
from ...protocol.spans import END, Span
from ...records import Key, Reading
from ...records.constants import Constants
from ...store import Database, beginnings, fingerprints, issued, spent
from ..log import log
from ..report import Found
from .entry import Entry, Head
from .spool import PackedFile, Spool
from .tail import Halted, Tail

_SURVEY_BITS = 1 << 23
_IN_PLACE_BYTES = 1 << 16
_FILES_COMPARED = 16  # with earlier inputs, as selections: it is too slow for all of a folder
_PROGRESS_SECONDS = 2.0


class Reader:
    def __init__(
        self, reading: Reading, shift: int, db: Database, single: bool, found: Found
    ) -> None:
        self._reading, self._shift, self._db, self._single = reading, shift, db, single
        self.halt = threading.Event()
        self._found, self._compared = found, 0
        self._constants = Constants()

    def read(self, entry: Entry) -> None:
        """All of a file that is complete."""
        spool, key, starts = self.load(entry.path)
        if key.tally.constants:
            self._constants.add(key.tally.constants)
            self._constants.check(str(entry.path), may_go_on=True)
        entry.spool, entry.length = spool, spool.length
        entry.reading = self._place_of_bits(key)
        self._count(key, Counter())
        self._announce(entry.path, key, spool.length)
        used = [span for start in starts for span in self._begin(entry, start)]
        places: dict[int, int] = {}
        for start in range(0, spool.length, _SURVEY_BITS) if self._any_record() else ():
            bits = spool.read(start, start + _SURVEY_BITS + fingerprints.REACH_BITS).bits
            places |= self._landmarks(entry.path, bits, start)
        used += spent.used_around(self._db, places, known=used)
        entry.used = spans.common(used, [Span(0, spool.length)])
        entry.extent = self._extent(entry, key, 0, growing=False)

    def load(self, path: Path) -> tuple[Spool, Key, list[int]]:
        """Also the rows at which the files of a folder begin."""
        with records.open_key(path, self._reading) as key:
            large = path.is_file() and str(path) != "-" and path.stat().st_size > _IN_PLACE_BYTES
            if large and key.in_place and not self._shift:
                return PackedFile(path, key.format == "packed"), key, [0]
            spool, shown_at = Spool(self._db), time.monotonic()
            for rows in self._shifted(key):
                if self.halt.is_set():
                    raise Halted(f"the reading of {path} was interrupted")
                spool.append(rows)
                if time.monotonic() - shown_at > _PROGRESS_SECONDS:
                    shown_at, share = time.monotonic(), key.tally.share_read
                    fields = {"event": "reading", "rows": spool.length, "share": share}
                    done = "" if share is None else f" ({share:.0%})"
                    log.info(
                        f"reading %s: {spool.length:,} rows so far%s", path, done, extra=fields
                    )
            return (
                spool,
                key,
                sorted({0, *(max(0, at - self._shift) for at in key.tally.starts[1:])}),
            )

    def follow(
        self, entry: Entry, patience: float, grew: Callable[[Entry], None], hold: Callable[[], None]
    ) -> None:
        """Until the input ends. `grew` gets what is new, and `hold` waits while enough is held."""
        spool = entry.spool = Spool(None)
        path, pulses = self._resume(entry.path, spool) if self._single else (entry.path, 0)
        news, key = replace(entry, heads=[], used=spans.merged([(0, spool.length)])), None
        while True:
            with ExitStack() as stack:
                tail = stack.enter_context(closing(self._open(path, patience, path != entry.path)))
                start, begun, before = spool.length, False, news.extent.stop
                try:
                    key = records.open_stream(entry.path, tail, self._reading, stack)
                except records.EmptyInput:
                    if not (key or tail.moved or patience == float("inf")):
                        raise
                else:
                    entry.reading, counted = self._place_of_bits(key), Counter[str]()
                    for rows in self._shifted(key, start > 0):
                        self._count(key, counted)
                        if key.tally.listed and spool.length == start:
                            _check_rising(entry.path, rows, before)
                        news = self._take(news, rows, key, start, pulses)
                        if not begun and spool.length - start >= beginnings.LONG_BITS:
                            begun = self._begin_stream(news, key, tail, start, pulses)
                        if begun:
                            grew(
                                news := replace(
                                    news,
                                    length=spool.length,
                                    extent=self._extent(news, key, pulses, True),
                                )
                            )
                            hold()
                    if not begun and spool.length > start:
                        self._begin_stream(news, key, tail, start, pulses)
                    self._count(key, counted)
                    news = replace(
                        news, length=spool.length, extent=self._extent(news, key, pulses, True)
                    )
                    sent = max(
                        key.tally.next_pulse - self._shift * (not start), spool.length - start
                    )
                    pulses = 0 if key.tally.listed else pulses + sent
            again = tail.moved or (patience == float("inf") and str(path) != "-")
            if not (self._single and again and self._returns(path := entry.path, patience)):
                break
        if not spool.length:
            raise records.EmptyInput.at(str(entry.path))
        grew(replace(news, extent=news.extent._replace(growing=False)))

    def _open(self, path: Path, patience: float, rotated: bool) -> Tail:
        try:
            tail = Tail(path, 0 if rotated else patience, self.halt)
        except OSError as error:
            raise records.unreadable(str(path), error) from None
        tail.moved = rotated
        return tail

    def _returns(self, path: Path, patience: float) -> bool:
        """Whether a new file takes the place of one that was moved away."""
        deadline = time.monotonic() + patience
        while not (path.exists() or self.halt.wait(0.05)) and time.monotonic() < deadline:
            pass
        return path.exists() and not self.halt.is_set()

    def _take(self, news: Entry, rows: Detections, key: Key, start: int, pulses: int) -> Entry:
        spool = news.spool
        assert spool
        if not key.tally.listed and (rows.numbers is not None or pulses != start):
            own = (
                np.arange(len(rows)) + spool.length - start
                if rows.numbers is None
                else rows.numbers
            )
            rows = replace(rows, numbers=own + pulses)
        at, used = spool.length, news.used
        if self._any_record():
            found = spent.used_near(self._db, self._landmarks(news.path, rows.bits, at))
            used = spans.common(spans.merged([*used, *found]), [Span(0, END)])
        fresh = spans.common(spans.gaps(used), [Span(at, at + len(rows))])
        spool.append(rows, keep=bool(fresh) or at - start < beginnings.LONG_BITS)
        return replace(news, used=used)

    def _begin_stream(self, news: Entry, key: Key, tail: Tail, start: int, pulses: int) -> bool:
        assert news.spool
        self._announce(news.path, key, news.spool.length - start)
        news.heads = list(news.heads)
        news.used = spans.merged([*news.used, *self._begin(news, start)])
        if self._single and tail.is_file:  # so that a restart finds its place in the stream
            place = [tail.status.st_ino, start, pulses, _first_bytes(tail)]
            with self._db.writing():
                self._db.set("followed", json.dumps(place))
        return True

    def _resume(self, path: Path, spool: Spool) -> tuple[Path, int]:
        """The file that was being followed, which may since have been moved aside."""
        inode, rows, pulses, digest = json.loads(self._db.get("followed", "[0, 0, 0, 0]"))
        with suppress(OSError):
            for candidate in [path, *path.parent.iterdir()] if inode and path.is_file() else ():
                if candidate.is_file() and candidate.stat().st_ino == inode:
                    with closing(Tail(candidate, 0, self.halt)) as tail:
                        if _first_bytes(tail) == digest:
                            spool.skip(rows)
                            return candidate, pulses
        return path, 0

    def _shifted(self, key: Key, later_file: bool = False) -> Iterator[Detections]:
        missing = -self._shift
        skip, first = 0 if later_file else max(0, self._shift), True
        for rows in key:
            shift = 0 if later_file and not key.tally.listed else self._shift
            if rows.numbers is not None:
                cut = int(np.searchsorted(rows.numbers, shift))
                yield replace(rows[cut:], numbers=rows.numbers[cut:] - shift) if shift else rows
                continue
            if first and shift < 0:  # a guess at bits that were never measured; half of it is wrong
                guess = rows.each(lambda _: Bits.from_wire(os.urandom(missing // 8 + 1), missing))
                unknown = None if rows.counter is None else np.zeros(missing, np.int64)
                yield replace(guess, counter=unknown)
            yield rows[skip:]
            skip, first = max(0, skip - len(rows)), False

    def _place_of_bits(self, key: Key) -> str:
        return f"columns {sorted(key.value_columns)} after {self._reading.skip_bytes} bytes"

    def _count(self, key: Key, counted: Counter[str]) -> None:
        """Add to the summary what the reader has met beyond what was `counted` before."""
        news = key.tally.left_out + Counter(double_clicks=key.tally.double_clicks) - counted
        counted += news
        self._found.double_clicks += news.pop("double_clicks", 0)
        # Replaced whole, since another thread may be reading it.
        self._found.left_out = dict(Counter(self._found.left_out) + news)
        self._found.unused_columns = list(key.tally.unused)

    def _announce(self, path: Path, key: Key, rows: int) -> None:
        if key.form != self._found.read_as:
            self._found.read_as = key.form
            fields = {"event": "read", "bits": rows, "unused_columns": list(key.tally.unused)}
            unused = f"; unused columns: {', '.join(key.tally.unused)}" if key.tally.unused else ""
            log.info(f"read {rows:,} rows from %s as %s%s", path, key.form, unused, extra=fields)

    def _begin(self, entry: Entry, start: int) -> list[Span]:
        """Note the head of a file. Returns the rows that are known by it to be used."""
        assert entry.spool
        rows = entry.spool.read(start, start + beginnings.LONG_BITS)
        head = fingerprints.head_of(rows.bits)
        entry.heads.append(
            Head(head, fingerprints.head_of(rows.bases) if rows.bases else None, start)
        )
        used = [*spent.used_near(self._db, {} if head is None else {head: start})]
        if not entry.heads[1:]:
            entry.has_bases = rows.bases is not None
            entry.beginning = rows.bits if self._single else None
            if self._compared < _FILES_COMPARED and not start:
                self._compared += 1
                entry.relatives = beginnings.relatives(self._db, rows.bits, head)
                used += [spent.used_by(self._db, relative) for relative in entry.relatives]
        return used

    def _any_record(self) -> bool:
        return spent.any_marks(self._db) or issued.any_noted(self._db)

    def _landmarks(self, path: Path, bits: Bits, start: int) -> dict[int, int]:
        if issued.any_noted(self._db) and issued.among(self._db, bits):
            raise InputError(
                f"{path} holds secret key that was handed out by this side or added to its "
                "pool, and a run would disclose part of it. Give the sifted bits instead"
            )
        return {found: start + at for found, at in fingerprints.landmarks(bits).items()}

    def _extent(self, entry: Entry, key: Key, pulses: int, growing: bool) -> Extent:
        spool, tally = entry.spool, key.tally
        assert spool
        extent = entry.extent._replace(growing=growing, timed=tally.timed, bases=entry.has_bases)
        if not spool.numbered:
            return extent
        stop = tally.next_pulse + (pulses or -self._shift)
        stop = max(stop, (spool.pulse_of(spool.length - 1) or 0) + 1)
        first = spool.first_pulse if tally.listed else 0
        return extent._replace(listed=tally.listed, first=first, stop=stop, digest=spool.digest)


def _check_rising(path: Path, rows: Detections, before: int) -> None:
    if before and rows.numbers is not None and len(rows) and rows.numbers[0] < before:
        raise InputError(
            f"the pulse numbers begin again in the new {path}. Let them run on from file to file, "
            "or write each run to a file of its own in a watched folder"
        )


def _first_bytes(tail: Tail) -> int:
    return fingerprints.digest_number(hashlib.sha256(tail.peek(512)).digest())
