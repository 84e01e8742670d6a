"""Matches the two sides' files, and cuts what they share into blocks."""

import os
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from ..daemon.intake import Entry, Intake
from ..protocol import spans
from ..protocol.errors import NoKey
from ..protocol.link.messages import Finished, Listed, Piece
from ..protocol.spans import Span
from ..store.spent import ALREADY_USED

MAX_PIECES = 1 << 16
_MAX_UNMATCHED = 100_000  # of Bob's files that we remember


@dataclass(eq=False)
class _Matched:
    entry: Entry
    their_length: int
    fresh: deque[Span]


class Queue:
    """Matched files, oldest first."""

    def __init__(self) -> None:
        self.files: deque[_Matched] = deque()
        self.bits = 0

    def add(self, file: _Matched) -> None:
        self.files.append(file)
        self.bits += spans.total(file.fresh)

    def pop(self) -> _Matched:
        self.bits -= spans.total(self.files[0].fresh)
        return self.files.popleft()


class Backlog:
    def __init__(self, intake: Intake, truncate: bool, warn: Callable[[str], None]) -> None:
        self._intake, self._truncate, self._warn = intake, truncate, warn
        self.fresh = Queue()
        self.suspect = Queue()  # passed over while block after block failed
        self.unmatched: dict[bytes, Entry] = {}
        self._theirs: dict[bytes, Listed] = {}
        self._queued: dict[bytes, _Matched] = {}
        self._heads: dict[int, _Matched] = {}
        self._overdue: deque[Entry] = deque()
        self._finished: list[_Matched] = []
        self._asking_since = time.monotonic()
        self.has_matched = False

    def hear(self, files: tuple[Listed, ...]) -> None:
        """Take in Bob's list."""
        for listed in files:
            self._theirs[listed.name] = listed
            if stale := self._queued.get(listed.name):  # his file has changed
                self._withdraw(stale)
                self._wait_for_match(stale.entry)
            self._match(listed.name)
        while len(self._theirs) > _MAX_UNMATCHED:
            del self._theirs[next(iter(self._theirs))]

    def update(self, asking: bool) -> None:
        """Take in our own new files, and speak up about those that have waited long.

        A wait counts only while we are `asking` Bob for his files.
        """
        news, self._intake.news = self._intake.news, {}
        for name, entry in news.items():
            if stale := self._queued.get(name):
                self._withdraw(stale)
                self._theirs[name] = Listed(name, stale.their_length, ())
            self._wait_for_match(entry)
            self._match(name)
        if not asking:
            self._asking_since = time.monotonic()
        long_ago = time.monotonic() - max(1.0, 3 * self._intake.settings.wait)
        while self._overdue and max(self._overdue[0].seen_at, self._asking_since) < long_ago:
            entry = self._overdue.popleft()
            if self._intake.entries.get(entry.name) is not entry:
                if self.unmatched.get(entry.name) is entry:
                    del self.unmatched[entry.name]
            elif entry.name in self.unmatched and entry.name in self._theirs:
                self._match(entry.name, overdue=True)
            elif entry.name in self.unmatched and self._intake.watching:
                self._warn(
                    f"Bob has no file {_shown(entry)} yet. Files are matched by name, so it is "
                    "used when his own bits of that run arrive under the same name"
                )

    def cut(self, queue: Queue, size: int) -> tuple[Piece, ...]:
        """The oldest bits of the queue, up to `size` of them."""
        pieces: list[Piece] = []
        while size and queue.files and len(pieces) < MAX_PIECES:
            file = queue.files[0]
            if self._intake.entries.get(file.entry.name) is not file.entry:
                self._withdraw(file)
                continue
            start, stop = file.fresh.popleft()
            if stop - start > size:
                file.fresh.appendleft(Span(start + size, stop))
                stop = start + size
            pieces.append(Piece(file.entry.name, start, stop))
            size -= stop - start
            queue.bits -= stop - start
            if not file.fresh:
                self._withdraw(file)
                self._finished.append(file)
        return tuple(pieces)

    def skip_to_newest(self, size: int) -> None:
        """Set older files aside, so that the next block shows how the link is now."""
        files = self.fresh.files
        while len(files) > 1 and self.fresh.bits - spans.total(files[0].fresh) >= size:
            self.suspect.add(self.fresh.pop())

    def take_finished(self) -> tuple[list[Entry], tuple[Finished, ...]]:
        done, self._finished = self._finished, []
        for file in done:
            file.entry.finished = True
        return [f.entry for f in done], tuple(Finished(f.entry.name, f.their_length) for f in done)

    def _wait_for_match(self, entry: Entry) -> None:
        self.unmatched[entry.name] = entry
        self._overdue.append(entry)

    def _match(self, name: bytes, overdue: bool = False) -> None:
        entry, theirs, watching = (
            self.unmatched.get(name),
            self._theirs.get(name),
            self._intake.watching,
        )
        if entry is None or theirs is None:
            return
        if entry.length != theirs.length:
            if watching and not overdue:
                return  # one of them may still grow
            lengths = f"Alice has {entry.length:,} bits and Bob {theirs.length:,}"
            found = f"the lengths{f' of {_shown(entry)}' if watching else ''} differ: {lengths}"
            if not self._truncate:
                remedy = "If they begin at the same bit, --truncate cuts the longer to fit"
                if not watching:
                    raise NoKey(f"{found}. {remedy}")
                return self._warn(f"{found}, so it is passed over. {remedy}")
            self._warn(f"{found}; the longer is cut, as --truncate asks")
        del self.unmatched[name], self._theirs[name]
        self.has_matched = True

        length = min(entry.length, theirs.length)
        fresh = spans.gaps([*entry.used, *theirs.used], length)
        if entry.head in self._heads:  # a copy of a file that is in the queue
            fresh = spans.common(fresh, [Span(self._heads[entry.head].entry.length, length)])
        if not fresh and not watching and length:
            raise NoKey(ALREADY_USED)
        if skipped := length - spans.total(fresh):
            self._warn(f"{skipped:,} bits of {_shown(entry)} were already used, and are skipped")
        file = _Matched(entry, theirs.length, deque(fresh))
        if not fresh:
            return self._finished.append(file)
        self.fresh.add(file)
        self._queued[name] = file
        if entry.head is not None:
            self._heads[entry.head] = file

    def _withdraw(self, file: _Matched) -> None:
        del self._queued[file.entry.name]
        if file.entry.head is not None and self._heads.get(file.entry.head) is file:
            del self._heads[file.entry.head]
        for queue in (self.fresh, self.suspect):
            if file in queue.files:
                queue.files.remove(file)
                queue.bits -= spans.total(file.fresh)
                return


def _shown(entry: Entry) -> str:
    return repr(os.fsdecode(entry.name)) if entry.name else "the input"
