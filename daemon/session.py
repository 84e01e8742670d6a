"""One connection's blocks: their input is read, their stages run, and their outcome is counted."""

import asyncio
import math
import os
import time
from collections.abc import Callable, Coroutine
from dataclasses import replace
from typing import Any, Generic, TypeVar

from ..auth.tag import PAD_BITS
from ..delivery import keys as delivery_keys
from ..kernels import Bits
from ..protocol import wire
from ..protocol.check.needs_errors import needing_errors
from ..protocol.conversation import Conversation, Party, require
from ..protocol.detections import Detections
from ..protocol.errors import LinkError, NoKey
from ..protocol.link.admission import Permits
from ..protocol.link.events import Event, KeyStored, Notice, Received, Up
from ..protocol.link.machine import Link
from ..protocol.link.messages import CONTROL, ORIGINS, PEER, Open
from ..protocol.link.storage import NewKey
from ..protocol.reconcile import METHODS
from ..protocol.screen import SET_ASIDE
from ..protocol.terms import LIVE, Context, Report
from ..protocol.wire import Message
from ..store import history
from ..store.spent import BlockUsage
from .driver import Driver
from .health import BlockAge, joined
from .intake import Claim, Entry
from .log import log
from .site import Site
from .sockets import Connection

L = TypeVar("L", bound=Link)
Half = Callable[[Detections, Context], Conversation[Bits]]
REPLY_SECONDS = 3600  # for a peer that is alive, and yet does not answer within a block
_QUICK_SECONDS, _SHORT_BITS = 0.004, 1 << 21
_MAX_UNREAD = 8  # messages of one block


class Session(Generic[L]):
    """A subclass says what its side does with the input."""

    link_type: type[L]

    def __init__(self, site: Site, connection: Connection) -> None:
        self.site, self.intake, settings = site, site.intake, site.settings.link
        hello = site.settings.hello(site.intake.watching)
        self.link = self.link_type(
            connection.handshake,
            replace(hello, features=(*hello.features, ORIGINS)),
            Permits(settings.use_reserve, settings.allow_downgrade),
            settings.timeout,
            time.monotonic(),
        )
        self._driver = Driver(self.link, connection, site.db, self._handle, self._step)
        self._tasks: set[asyncio.Task[None]] = set()
        self._inboxes: dict[int, asyncio.Queue[Message | KeyStored]] = {}
        self._pads_counted = self._peer_drawn = 0
        self.wants_files = self.follows = False  # the latter: whether the peer takes live input
        self._round_trip = math.inf

    def begin(self) -> None:
        """The link is up."""

    def hear(self, message: Message) -> None:
        """The peer's word about the input."""
        raise NotImplementedError

    def step(self) -> None:
        """Something may have changed: do what is due."""
        raise NotImplementedError

    async def run(self) -> None:
        site = self.site
        site.totals.start()
        self.intake.on_change = self._driver.call
        try:
            await self._driver.run()
            await asyncio.gather(*self._tasks)
        finally:
            for task in self._tasks:
                task.cancel()
            await asyncio.gather(*self._tasks, return_exceptions=True)
            self._count_pads()
        if not (self.link.finished or site.keeps_running or site.stopping.is_set()):
            raise LinkError("the peer was stopped before the input was done: run both again")

    @property
    def pads_left(self) -> int:
        return min(map(self.link.pads.left, PEER)) if self.link.pads else 0

    def pause(self) -> str | None:
        """Why no block may begin, if the stores are the reason."""
        link = self.link
        statuses = {link.role: link.status, PEER[link.role]: link.peer_status}
        for side, status in statuses.items():
            if status.disk_full:
                return f"paused: the disk of {side.title()} is nearly full"
        if servers := link.agreement.servers:
            full = all(statuses[side].delivery_full for side in servers)
        else:
            full = any(status.export_full for status in statuses.values())
        return (
            "paused: the store is full. Take key out, or raise --max-store-bytes" if full else None
        )

    def spawn(self, job: Coroutine[Any, Any, None]) -> None:
        """An error in it ends the connection."""

        def ended(task: asyncio.Task[None]) -> None:
            self._tasks.discard(task)
            if not task.cancelled():
                self._driver.call(task.result)

        self._tasks.add(task := asyncio.create_task(job))
        task.add_done_callback(ended)

    def report_input(self, trouble: str | None, stall: str | None, gathered: int) -> None:
        """Show the input's state in health, and tell the peer what it cannot see for itself."""
        link = self.link
        self.site.health.report(joined(trouble or stall, link.heard.trouble))
        self.site.health.gathered_bits = gathered
        told = wire.text(joined(self.intake.faults.for_peer(link.role), stall) or "")
        if (told, gathered) != (link.told.trouble, link.told.gathered):
            link.told = replace(link.told, trouble=told, gathered=gathered)

    def note_round_trip(self, seconds: float) -> None:
        """The shortest wait for an answer on this connection."""

    def run_block(
        self,
        order: Open,
        claim: Claim | NoKey,
        done: list[Entry],
        half: Half,
        report: Report,
        most_bits: int | None = None,
    ) -> Coroutine[Any, Any, None]:
        """Whatever becomes of the block, it is counted and its input is released."""
        channel, site, parts = order.block, self.site, [] if isinstance(claim, NoKey) else claim
        self._inboxes[channel] = asyncio.Queue()
        terms = self.link.agreement.terms
        terms = replace(terms, method=METHODS[order.method]) if order.method else terms
        context = Context(
            terms,
            os.urandom,
            report,
            history=site.history,
            losses=order.losses,
            most_bits=most_bits,
        )
        usages: list[BlockUsage] = []
        entries = [part.entry for part in parts]
        failed_blocks = site.health.failed_blocks
        age = BlockAge(max((entry.came_at for entry in entries), default=0.0), time.monotonic())

        def stages() -> Conversation[NewKey]:
            if isinstance(claim, NoKey):
                raise claim
            if self.link.role == "bob" and order.origins:
                self.intake.origins.check(set(order.origins), entries)
            block = [self.intake.read(claim, order.losses)]  # so that the half alone keeps the rows
            usages.append(block[0].usage)
            whole = replace(
                context, usage=usages[0], piece_ends=block[0].piece_ends, pulses=block[0].pulses
            )
            conversation = half(block.pop().rows, whole)
            # Once the link has shown errors, the input check refuses any block that has none.
            if not site.history.noisy_rate and (sign := self.intake.copies.sign(entries)):
                conversation = needing_errors(conversation, sign)
            secret = yield from conversation
            return NewKey(secret.to_packed()[: len(secret) // 8], report.secret_bits, report.rate)

        async def run() -> None:
            cause, spent_rows, outcome = None, None, "interrupted"
            try:
                await self._distil(channel, stages(), report)
                stored = await self._receive(channel)
                require(isinstance(stored, KeyStored), "a block went on after its verification")
                outcome = "stored"
                failed_blocks.note_key(age)
                if report.set_aside:
                    text = f"part of a block was set aside {SET_ASIDE}. The history names its files"
                    failed_blocks.note_failure(text, age, has_error_rate=True)
            except NoKey as error:
                self._driver.call(self.link.drop_block, channel)
                cause, outcome = str(error), "dropped"
                text = f"a block gave no key: {cause}"
                failed_blocks.note_failure(text, age, has_error_rate=report.rate is not None)
            finally:
                if outcome == "interrupted":  # what was not yet spent can be tried again
                    spent_rows = usages[0].spent_rows if usages else []
                kept = {"stored": report.set_aside, "dropped": range(len(parts))}.get(outcome, ())
                self.intake.release(parts, kept, spent_rows)
                del self._inboxes[channel]
                self._count_pads()
                site.totals.earlier_attempts += sum(usage.earlier_attempts for usage in usages)
                files = [os.fsdecode(part.entry.path.name) for part in parts]
                site.db.submit(
                    history.note, site.db, site.totals.add(report, outcome, cause, files)
                )
            await self.intake.retire([*done, *entries])
            await site.store.refresh()

        return run()

    async def _distil(self, channel: int, stages: Conversation[NewKey], report: Report) -> None:
        """Run our half of a block in the worker threads, and hand its key to the link."""
        outgoing: list[Message] = []
        # Once passes have begun, no step waits for the disk, and a quick one is not worth a thread.
        quick: type | None = None
        party, received, loop = Party(stages, outgoing.append), None, asyncio.get_running_loop()

        def advance() -> None:
            nonlocal quick
            began = time.thread_time()
            try:
                party.advance(received)
            finally:
                report.cpu_seconds += (seconds := time.thread_time() - began)
            quick = type(received) if report.round_trips and seconds < _QUICK_SECONDS else None

        def send() -> None:
            with self.link.together():
                for message in outgoing:
                    self.link.send(channel, message)
                if party.done:
                    self.link.deposit(channel, party.result)
            outgoing.clear()

        while True:
            try:
                if type(received) is quick or (quick and report.sifted_bits <= _SHORT_BITS):
                    advance()
                else:
                    await loop.run_in_executor(self.site.workers, advance)
            except NoKey:
                self._driver.call(send)  # its last words
                raise
            self._driver.call(send)
            if party.done:
                return
            asked_at = time.monotonic()
            received = await self._receive(channel)
            if report.round_trips and (waited := time.monotonic() - asked_at) < self._round_trip:
                self._round_trip = waited
                self.note_round_trip(waited)

    async def _receive(self, channel: int) -> Any:
        try:
            async with asyncio.timeout(REPLY_SECONDS):
                return await self._inboxes[channel].get()
        except TimeoutError:
            raise LinkError(f"the peer did not answer within {REPLY_SECONDS} s") from None

    def _handle(self, event: Event) -> None:
        if isinstance(event, Notice):
            (log.warning if event.warning else log.info)("%s", event.text, extra=event.fields)
        elif isinstance(event, Up):
            self.site.totals.terms = self.link.agreement.terms
            self.follows = self.intake.holds_back = LIVE in self.link.agreement.terms.features
            self.intake.news = dict(self.intake.entries)
            self.site.delivery.meet(self.site.db, self.link.agreement.hello(PEER[self.link.role]))
            self.begin()
        elif isinstance(event, Received) and event.channel == CONTROL:
            self.hear(event.message)
        elif isinstance(event, Received | KeyStored) and event.channel in self._inboxes:
            inbox = self._inboxes[event.channel]
            require(inbox.qsize() < _MAX_UNREAD, "too many messages at once")
            inbox.put_nowait(event.message if isinstance(event, Received) else event)

    def _step(self) -> None:
        site, link = self.site, self.link
        self._share_status()
        if not link.is_up:
            return
        if self.intake.error:
            raise self.intake.error
        if site.db.shortages != link.told.shortages:
            link.told = replace(link.told, shortages=site.db.shortages)
        if link.peer_status.drawn != self._peer_drawn:
            self._peer_drawn, limit = link.peer_status.drawn, site.settings.link.max_store_bytes
            self.spawn(site.db.run(delivery_keys.expire, self._peer_drawn, limit))
        self.step()
        self._share_status()

    def _share_status(self) -> None:
        leaving, latest = self.site.stopping.is_set(), self.site.store.latest
        status = latest._replace(leaving=leaving, wants_files=self.wants_files)
        if status != self.link.status:
            self.link.set_status(status)

    def _count_pads(self) -> None:
        used = sum(map(self.link.pads.used, PEER)) if self.link.pads else 0
        self.site.totals.auth_bits += PAD_BITS * (used - self._pads_counted)
        self._pads_counted = used
