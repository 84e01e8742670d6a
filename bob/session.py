"""Bob's side of a connection: he lists his files, and follows Alice's lead."""

import time

from ..node.daemon import Daemon
from ..node.intake import Claim, Entry
from ..node.pacer import Pacer
from ..node.session import Session
from ..node.store import ledger
from ..protocol import spans
from ..protocol.conversation import Stop, checked, require
from ..protocol.errors import NoKey
from ..protocol.messages import (
    CONTROL,
    MAX_BLOCKS_IN_FLIGHT,
    Close,
    Committed,
    Deposit,
    Files,
    Listed,
    Open,
    Stored,
)
from ..protocol.terms import Record
from . import block

_FILES_PER_LIST = 1 << 16


class BobSession(Session):
    def __init__(self, daemon: Daemon) -> None:
        super().__init__(daemon)
        self._opened = self._in_flight = self._confirmed = 0
        self._listed_bits = 0  # listed, and not yet in a block
        self._list_pacer = Pacer(0.05, pads_per_try=1)

    async def converse(self) -> None:
        if self.misplaced_shelves():
            self.link.post(CONTROL, await self.db.run(ledger.holdings))
        self.spawn(self._list_files())
        while not isinstance(message := await self.link.receive(CONTROL), Close):
            if isinstance(message, Open):
                self._open(message)
            elif isinstance(message, Deposit):
                require(bool(message.sources), "a deposit without a block")
                await self.db.run(ledger.hold, message, b"", 0, None)
                self.link.post(CONTROL, Stored())
            else:
                serial = checked(message, Committed).serial
                await self.db.run(ledger.confirm, serial)
                self._confirmed = serial
                self.link.refilled()
                self.daemon.bell.ring()
        await self.daemon.bell.until(lambda: not self._in_flight)
        self.finished = message.finished
        self.link.post(CONTROL, message)
        await self.link.sent()

    async def _list_files(self) -> None:
        while True:
            self.daemon.complain(self.pause())
            news = self.intake.news
            self.daemon.waiting_files = len(news)
            if (
                news
                and self.link.peer_mood.wants_files
                and self._worth_listing(list(news.values()))
            ):
                entries = [news.pop(name) for name in list(news)[:_FILES_PER_LIST]]
                self.link.post(
                    CONTROL, Files(tuple(Listed(e.name, e.length, e.used) for e in entries))
                )
                self._listed_bits += sum(e.length - spans.total(e.used) for e in entries)
                self._list_pacer.failed(self.link.pads_left)  # until a block comes of it
            await self.daemon.bell.wait(0.1)

    def _worth_listing(self, entries: list[Entry]) -> bool:
        """A list costs a pad, so small files wait for each other."""
        return not self._list_pacer.seconds_left() and (
            not self.intake.watching
            or self._listed_bits + sum(entry.length for entry in entries) >= self.alice.block_bits
            or time.monotonic() - entries[0].seen_at >= self.settings.input.wait_seconds
        )

    def _open(self, order: Open) -> None:
        bits = sum(piece.stop - piece.start for piece in order.pieces)
        require(order.block == self._opened + 1, "blocks out of order")
        require(self._in_flight < 2 * MAX_BLOCKS_IN_FLIGHT, "too many blocks at once")
        require(all(piece.start < piece.stop for piece in order.pieces), "an empty piece")
        require(0 < bits <= self.alice.block_bits, "a block of the wrong size")
        self._opened += 1
        self._in_flight += 1
        self._listed_bits = max(0, self._listed_bits - bits)
        self._list_pacer.reset()
        self.link.open(order.block)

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
        self.spawn(self._run_block(order.block, claim, done))

    async def _run_block(self, channel: int, claim: Claim | NoKey, done: list[Entry]) -> None:
        record = Record()
        async with self.block(channel, [] if isinstance(claim, NoKey) else claim, done, record):
            if isinstance(claim, NoKey):
                self.link.post(channel, Stop.because(claim))
                raise claim
            key = await self.distil(channel, claim, record, block.distil)
            deposit = await self.expect(channel, Deposit)
            require(not deposit.sources, "a block's deposit with sources")
            await self.db.run(ledger.hold, deposit, key, record.secret_bits, record.rate)
            self.link.post(channel, Stored())
            await self.daemon.bell.until(lambda: self._confirmed >= deposit.serial)
        self._in_flight -= 1
