"""Alice's side of a connection: she matches the two inputs, and decides when a block begins."""

from collections.abc import Coroutine
from functools import partial
from typing import Any

from ..daemon.log import log
from ..daemon.process import Daemon
from ..daemon.session import Session
from ..daemon.settings import Settings
from ..daemon.site import Site
from ..daemon.sockets import Connection
from ..protocol.conversation import checked
from ..protocol.errors import NoKey
from ..protocol.link.messages import Files
from ..protocol.terms import Report
from ..protocol.wire import Message
from . import block
from .backlog import Backlog
from .link import AliceLink
from .timing import Choice, Timing

_MAX_STARTING = 3  # blocks that have no estimate yet


def daemon(settings: Settings) -> Daemon:
    return Daemon("alice", settings, partial(AliceSession, timing=Timing(settings)))


class AliceSession(Session[AliceLink]):
    link_type = AliceLink

    def __init__(self, site: Site, connection: Connection, timing: Timing) -> None:
        super().__init__(site, connection)
        self._timing, self._at_once = timing, site.settings.blocks.at_once
        self._in_flight: dict[int, Report] = {}
        self._lists: list[Files] = []
        self._refused = self._closing = self._sifts = False

    def begin(self) -> None:
        hellos = self.link.agreement.alice, self.link.agreement.bob
        self._backlog = Backlog(self.intake, any(said.truncate for said in hellos), self._warn)

    def hear(self, message: Message) -> None:
        self._lists.append(checked(message, Files))

    def step(self) -> None:
        if self._closing:
            return
        pause = self.pause()
        self._match(pause)
        if self._time_to_close():
            self._closing = True
            return self.link.close(self._input_done())
        backing_off = self.intake.watching and self._timing.failing
        failing = "block after block gives no key, so new ones are tried ever more rarely"
        self.site.health.report(pause or (failing if backing_off else None))
        while not pause and self._has_room() and self.link.can_pay():
            if self.intake.watching:
                terms = self.link.agreement.terms
                choice = self._timing.next_of_folder(self._backlog, terms, bool(self._in_flight))
            else:
                choice = self._timing.next_of_file(self._backlog)
            if choice is None or not choice.pieces:
                return
            self._open(choice)

    def _match(self, pause: str | None) -> None:
        # Bob's lists cost pads, so he sends them only when we could use one.
        asking = not pause and self._timing.seconds_to_wait() < 0.5
        try:
            self._backlog.update(asking)
            while self._lists:
                self._backlog.hear(self._lists.pop(0).files)
        except NoKey as refusal:
            if not self.link.agreement.keeps_running:
                raise
            if not self._refused and not self.site.totals.blocks:
                self._warn(str(refusal))
            self._refused = True
        self.site.health.waiting_files = len(self._backlog.unmatched)
        self.wants_files = bool(self._backlog.unmatched) and asking

    def _input_done(self) -> bool:
        backlog = self._backlog
        return not self.intake.watching and backlog.has_matched and not backlog.fresh.bits

    def _time_to_close(self) -> bool:
        if self.site.stopping.is_set() or self.link.peer_status.leaving:
            return True
        if not self.link.agreement.keeps_running:
            return self._input_done()
        return self.link.can_leave_reserve()

    def _has_room(self) -> bool:
        """Blocks that march in step want the processor and memory all at once, so we space them."""
        if len(self._in_flight) >= self._at_once or self._input_done():
            return False
        starting = [block for block, report in self._in_flight.items() if not report.estimate]
        # With bases, the first goes alone: it may show that the whole file was used in sifted form.
        return len(starting) < _MAX_STARTING and not (self._sifts and 1 in starting)

    def _open(self, choice: Choice) -> None:
        claim = self.intake.claim(choice.pieces)
        self._sifts = claim[0][0].has_bases
        entries, finished = self._backlog.take_finished()
        channel = self.link.open_block(choice.pieces, finished)
        report = self._in_flight[channel] = Report()
        half = partial(block.distil, expected_rate=self._timing.expected_rate)
        running = self.run_block(channel, claim, entries, half, report)
        self.spawn(self._follow(channel, running, choice.suspect))

    async def _follow(
        self, channel: int, running: Coroutine[Any, Any, None], suspect: bool
    ) -> None:
        await running
        self._timing.note(self._in_flight.pop(channel), suspect, self.pads_left)

    def _warn(self, text: str) -> None:
        log.warning("%s", text)
        self.link.remark(text)
