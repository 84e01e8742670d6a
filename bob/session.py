"""Bob's side of a connection: he lists his files, and runs the blocks that Alice opens."""

import time

from ..daemon.backoff import Backoff
from ..daemon.intake import Claim, Entry
from ..daemon.process import Daemon
from ..daemon.session import Session
from ..daemon.settings import Settings
from ..protocol import spans
from ..protocol.conversation import checked
from ..protocol.errors import NoKey
from ..protocol.link.messages import CONTROL, Files, Listed, Open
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
        health, news = self.site.health, self.intake.news
        health.report(self.pause())
        health.waiting_files = len(news)
        if news and self.link.peer_status.wants_files and self._worth_listing(news):
            entries = [news.pop(name) for name in list(news)[:_FILES_PER_LIST]]
            self.link.send(CONTROL, Files(tuple(Listed(e.name, e.length, e.used) for e in entries)))
            self._listed_bits += sum(e.length - spans.total(e.used) for e in entries)
            self._backoff.failed(self.pads_left)  # until a block comes of it

    def _worth_listing(self, news: dict[bytes, Entry]) -> bool:
        """A list costs a pad, so small files wait for each other."""
        block_bits, oldest = self.link.agreement.alice.block_bits, next(iter(news.values()))
        return not self._backoff.seconds_left() and (
            not self.intake.watching
            or time.monotonic() - oldest.seen_at >= self.site.settings.input.wait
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
            claim = self.intake.claim(order.pieces)
        except NoKey as refusal:
            claim = refusal
        for entry in done:
            entry.finished = True
            entry.keep |= isinstance(claim, NoKey)
        self.spawn(self.run_block(order.block, claim, done, block.distil, Report()))
