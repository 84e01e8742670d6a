"""Alice's side of a connection: she matches the two inputs, and decides when a block begins."""

import math
import time
from collections.abc import Coroutine
from dataclasses import replace
from functools import partial
from typing import Any

from ..daemon.intake import origins_of
from ..daemon.log import log
from ..daemon.process import Daemon
from ..daemon.session import Session
from ..daemon.settings import Settings
from ..daemon.site import Site
from ..daemon.sockets import Connection
from ..protocol.choice import AUTO, Chooser, pad_bits
from ..protocol.conversation import checked, require
from ..protocol.errors import NoKey
from ..protocol.link.messages import MAX_BLOCKS_IN_FLIGHT, ORIGINS, Files, Open
from ..protocol.reconcile.method import Method
from ..protocol.terms import COUNT, Report
from ..protocol.wire import Message
from ..theory.forecast import Outlook
from . import block
from .backlog import Backlog, Queue
from .link import AliceLink
from .room import FULL
from .timing import Timing

_MAX_STARTING = 3  # blocks that have no estimate yet
_LAST_BLOCK_SECONDS = 2.5  # of the grace time after SIGTERM
_BACKLOG_SECONDS = 2.0  # for the first block of a folder that takes long to read
_FAILING = "block after block gives no key, so new ones are tried ever more rarely"
_ROTATED = ". If a file was rotated while a daemon was down, restart both with --retry"


def daemon(settings: Settings) -> Daemon:
    timing, chooser = Timing(settings.input.wait), Chooser()
    return Daemon("alice", settings, partial(AliceSession, timing=timing, chooser=chooser))


class AliceSession(Session[AliceLink]):
    link_type = AliceLink

    def __init__(
        self, site: Site, connection: Connection, timing: Timing, chooser: Chooser
    ) -> None:
        super().__init__(site, connection)
        self._timing, self._chooser, self._blocks = timing, chooser, site.settings.blocks
        self._in_flight: dict[int, tuple[Report, int]] = {}  # each with its most bits of key
        self._lists: list[Files] = []
        self._refused = self._closing = self._sifts = False
        self._shortages, self._opened_at = 0, time.monotonic()

    def begin(self) -> None:
        truncate = self.link.agreement.alice.truncate or self.link.agreement.bob.truncate
        self._backlog = Backlog(self.intake, truncate, self._warn, self._timing.came)
        self._shortages = self.link.told.shortages + self.link.heard.shortages
        # Until a pass has shown it: the greeting takes about two round trips.
        self.note_round_trip((time.monotonic() - self._opened_at) / 2)

    def hear(self, message: Message) -> None:
        files = checked(message, Files)
        require(len(files.extents) in (0, len(files.files)), "extents that do not fit the files")
        self._lists.append(files)

    def step(self) -> None:
        if self._closing:
            return
        full = self._full()
        pause, link, backlog = self.pause() or full, self.link, self._backlog
        self._match(pause)
        if (shortages := link.told.shortages + link.heard.shortages) > self._shortages:
            self._timing.short_of_key()
        self._shortages = shortages
        leaving = self.site.stopping.is_set() or link.peer_status.leaving
        if leaving or (
            link.can_leave_reserve() if link.agreement.keeps_running else self._input_done()
        ):
            if leaving and not pause:
                self._open_last_block()
            self._closing = True
            return link.close(self._input_done())
        while not pause and self._has_room() and link.can_pay() and self._open_if_due():
            pass
        failing = _FAILING if self._endless and self._timing.failing else None
        failing = failing and failing + _ROTATED * (not self.intake.watching)
        self.report_input(
            pause or failing, full or self._stall(), backlog.fresh.bits + backlog.suspect.bits
        )

    @property
    def _endless(self) -> bool:
        """Whether more input may come."""
        single = self._backlog.matched.get(b"")
        return self.intake.watching or bool(single and single.growing)

    def _match(self, pause: str | None) -> None:
        # An older Bob's lists cost pads, so he sends them only when we could use one.
        asking = not pause and self._timing.backoff.seconds_left() < 0.5
        try:
            self._backlog.update(asking, self._timing.patience)
            while self._lists:
                self._backlog.hear(self._lists.pop(0))
        except NoKey as refusal:
            if not self.link.agreement.keeps_running:
                raise
            if not self._refused and not self.site.totals.blocks:
                self._warn(str(refusal))
            self._refused = True
        if (single := self._backlog.matched.get(b"")) and single.shared.by_number:
            self.link.told = replace(self.link.told, first_pulse=single.shared.span.start)
        self.site.health.waiting_files = len(self._backlog.unmatched)
        self.wants_files = self.follows or (bool(self._backlog.unmatched) and asking)

    def _input_done(self) -> bool:
        return not self.intake.watching and self._backlog.has_matched and not self._backlog.matched

    def _full(self) -> str | None:
        """Only Alice sees that the stores have no room for a block, so she tells Bob."""
        queue = self._backlog.fresh or self._backlog.suspect
        full = self.link.room().is_full(queue.bits, partial(self._least_rows, queue))
        return FULL if full else None

    def _least_rows(self, queue: Queue) -> int:
        """The rows of the shortest block that is worth twice its pads."""
        return queue.bits + self._lacking(queue)

    def _has_room(self) -> bool:
        """Blocks that march in step want the processor and memory all at once, so we space them."""
        if not (self._backlog.fresh or self._backlog.suspect):
            return False
        starting = [
            number for number, (report, _) in self._in_flight.items() if not report.estimate
        ]
        most_starting = 2 if self._sifts else _MAX_STARTING + int(self._chooser.round_trip / 0.01)
        # With bases, the first goes alone: it may show that the whole file was used in sifted form.
        spaced = len(starting) < most_starting and not (self._sifts and 1 in starting)
        return spaced and len(self._in_flight) < MAX_BLOCKS_IN_FLIGHT

    def _open_if_due(self) -> bool:
        backlog, timing, busy = self._backlog, self._timing, bool(self._in_flight)
        if not self._endless:  # a file is cut into equal blocks
            return bool(backlog.fresh) and self._open(backlog.fresh, equal=True)
        if timing.failing:
            if busy or timing.backoff.seconds_left():
                return False
            backlog.skip_to_newest(self._blocks.most_bits)
        if self._due(backlog.fresh):
            return self._open(backlog.fresh)
        waits = busy or timing.suspect_backoff.seconds_left()
        return not waits and self._due(backlog.suspect) and self._open(backlog.suspect)

    def _due(self, queue: Queue) -> bool:
        """A full block, or a short one that has waited and is worth twice its pads."""
        if not queue or queue.bits >= self._blocks.most_bits or self.intake.is_full:
            return bool(queue)
        in_store = all(self.link.held_bytes(*stock) for stock in self.link.stocks_in_use())
        wait = self._timing.wait(queue.bits, in_store)
        if self.intake.unread_files and not self._in_flight and not self._timing.made_key:
            wait = min(wait, _BACKLOG_SECONDS)
        if time.monotonic() - queue.oldest.since < wait or self._lacking(queue) > 0:
            return False
        self._timing.opened_after_waiting()
        return True

    def _lacking(self, queue: Queue, margin: int = 2) -> int:
        """How many more rows a block needs."""
        has_bases, terms = queue.oldest.entry.has_bases, self.link.agreement.terms
        least = self._timing.least_bits(self._outlook(has_bases), pad_bits(terms.method), margin)
        return min((least or 0) * (1 + has_bases), self._blocks.most_bits) - queue.bits

    def _outlook(self, has_bases: bool) -> Outlook:
        outlook, shape = self.link.agreement.terms.outlook(has_bases), self.site.history.shape
        return outlook._replace(shape=shape) if shape else outlook

    def _open_last_block(self) -> None:
        """What was gathered gives its key now if there is time, and otherwise stays unspent."""
        queue = self._backlog.fresh
        if not (queue and self._endless) or self._timing.failing or len(self._in_flight) > 1:
            return
        if self._lacking(queue, 1) <= 0 and self.link.can_pay(self.link.agreement.terms.pads):
            self._open(queue, within=_LAST_BLOCK_SECONDS)

    def _method(self, queue: Queue, within: float) -> Method:
        terms = self.link.agreement.terms
        if self._blocks.method != AUTO or COUNT not in terms.features:
            return terms.method
        has_bases, rate = queue.oldest.entry.has_bases, self._timing.input_rate()
        bits = min(queue.bits, self._blocks.most_bits)
        chosen = self._chooser.choose(
            *(bits >> has_bases, rate / (1 + has_bases), self._timing.expected_rate),
            *(self._outlook(has_bases), self._blocks.blocks_in_flight, within),
        )
        behind = self._endless and self.intake.is_full
        return (
            chosen
            if not behind and self.link.can_pay(replace(terms, method=chosen).pads)
            else terms.method
        )

    def _open(self, queue: Queue, equal: bool = False, within: float = math.inf) -> bool:
        method = self._method(queue, within)
        size = min(self._blocks.block_bits or method.block_bits, method.max_block_bits)
        held_bits = min(size, queue.bits) * (1 + queue.oldest.entry.has_bases)
        if len(self._in_flight) >= self._blocks.at_once(
            method, held_bits, self._chooser.round_trip
        ):
            return False
        if self._chooser.seconds(method, min(size, queue.bits))[1] > within:
            return False
        size = -(-queue.bits // -(-queue.bits // size)) if equal else size
        rows = min(size, queue.bits)
        promised = sum(
            bits for n, (_, bits) in self._in_flight.items() if not self.link.has_deposited(n)
        )
        allowed = self.link.room().allow(rows, partial(self._least_rows, queue), promised)
        if not allowed:
            return False
        if allowed.rows < rows:
            size = allowed.rows
        cut = self._backlog.cut(queue, size)
        if not cut.ours:
            return False
        claim = self.intake.claim(cut.ours, cut.by_number)
        self._sifts, self._opened_at = claim[0].entry.has_bases, time.monotonic()
        entries, finished = self._backlog.take_finished()
        own = method is not self.link.agreement.terms.method
        order = Open(
            0, cut.theirs, finished, cut.by_number, cut.losses, method.name if own else None
        )
        if self.link.has(ORIGINS):
            order = replace(order, origins=origins_of(part.entry for part in claim))
        order, report = replace(order, block=self.link.open_block(order)), Report()
        self._in_flight[order.block] = report, allowed.key_bits
        half = partial(block.distil, expected_rate=self._timing.expected_rate)
        running = self.run_block(order, claim, entries, half, report, allowed.key_bits)
        self.spawn(self._follow(order.block, running, queue is self._backlog.suspect))
        return True

    async def _follow(
        self, channel: int, running: Coroutine[Any, Any, None], suspect: bool
    ) -> None:
        await running
        report, _ = self._in_flight.pop(channel)
        self._timing.note(report, suspect, self.pads_left)
        self._chooser.note(report)

    def note_round_trip(self, seconds: float) -> None:
        self._chooser.round_trip = seconds

    def _stall(self) -> str | None:
        """Why input has waited far longer than it should, if it has."""
        backlog, now = self._backlog, time.monotonic()
        long_ago = now - self._timing.patience
        if self._in_flight or self._opened_at > long_ago or not self._timing.has_stopped():
            return None
        waiting = backlog.fresh and backlog.fresh.oldest.since < long_ago
        if waiting and (lacking := self._lacking(backlog.fresh)) > 0:
            return (
                f"both sides' input has stopped at {backlog.fresh.bits:,} bits, which are too "
                f"few for a key: they lack about {lacking:,} more"
            )
        hers, his = next(iter(backlog.unmatched.values()), None), backlog.their_unmatched
        if (hers and hers.seen_at < long_ago) or next(iter(his.values()), now) < long_ago:
            return backlog.describe_unmatched()
        for file in backlog.matched.values() if len(backlog.matched) <= 16 else ():
            if file.growing and not file.fresh:
                ours = file.entry.extent.stop or file.entry.length
                theirs = file.theirs[1].stop or file.theirs[0].length
                late = "both sides" if ours == theirs else "Bob" if ours > theirs else "Alice"
                return (
                    f"the source of {late} has stopped: Alice has read {ours:,} rows and "
                    f"Bob {theirs:,}"
                )
        return None

    def _warn(self, text: str) -> None:
        log.warning("%s", text)
        self.link.remark(text)
