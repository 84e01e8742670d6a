"""Bob's side of a connection: he lists his files, and runs the blocks that Alice opens."""

import itertools
import time

from ..daemon.backoff import Backoff
from ..daemon.intake import Claim, Entry
from ..daemon.log import log
from ..daemon.process import Daemon
from ..daemon.session import Session
from ..daemon.settings import FIRST_WAIT_SECONDS, Settings
from ..protocol import spans
from ..protocol.conversation import checked
from ..protocol.errors import NoKey
from ..protocol.link.messages import Files, Open
from ..protocol.terms import Report
from ..protocol.wire import Message
from . import block
from .link import BobLink

_FILES_PER_LIST = 1 << 16


def daemon(settings: Settings) -> Daemon:
    return Daemon("bob", settings, BobSession)


class BobSession(Session[BobLink]):
    link_type = BobLink

    def begin(self) -> None:
        self._listed_bits = 0  # listed, and not yet in a block
        self._backoff = Backoff(0.05, pads_per_try=1)

    def step(self) -> None:
        news, heard = self.intake.news, self.link.heard
        self.report_input(self.pause(), None, heard.gathered)
        self.site.health.waiting_files = len(news)
        if heard.first_pulse and (single := self.intake.entries.get(b"")):
            self.intake.pass_over(single, [single.rows_of(spans.Span(0, heard.first_pulse))])
        if not (
            news
            and self.link.peer_status.wants_files
            and (self.follows or self._worth_listing(news))
        ):
            return
        ready = (entry for entry in news.values() if self.follows or not entry.extent.growing)
        if entries := [
            news.pop(entry.name) for entry in list(itertools.islice(ready, _FILES_PER_LIST))
        ]:
            listed, extents = zip(*(entry.listing() for entry in entries), strict=True)
            if not self.follows and any(
                e.stop - e.first > f.length for f, e in zip(listed, extents, strict=True)
            ):
                log.warning("this record has lost pulses, which only a newer Alice can leave out")
            self.link.list_files(Files(listed, extents if self.follows else ()))
            self._listed_bits += sum(file.length - spans.total(file.used) for file in listed)
            self._backoff.failed(self.pads_left)  # until a block comes of it

    def _worth_listing(self, news: dict[bytes, Entry]) -> bool:
        """For an older Alice a list costs a pad, so small files wait for each other."""
        block_bits, oldest = self.link.agreement.alice.block_bits, next(iter(news.values()))
        wait = self.site.settings.input.wait
        return not self._backoff.seconds_left() and (
            not self.intake.watching
            or time.monotonic() - oldest.seen_at >= (FIRST_WAIT_SECONDS if wait is None else wait)
            or self._listed_bits + sum(entry.length for entry in news.values()) >= block_bits
        )

    def hear(self, message: Message) -> None:
        order = checked(message, Open)
        bits = sum(piece.stop - piece.start for piece in order.pieces)
        self._listed_bits = max(0, self._listed_bits - bits)
        self._backoff.reset()
        done = [
            entry
            for name, length in order.finished
            if (entry := self.intake.entries.get(name)) and entry.length == length
        ]
        claim: Claim | NoKey
        try:
            claim = self.intake.claim(order.pieces, order.by_number)
        except NoKey as refusal:
            claim = refusal
        for part in () if isinstance(claim, NoKey) else claim:
            if part.entry.extent.growing:  # Alice takes its rows in order
                self.intake.pass_over(part.entry, [spans.Span(0, part.rows.start)])
        for entry in done:
            entry.finished = True
            entry.keep |= isinstance(claim, NoKey)
        self.spawn(self.run_block(order, claim, done, block.distil, Report()))
