"""One connection's blocks: their input is read, their stages run, and their outcome is counted."""

import asyncio
import os
import time
from collections.abc import Callable, Coroutine
from typing import Any, Generic, TypeVar

from ..auth.tag import PAD_BITS
from ..delivery import keys as delivery_keys
from ..kernels import Bits
from ..protocol.conversation import Conversation, Party, Stop, require
from ..protocol.detections import Detections
from ..protocol.errors import LinkError, NoKey
from ..protocol.link.admission import Permits
from ..protocol.link.events import Event, KeyStored, Notice, Received, Up
from ..protocol.link.machine import Link
from ..protocol.link.messages import CONTROL, PEER
from ..protocol.link.storage import NewKey
from ..protocol.terms import Context, Report
from ..protocol.wire import Message
from ..store.ledger import note_failure
from .driver import Driver
from .intake import Claim, Entry
from .log import log
from .site import Site
from .sockets import Connection

L = TypeVar("L", bound=Link)
Half = Callable[[Detections, Context], Conversation[Bits]]
REPLY_SECONDS = 3600  # for a peer that is alive, and yet does not answer within a block
_MAX_UNREAD = 8  # messages of one block


class Session(Generic[L]):
    """A subclass says what its side does with the input."""

    link_type: type[L]

    def __init__(self, site: Site, connection: Connection) -> None:
        self.site, self.intake, settings = site, site.intake, site.settings.link
        self.link = self.link_type(
            connection.handshake,
            site.settings.hello(site.intake.watching),
            Permits(settings.use_reserve, settings.allow_downgrade),
            settings.timeout,
            time.monotonic(),
        )
        self._driver = Driver(self.link, connection, site.db, self._handle, self._step)
        self._tasks: set[asyncio.Task[None]] = set()
        self._inboxes: dict[int, asyncio.Queue[Message | KeyStored]] = {}
        self._pads_counted = self._peer_drawn = 0
        self.wants_files = False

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

    def run_block(
        self, channel: int, claim: Claim | NoKey, done: list[Entry], half: Half, report: Report
    ) -> Coroutine[Any, Any, None]:
        """Whatever becomes of the block, it is counted and its input is released."""
        self._inboxes[channel] = asyncio.Queue()

        async def run() -> None:
            site, gave_key, pieces = self.site, False, [] if isinstance(claim, NoKey) else claim
            try:
                key = await self._distil(channel, claim, half, report)
                self._driver.call(self.link.deposit, channel, key)
                stored = await self._receive(channel)
                require(isinstance(stored, KeyStored), "a block went on after its verification")
                gave_key = True
                site.totals.add(report)
            except NoKey as error:
                self._driver.call(self.link.drop_block, channel)
                site.totals.add(report, str(error))
                await site.db.run(note_failure, report.rate)
            except BaseException:
                site.totals.interrupted(report)
                raise
            finally:
                self.intake.release(pieces, gave_key)
                del self._inboxes[channel]
                self._count_pads()
            await self.intake.retire([*done, *(entry for entry, _ in pieces)])
            await site.store.refresh()

        return run()

    async def _distil(
        self, channel: int, claim: Claim | NoKey, half: Half, report: Report
    ) -> NewKey:
        """Run our half of a block in the worker threads."""
        if isinstance(claim, NoKey):
            self._driver.call(self.link.send, channel, Stop.because(claim))
            raise claim

        def stages() -> Conversation[NewKey]:
            block = [self.intake.read(claim)]  # in a list, so that the half alone keeps the rows
            terms, history = self.link.agreement.terms, self.site.history
            context = Context(terms, os.urandom, report, block[0].usage, history)
            secret = yield from half(block.pop().rows, context)
            return NewKey(secret.to_packed()[: len(secret) // 8], report.secret_bits, report.rate)

        def send(message: Message) -> None:
            self._driver.call_from_thread(self.link.send, channel, message)

        party, received, loop = Party(stages(), send), None, asyncio.get_running_loop()
        while True:
            await loop.run_in_executor(self.site.workers, party.advance, received)
            if party.done:
                return party.result
            received = await self._receive(channel)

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
            self.intake.news = dict(self.intake.entries)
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
