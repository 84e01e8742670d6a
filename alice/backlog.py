"""Matches the two sides' files, and cuts what they share into blocks."""

import itertools
import math
import os
import time
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from ..daemon.intake import MOST_ROWS, Entry, Intake
from ..protocol import spans
from ..protocol.errors import NoKey
from ..protocol.link.messages import Extent, Files, Finished, Piece
from ..protocol.losses import MOST_CLICKS
from ..protocol.spans import Span
from ..store.spent import ALREADY_USED
from . import pairing
from .pairing import Overlap, Side

MAX_PIECES = 1 << 16
_MAX_UNMATCHED = 100_000  # of Bob's files that we remember


@dataclass(eq=False)
class Matched:
    entry: Entry
    theirs: Side
    shared: Overlap
    fresh: deque[Span] = field(default_factory=deque)
    offered: int = 0  # the rows or pulses up to here have been queued or passed over
    since: float = 0.0  # when its oldest fresh rows came
    queue: "Queue | None" = None

    @property
    def growing(self) -> bool:
        return self.entry.extent.growing or self.theirs[1].growing

    @property
    def bits(self) -> int:
        """About how many rows both sides have in what is fresh."""
        return math.ceil(spans.total(self.fresh) * self.shared.density[0])


class Cut(NamedTuple):
    """A block's pieces, under our names and under Bob's."""

    ours: tuple[Piece, ...]
    theirs: tuple[Piece, ...]
    by_number: tuple[bool, ...]
    losses: bool
    bits: int


class Queue:
    """Matched files that have fresh rows, oldest first."""

    def __init__(self) -> None:
        self._files: dict[Matched, int] = {}
        self.bits = 0

    def __len__(self) -> int:
        return len(self._files)

    @property
    def oldest(self) -> Matched:
        return next(iter(self._files))

    def put(self, file: Matched) -> None:
        self.bits += file.bits - self._files.get(file, 0)
        self._files[file], file.queue = file.bits, self

    def remove(self, file: Matched) -> None:
        self.bits -= self._files.pop(file)
        file.queue = None


class Backlog:
    def __init__(
        self,
        intake: Intake,
        truncate: bool,
        warn: Callable[[str], None],
        came: Callable[[int, Entry], None],
    ) -> None:
        self._intake, self._truncate, self._warn, self._came = intake, truncate, warn, came
        self._key = pairing.key_function(intake.settings.pair)
        self.fresh = Queue()
        self.suspect = Queue()  # passed over while block after block failed
        # Unmatched files, by key and then by name.
        self._ours: dict[str | None, dict[bytes, Entry]] = {}
        self._theirs: dict[str | None, dict[bytes, Side]] = {}
        self.unmatched: dict[bytes, Entry] = {}
        self.their_unmatched: dict[bytes, float] = {}  # since when
        self.matched: dict[bytes, Matched] = {}
        self._by_their_name: dict[bytes, Matched] = {}
        self._heads: dict[int, Matched] = {}
        self._overdue: deque[Entry] = deque()
        self._finished: list[Matched] = []
        self._asking_since = time.monotonic()
        self.has_matched = False
        self.last_mismatch: str | None = None

    def hear(self, files: Files) -> None:
        """Take in Bob's list."""
        for side in zip(files.files, files.extents or itertools.repeat(Extent(0)), strict=False):
            name, file = side[0].name, self._by_their_name.get(side[0].name)
            if file and side[1].serial and side[1].serial == file.theirs[1].serial:
                file.theirs = side
                self._extend(file)
                continue
            if file:  # his file has changed
                self._withdraw(file)
                self._wait_for_match(file.entry)
            self._theirs.setdefault(self._key(name), {})[name] = side
            self.their_unmatched.setdefault(name, time.monotonic())
            self._match(self._key(name))
        while len(self.their_unmatched) > _MAX_UNMATCHED:
            self._drop_theirs(next(iter(self.their_unmatched)))

    def update(self, asking: bool, patience: float) -> None:
        """Take in our own new files, and speak up about those that have waited long.

        A wait counts only while we are `asking` Bob for his files.
        """
        news, self._intake.news = self._intake.news, {}
        for name, entry in news.items():
            if (file := self.matched.get(name)) and file.entry is entry:
                self._extend(file)
                continue
            if file:
                self._withdraw(file)
                self._theirs.setdefault(self._key(name), {})[file.theirs[0].name] = file.theirs
                self.their_unmatched[file.theirs[0].name] = time.monotonic()
            self._wait_for_match(entry)
        if not asking:
            self._asking_since = time.monotonic()
        long_ago, lonely = time.monotonic() - patience, None
        while self._overdue and max(self._overdue[0].seen_at, self._asking_since) < long_ago:
            entry = self._overdue.popleft()
            if self.unmatched.get(entry.name) is not entry:
                continue
            if self._intake.entries.get(entry.name) is not entry:
                self._drop_ours(entry)
            elif not self._match(self._key(entry.name), overdue=True) and self._intake.watching:
                lonely = entry
        if lonely:
            self._warn(self.describe_unmatched())

    def describe_unmatched(self) -> str:
        hers = _some(name for name in self.unmatched if self._key(name) not in self._theirs)
        his = _some(name for name in self.their_unmatched if self._key(name) not in self._ours)
        if not (hers or his):
            return self.last_mismatch or "the two sides' files have different lengths"
        if not (hers and his):
            lacking, has = ("Bob", f"Alice's {hers}") if hers else ("Alice", f"Bob's {his}")
            return f"{lacking} has no file yet to go with {has}: check the source on that side"
        return (
            f"Bob has no file yet to go with Alice's {hers}, and he has {his}. Files are paired by "
            "their names, less the side's own; --pair pairs them by a pattern or in order"
        )

    def cut(self, queue: Queue, size: int) -> Cut:
        """The oldest rows of the queue, about `size` of them."""
        taken: list[tuple[Matched, Span]] = []
        left, rows_left = float(size), 0.9 * MOST_ROWS
        while left >= 1 and rows_left >= 1 and queue and len(taken) < MAX_PIECES:
            file = queue.oldest
            if self._intake.entries.get(file.entry.name) is not file.entry:
                self._withdraw(file)
                continue
            if taken and file.entry.has_bases != taken[0][0].entry.has_bases:
                break
            fewer, more = file.shared.density
            if file.shared.losses:
                left = min(left, MOST_CLICKS / 2)
            room = math.ceil(
                min(left / max(fewer, 1e-15), rows_left / more if file.shared.losses else left)
            )
            start, stop = file.fresh.popleft()
            if stop - start > room:
                file.fresh.appendleft(Span(start + room, stop))
                stop = start + room
            taken.append((file, Span(start, stop)))
            left, rows_left = (
                left - (stop - start) * fewer,
                rows_left - (stop - start) * more * file.shared.losses,
            )
            self._requeue(file, queue)
        by_number = tuple(
            file.shared.by_number and bool(file.entry.extent.stop or file.theirs[1].stop)
            for file, _ in taken
        )
        return Cut(
            tuple(Piece(file.entry.name, *span) for file, span in taken),
            tuple(Piece(file.theirs[0].name, *span) for file, span in taken),
            by_number if any(by_number) else (),
            any(file.shared.losses for file, _ in taken),
            round(sum(span.size * file.shared.density[0] for file, span in taken)),
        )

    def skip_to_newest(self, size: int) -> None:
        """Set older rows aside, so that the next block shows how the link is now."""
        while len(self.fresh) > 1 and self.fresh.bits - self.fresh.oldest.bits >= size:
            self.fresh.remove(file := self.fresh.oldest)
            self.suspect.put(file)

    def take_finished(self) -> tuple[list[Entry], tuple[Finished, ...]]:
        done, self._finished = self._finished, []
        for file in done:
            file.entry.finished = True
        return [f.entry for f in done], tuple(Finished(*f.theirs[0][:2]) for f in done)

    def _wait_for_match(self, entry: Entry) -> None:
        if self.unmatched.get(entry.name) is not entry:
            self._overdue.append(entry)
        self.unmatched[entry.name] = entry
        self._ours.setdefault(self._key(entry.name), {})[entry.name] = entry
        self._match(self._key(entry.name))

    def _drop_ours(self, entry: Entry) -> None:
        del self.unmatched[entry.name]
        _drop(self._ours, self._key(entry.name), entry.name)

    def _drop_theirs(self, name: bytes) -> None:
        del self.their_unmatched[name]
        _drop(self._theirs, self._key(name), name)

    def _match(self, key: str | None, overdue: bool = False) -> bool:
        """Returns whether both sides have a file with this key."""
        if key is None or key not in self._ours or key not in self._theirs:
            return False
        entry, watching = next(iter(self._ours[key].values())), self._intake.watching
        others = self._theirs[key]
        theirs = next(iter(others.values()))
        if self._intake.settings.pair is None:
            theirs = others.get(entry.name, theirs)
        ours = entry.listing()
        file = Matched(entry, theirs, pairing.overlap(ours, theirs))
        if not file.growing and (differing := pairing.mismatch(ours, theirs, file.shared)):
            if watching and not overdue:
                return True  # one of them may still grow
            whose = f" of {_shown(entry.name)}" * watching
            found = f"the lengths{whose} differ: {differing[0]}"
            if not self._truncate:
                if not watching:
                    raise NoKey(f"{found}. {differing[1]}")
                self._warn(text := f"{found}, so it is passed over. {differing[1]}")
                self.last_mismatch = text
                if self._intake.settings.pair == pairing.IN_ORDER:
                    self._drop_ours(entry)
                    self._drop_theirs(theirs[0].name)
                return True
            self._warn(f"{found}; the longer is cut, as --truncate asks")
        self._drop_ours(entry)
        self._drop_theirs(theirs[0].name)
        self.has_matched, self.last_mismatch = True, None

        if entry.head in self._heads and not file.shared.by_number:  # a copy of a queued file
            file.offered = self._heads[entry.head].entry.length
        elif entry.head is not None:
            self._heads[entry.head] = file
        self.matched[entry.name] = self._by_their_name[theirs[0].name] = file
        fresh, whole = self._extend(file), file.shared.span.size
        if not fresh and not watching and whole and not file.growing:
            raise NoKey(ALREADY_USED)
        if (skipped := whole - fresh) > 0 and (file.shared.used or file.offered):
            unit = "pulses" if file.shared.losses else "bits"
            self._warn(
                f"{skipped:,} {unit} of {_shown(entry.name)} were already used, and are skipped"
            )
        return self._match(key) or True

    def _extend(self, file: Matched) -> int:
        """Queue what both sides have gained. Returns how many rows or pulses that is."""
        shared = file.shared = pairing.overlap(
            file.entry.listing(), file.theirs, file.shared.by_number
        )
        new = Span(max(file.offered, shared.span.start), shared.span.stop)
        fresh = spans.common(spans.gaps(shared.used), [new]) if shared.used else spans.merged([new])
        file.offered = max(file.offered, new.stop)
        if file.growing:  # what Bob has used, or never had, is of no more use to us
            past = [Span(0, shared.span.start), *shared.used]
            self._intake.pass_over(
                file.entry, map(file.entry.rows_of, past) if shared.by_number else past
            )
        if fresh:
            file.since = file.since if file.fresh else time.monotonic()
            file.fresh = deque(spans.merged([*file.fresh, *fresh]))
            self._came(math.ceil(spans.total(fresh) * shared.density[0]), file.entry)
        self._requeue(file, self.fresh if file.queue is None else file.queue)
        return spans.total(fresh)

    def _requeue(self, file: Matched, queue: Queue) -> None:
        if file.fresh:
            return queue.put(file)
        if file.queue is not None:
            queue.remove(file)
        if not file.growing:
            self._withdraw(file)
            self._finished.append(file)

    def _withdraw(self, file: Matched) -> None:
        del self.matched[file.entry.name], self._by_their_name[file.theirs[0].name]
        if file.entry.head is not None and self._heads.get(file.entry.head) is file:
            del self._heads[file.entry.head]
        if file.queue is not None:
            file.queue.remove(file)


def _drop(
    table: dict[str | None, dict[bytes, Entry]] | dict[str | None, dict[bytes, Side]],
    key: str | None,
    name: bytes,
) -> None:
    del table[key][name]
    if not table[key]:
        del table[key]


def _shown(name: bytes) -> str:
    return repr(os.fsdecode(name)) if name else "the input"


def _some(names: Iterable[bytes]) -> str:
    shown = [*map(_shown, itertools.islice(names, 3))]
    return ", ".join(shown[:2]) + " and more" * len(shown[2:])
