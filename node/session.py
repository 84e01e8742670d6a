"""One connection between the daemons: what Alice's and Bob's have in common."""

import asyncio
import os
from collections.abc import AsyncIterator, Callable, Coroutine
from contextlib import asynccontextmanager
from dataclasses import replace
from typing import Any

from ..auth.tag import PAD_BITS
from ..kernels import Bits
from ..protocol.conversation import Conversation, M, Party, Stop, checked, require
from ..protocol.detections import Detections
from ..protocol.errors import InputError, LinkError, NoKey
from ..protocol.messages import (
    CONTROL,
    DELIVERY,
    KEY_SHELVES,
    PEER,
    Hello,
    Holdings,
    Shelf,
)
from ..protocol.reconcile import METHODS
from ..protocol.terms import FEATURES, Context, Record, Terms
from ..protocol.wire import Message
from ..theory.length import Security
from .admission import admit
from .daemon import Daemon
from .delivery import keys as delivery_keys
from .intake import Claim, Entry
from .link import Link
from .report import event, log
from .settings import check_security
from .store import ledger
from .stream import Stream
from .tasks import race

_PADS_TO_CONNECT = 6
_PADS_PER_BLOCK = 14  # beside those of reconciliation


def pads_per_block(terms: Terms) -> int:
    return _PADS_PER_BLOCK + len(terms.schedule) + terms.method.round_trips


class Session:
    """A subclass says how the link is used once both sides agree on its terms."""

    link: Link
    levels: list[int]  # of the pool's lanes, at the gate
    terms: Terms
    alice: Hello
    bob: Hello

    def __init__(self, daemon: Daemon) -> None:
        self.daemon, self.settings, self.db = daemon, daemon.settings, daemon.db
        self.intake, self.totals = daemon.intake, daemon.totals
        self.role = daemon.settings.role
        self._tasks: set[asyncio.Task[None]] = set()
        self._failure: BaseException | None = None
        self._pads_counted = 0
        self.admitted = False  # whether pads were at stake
        self.finished = False  # whether it ended because the input did

    async def converse(self) -> None:
        raise NotImplementedError

    async def run(self, stream: Stream, openings: bytes) -> None:
        """From a passed challenge to the end of the connection."""
        daemon, settings = self.daemon, self.settings
        self.totals.start()
        try:
            daemon.connected = True
            ours = Terms(METHODS[settings.method], schedule=settings.schedule)
            needed = _PADS_TO_CONNECT + pads_per_block(ours) if self.role == "alice" else 0
            admitted = await admit(
                stream, self.db, openings, needed, settings.use_reserve, settings.allow_downgrade
            )
            self._version = admitted.version
            self.link, self.levels = Link(stream, self.db, admitted, daemon.bell), admitted.levels
            self.admitted = True
            try:
                await self.link.run(self._job)
            finally:
                self._count_pads()
            if not (self.finished or daemon.lasting or daemon.stopping):
                raise LinkError("the peer was stopped before the input was done: run both again")
        finally:
            await stream.close()
            daemon.connected = False
            daemon.bell.ring()

    async def _job(self) -> None:
        await self._greet()
        self.intake.news = dict(self.intake.entries)
        try:
            await race(self._first_failure(), self._share_moods(), self.converse())
        finally:
            for task in self._tasks:
                task.cancel()
            await asyncio.gather(*self._tasks, return_exceptions=True)

    def spawn(self, job: Coroutine[Any, Any, None]) -> None:
        """Run beside the conversation. An error in it ends the connection."""

        def ended(task: asyncio.Task[None]) -> None:
            self._tasks.discard(task)
            if not task.cancelled():
                self._failure = task.exception() if self._failure is None else self._failure
            self.daemon.bell.ring()

        task = asyncio.create_task(job)
        self._tasks.add(task)
        task.add_done_callback(ended)

    async def _first_failure(self) -> None:
        while self._failure is None:
            await self.daemon.bell.wait()
        raise self._failure

    async def expect(self, channel: int, kind: type[M]) -> M:
        message = await self.link.receive(channel)
        require(not isinstance(message, Stop), "a block was given up after its verification")
        return checked(message, kind)

    async def distil(
        self,
        channel: int,
        claim: Claim,
        record: Record,
        half: Callable[[Detections, Context], Conversation[Bits]],
    ) -> bytes:
        """Run our half of a block in the worker threads, and return the secret key."""

        def stages() -> Conversation[bytes]:
            block = [self.intake.read(claim)]  # in a list, so that the half alone keeps the rows
            context = Context(self.terms, os.urandom, record, block[0].books, self.daemon.history)
            secret = yield from half(block.pop().rows, context)
            return secret.to_packed()[: len(secret) // 8]

        loop = asyncio.get_running_loop()

        def send(message: Message) -> None:
            loop.call_soon_threadsafe(self.link.post, channel, message)

        party = Party(stages(), send)
        received = None
        while True:
            await loop.run_in_executor(self.daemon.workers, party.advance, received)
            if party.done:
                return party.result
            received = await self.link.receive(channel)

    @asynccontextmanager
    async def block(
        self, channel: int, claim: Claim, done: list[Entry], record: Record
    ) -> AsyncIterator[None]:
        """Around one block: whatever becomes of it, it is counted and its input is released."""
        gave_key = False
        try:
            yield
            gave_key = True
            self.totals.add(record)
        except NoKey as error:
            self.totals.add(record, str(error))
            await self.db.run(ledger.note_failure, record.rate)
        except BaseException:
            self.totals.interrupted(record)
            raise
        finally:
            self.intake.release(claim, gave_key)
            self.link.shut(channel)
            self._count_pads()
        await self.intake.retire([*done, *(entry for entry, _ in claim)])
        await self.daemon.refresh_mood()

    @property
    def lasting(self) -> bool:
        """Whether both daemons stay when the input is done."""
        return self.alice.folder or (self.alice.serving and self.bob.serving)

    def pause(self) -> str | None:
        """Why no block may begin, if the stores are the reason."""
        moods = {self.role: self.daemon.mood, PEER[self.role]: self.link.peer_mood}
        for side, mood in moods.items():
            if mood.disk_full:
                return f"paused: the disk of {side.title()} is nearly full"
        if servers := self.servers():
            full = all(moods[side].delivery_full for side in servers)
        else:
            full = any(mood.export_full for mood in moods.values())
        return (
            "paused: the store is full. Take key out, or raise --max-store-bytes" if full else None
        )

    def servers(self) -> list[str]:
        """The sides whose applications draw key."""
        return [side for side, said in (("alice", self.alice), ("bob", self.bob)) if said.serving]

    def misplaced_shelves(self) -> list[Shelf]:
        """Where both sides hold key that was set aside for what the link no longer does."""
        if not self.servers():
            shelves = list(DELIVERY.values())
        else:
            shelves = [] if self.alice.export_share else [Shelf.EXPORT]
        return [s for s in shelves if self.alice.accounts.held[s] and self.bob.accounts.held[s]]

    async def their_holdings(self) -> Holdings:
        held = await self.expect(CONTROL, Holdings)
        require(len(held.shelves) == len(KEY_SHELVES), "the wrong number of shelves")
        return held

    async def _greet(self) -> None:
        """Agree on the terms, and bring the two stores into step."""
        settings, security = self.settings, self.settings.security
        ours = Hello(
            method=settings.method,
            schedule=settings.schedule,
            block_bits=settings.block_bits,
            export_share=settings.export_share,
            epsilon=security.epsilon,
            min_entropy=security.min_entropy,
            folder=self.intake.watching,
            sifting=settings.input.reading.basis_column is not None
            or settings.input.key_basis is not None,
            key_basis=settings.input.key_basis,
            truncate=settings.input.truncate,
            serving=settings.delivery is not None,
            accounts=await self.db.run(ledger.accounts),
            features=FEATURES,
            max_qber=security.max_qber,
        )
        self.link.set_mood(**self.daemon.mood._asdict())
        if self._version == 1:
            # Such a peer sifts only when told to, while we find a column of bases by its name.
            theirs = await self.expect(CONTROL, Hello)
            sifting = ours.sifting or theirs.sifting
            self.link.post(CONTROL, replace(ours, sifting=sifting, features=(), max_qber=None))
            if sifting != theirs.sifting:
                raise InputError("only one side has bases: give --basis-column to both")
        else:
            self.link.post(CONTROL, ours)
            theirs = await self.expect(CONTROL, Hello)
        _, _, _, *columns = theirs.accounts
        require(all(len(column) == len(Shelf) for column in columns), "the wrong number of shelves")
        self.alice, self.bob = (ours, theirs) if self.role == "alice" else (theirs, ours)

        behind = ledger.side_behind(self.alice.accounts, self.bob.accounts)
        await self.db.run(ledger.resume, theirs.accounts, in_step=behind is None)
        dropped = await self.db.run(ledger.drop_given, theirs.accounts)
        if behind:
            dropped += await self._recover(behind, theirs)
        if behind or dropped:
            log.warning(
                f"the state of {(behind or self.role).title()} has gone back to an older copy. "
                f"{8 * dropped:,} stored bits that are no longer safe to use were dropped here",
                extra=event("rollback", dropped_bits=8 * dropped),
            )
        await self.daemon.refresh_mood()
        self.terms = self.totals.terms = _agree(self.alice, self.bob)

    async def _recover(self, behind: str, theirs: Hello) -> int:
        """Returns the bytes of key that were dropped."""
        if behind == self.role:
            return await self.db.run(ledger.catch_up, theirs.accounts, await self.their_holdings())
        dropped = await self.db.run(ledger.drop_forgotten, theirs.accounts)
        self.link.post(CONTROL, await self.db.run(ledger.holdings))
        return dropped

    async def _share_moods(self) -> None:
        heard = 0, 0
        while True:
            if self.intake.error:
                raise self.intake.error
            mood = self.daemon.mood._replace(leaving=self.daemon.stopping)._asdict()
            del mood["wants_files"]
            self.link.set_mood(**mood)
            theirs = self.link.peer_mood
            if (theirs.exported, theirs.drawn) != heard:
                heard = theirs.exported, theirs.drawn
                await self.db.run(ledger.hear, theirs)
                await self.db.run(delivery_keys.expire, theirs.drawn, self.settings.max_store_bytes)
            else:
                await self.daemon.bell.wait()

    def _count_pads(self) -> None:
        used = self.link.pads_used("alice") + self.link.pads_used("bob")
        self.totals.auth_bits += PAD_BITS * (used - self._pads_counted)
        self._pads_counted = used


def _agree(alice: Hello, bob: Hello) -> Terms:
    if alice.method not in METHODS:
        raise InputError(f"Bob does not know the method {alice.method!r}: upgrade him")
    if alice.folder != bob.folder:
        raise InputError(
            "one side's --input is a folder and the other's is a file: give both the same kind, "
            "or add --once to read the folder as one key"
        )
    key_bases = {hello.key_basis for hello in (alice, bob) if hello.key_basis is not None}
    if not (key_bases <= {0} or key_bases == {1}):
        raise InputError("the two sides name different bases in --key-basis")
    method = METHODS[alice.method]
    require(0 < alice.block_bits <= method.max_block_bits, "a block size past the limit")
    sizes_known = all(8 <= size <= 128 and size.bit_count() == 1 for size in alice.schedule)
    require(sizes_known and len(alice.schedule) <= method.max_round_trips, "a bad schedule")
    hers, his = (Security(h.epsilon, h.min_entropy, h.max_qber) for h in (alice, bob))
    check_security(hers)
    check_security(his)
    return Terms(
        method,
        hers.stricter(his),
        alice.schedule,
        key_basis=min(key_bases, default=None),
        needs_bases=alice.sifting or bob.sifting,
        features=frozenset(alice.features) & frozenset(bob.features),
    )
