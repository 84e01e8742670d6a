"""Alice's side of a connection: she opens blocks when the link can afford them, and commits."""

from functools import partial

from ..auth.tag import PAD_BYTES
from ..node.admission import pool_low
from ..node.daemon import Daemon
from ..node.intake import Claim, Entry
from ..node.report import log
from ..node.session import Session, pads_per_block
from ..node.store import ledger, pool
from ..protocol import spans
from ..protocol.conversation import checked, require
from ..protocol.errors import LinkError, NoKey
from ..protocol.messages import (
    CONTROL,
    KEY_SHELVES,
    MAIN_LANES,
    Close,
    Committed,
    Deposit,
    Files,
    Open,
    Share,
    Stored,
)
from ..protocol.terms import Record
from . import block
from .allotment import Allotment
from .backlog import Backlog
from .tempo import Choice, Tempo

_MOVE_BYTES = 1 << 22
_PADS_TO_CLOSE = 2
_MAX_STARTING = 3  # blocks that have no estimate yet


class AliceSession(Session):
    def __init__(self, daemon: Daemon, tempo: Tempo) -> None:
        super().__init__(daemon)
        self._tempo = tempo
        self._opened = 0
        self._in_flight: dict[int, Record] = {}
        self._lists: list[Files] = []
        self._closing = self._closed = self._refused = False

    async def converse(self) -> None:
        accounts = await self.db.run(ledger.accounts)
        self._allotment = Allotment(accounts, self.link, self.levels, await self.db.run(pool.goals))
        self._committed = accounts.last
        self._backlog = Backlog(self.intake, self.alice.truncate or self.bob.truncate, self._warn)
        await self._move_misplaced_key()
        self.spawn(self._listen())

        while True:
            self._match()
            if self._time_to_close():
                break
            self._open_blocks()
            await self.daemon.bell.wait(0.005 if self._crowded_at_start() else 0.1)
        await self.daemon.bell.until(lambda: not self._in_flight)
        self.finished, self._closing = self._input_done(), True
        self.link.post(CONTROL, Close(self.finished))
        await self.daemon.bell.until(lambda: self._closed)

    async def _listen(self) -> None:
        while not isinstance(message := await self.link.receive(CONTROL), Close):
            self._lists.append(checked(message, Files))
            self.daemon.bell.ring()
        require(self._closing, "a close that was not asked for")
        self._closed = True

    def _match(self) -> None:
        # Bob's lists cost pads, so he sends them only when we could use one.
        asking = not self.pause() and self._tempo.seconds_to_wait() < 0.5
        try:
            self._backlog.update(asking)
            while self._lists:
                self._backlog.hear(self._lists.pop(0).files)
        except NoKey as refusal:
            if not self.lasting:
                raise
            if not self._refused and not self.totals.blocks:
                self._warn(str(refusal))
            self._refused = True
        waiting = self._backlog.unmatched
        self.daemon.waiting_files = len(waiting)
        self.link.set_mood(wants_files=bool(waiting) and asking)

    def _input_done(self) -> bool:
        backlog = self._backlog
        return not self.intake.watching and backlog.has_matched and not backlog.fresh.bits

    def _time_to_close(self) -> bool:
        if self.daemon.stopping or self.link.peer_mood.leaving:
            return True
        if not self.lasting:
            return self._input_done()
        # The next connection then leaves the reserve alone.
        return self.link.lanes["alice"] not in MAIN_LANES and self._allotment.pool_restored()

    def _open_blocks(self) -> None:
        pause, tempo = self.pause(), self._tempo
        backing_off = self.intake.watching and tempo.failing
        failing = "block after block gives no key, so new ones are tried ever more rarely"
        self.daemon.complain(pause or (failing if backing_off else None))
        while not (pause or self._crowded_at_start()):
            if len(self._in_flight) >= self.settings.blocks_in_flight or not self._affordable():
                return
            if self.intake.watching:
                choice = tempo.next_of_folder(self._backlog, self.terms, bool(self._in_flight))
            else:
                choice = tempo.next_of_file(self._backlog)
            if choice is None or not choice.pieces:
                return
            self._open(choice)

    def _crowded_at_start(self) -> bool:
        """Blocks that march in step want the processor and memory all at once, so we space them."""
        starting = sum(record.estimate is None for record in self._in_flight.values())
        return starting >= _MAX_STARTING

    def _affordable(self) -> bool:
        levels = self._allotment.levels(promised=False)
        blocks = len(self._in_flight) + 1
        needed = PAD_BYTES * (_PADS_TO_CLOSE + blocks * pads_per_block(self.terms))
        if all(levels[lane] >= needed for lane in self.link.lanes.values()):
            return True
        if self._in_flight or self._input_done():
            return False
        raise pool_low(levels, needed)

    def _open(self, choice: Choice) -> None:
        self._opened += 1
        self._in_flight[self._opened] = Record()
        claim = self.intake.claim(choice.pieces)
        entries, finished = self._backlog.take_finished()
        self.link.open(self._opened)
        self.link.post(CONTROL, Open(self._opened, choice.pieces, finished))
        self.spawn(self._run_block(self._opened, claim, entries, choice.suspect))

    async def _run_block(
        self, channel: int, claim: Claim, done: list[Entry], suspect: bool
    ) -> None:
        record, rate = self._in_flight[channel], self._tempo.expected_rate
        async with self.block(channel, claim, done, record):
            key = await self.distil(
                channel, claim, record, partial(block.distil, expected_rate=rate)
            )
            full = self.daemon.mood.export_full or self.link.peer_mood.export_full
            share = 0.0 if full else self.settings.export_share
            deposit = self._allotment.new_key(len(key), self._undrawn(), share)
            await self._deposit(channel, deposit, key, record)
        self._tempo.note(record, suspect, self.link.pads_left)
        del self._in_flight[channel]

    async def _deposit(self, channel: int, deposit: Deposit, key: bytes, record: Record) -> None:
        self.link.post(channel, deposit)
        await self.expect(channel, Stored)
        await self.daemon.bell.until(lambda: self._committed == deposit.previous)
        await self.db.run(ledger.commit, deposit, key, record.secret_bits, record.rate)
        self._committed = deposit.serial
        self._allotment.committed(deposit)
        self.link.post(CONTROL, Committed(deposit.serial))
        self.link.refilled()
        self.daemon.bell.ring()

    def _undrawn(self) -> dict[str, int]:
        moods = {"alice": self.daemon.mood, "bob": self.link.peer_mood}
        return {side: moods[side].undrawn_bytes for side in self.servers()}

    async def _move_misplaced_key(self) -> None:
        """Stored key follows what the link now does: serve applications, or keep key for export."""
        if not (misplaced := self.misplaced_shelves()):
            return
        ours, theirs = await self.db.run(ledger.holdings), await self.their_holdings()
        batches: list[list[Share]] = [[]]
        for shelf, *held in zip(KEY_SHELVES, ours.shelves, theirs.shelves, strict=True):
            for start, stop in spans.common(*held) if shelf in misplaced else ():
                for at in range(start, stop, _MOVE_BYTES):
                    if sum(source.size for source in batches[-1]) >= _MOVE_BYTES:
                        batches.append([])
                    batches[-1].append(Share(int(shelf), at, min(_MOVE_BYTES, stop - at)))
        for sources in filter(None, batches):
            if self.link.pads_left < pads_per_block(self.terms):
                raise LinkError("the key pool is too low to move stored key: `winnow pool add`")
            deposit = self._allotment.move(tuple(sources), self._undrawn())
            await self._deposit(CONTROL, deposit, b"", Record())
            purpose = "delivery" if self.servers() else "export"
            log.info(f"{8 * sum(s.size for s in sources):,} stored bits are now for {purpose}")

    def _warn(self, text: str) -> None:
        log.warning("%s", text)
        self.link.remark(text)
