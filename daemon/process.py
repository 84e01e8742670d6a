"""A daemon from start to end: its resources, and one connection after another."""

import asyncio
import os
import time
from collections.abc import AsyncIterator, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AsyncExitStack, asynccontextmanager, closing, suppress
from dataclasses import replace
from typing import Any

from ..delivery import Service
from ..kernels import paths
from ..protocol.errors import LinkError, NoKey, StateError, WinnowError
from ..store import Database, history, status
from ..store.database import DiskError
from . import sockets
from .backoff import Backoff
from .health import WAITING
from .intake import Intake, feed
from .log import log
from .report import Totals
from .session import Session
from .settings import Settings
from .site import Site, StoreStatus
from .sockets import Connection
from .tasks import race

_GRACE_SECONDS = 5.0  # for the blocks in flight, after SIGTERM
_TELLING_SECONDS = 2.0  # how long a side with unreadable input waits to tell its peer
_MAX_WORKERS = 4  # each may hold the workspace of a hash; past this, the interpreter is the limit
_STEADY_SECONDS = 60.0  # a connection that lasted this long was no failure
_PADS_PER_CONNECTION = 8

Sessions = Callable[[Site, Connection], Session[Any]]


class Daemon:
    def __init__(self, role: str, settings: Settings, sessions: Sessions) -> None:
        self._role, self._settings, self._sessions = role, settings, sessions
        self.totals = Totals(settings.secrecy.terms(settings.blocks.chosen))
        self.delivery = Service(settings.delivery)
        self._stopping, self._idle = asyncio.Event(), asyncio.Event()
        self._idle.set()

    def stop(self) -> None:
        self._stopping.set()

    def reload(self) -> None:
        """Read the certificates again, unless they have yet to be read for the first time."""
        if self.delivery.tls or self._settings.delivery.serve is None:
            self.delivery.reload()

    async def run(self) -> None:
        async with self._resources() as site:
            log.info("%s is starting, with %s", self._role.title(), paths.describe())
            for remark in self._settings.idle_options():
                log.warning("%s", remark)
            meet = self._listen if self._settings.link.listens(self._role) else self._dial
            try:
                await race(meet(site), self._read_input(site), _tend(site), self._leave())
            except LinkError:
                if site.intake.error:
                    raise site.intake.error from None
                if not self._stopping.is_set():
                    raise
            if not (site.stays or self._stopping.is_set() or self.totals.blocks):
                raise NoKey(f"no key was made: {self.totals.cause}")

    @asynccontextmanager
    async def _resources(self) -> AsyncIterator[Site]:
        settings, state = self._settings, self._settings.link.state
        async with AsyncExitStack() as stack:
            db = stack.enter_context(closing(Database(state, role=self._role)))
            stack.enter_context(db.locked("daemon", patience_seconds=0.5))
            db.check()
            self.totals.earlier_blocks = history.last_number(db)
            # Two at least, because a worker also waits for the disk.
            workers = ThreadPoolExecutor(min(max(os.cpu_count() or 1, 2), _MAX_WORKERS), "block")
            store = StoreStatus(db, limit := settings.link.max_store_bytes)
            reading = replace(
                settings.input.reading, side=self._role, intensities=settings.laser.names
            )
            intake = Intake(settings.input, db, reading, self.totals.reading)
            site = Site(
                settings, db, store, intake, workers, self.totals, self._stopping, self.delivery
            )
            stack.push_async_callback(_settle, site)
            await store.refresh()
            if settings.output.metrics:
                from . import metrics  # its libraries are slow to load

                await stack.enter_async_context(metrics.serving(settings.output.metrics, site))
            await stack.enter_async_context(self.delivery.serving(db, limit))
            yield site

    async def _listen(self, site: Site) -> None:
        link, gate_key = site.settings.link, site.db.get("gate_key")
        async with sockets.Listener(
            self._role, gate_key, link.address, site.health
        ).listening() as door:
            while not self._stopping.is_set():
                peer = await door.next_peer(link.timeout, lambda: site.keeps_running)
                session = self._sessions(site, peer)
                try:
                    # If the peer comes again, the connection that we hold is dead.
                    await race(self._converse(site, peer, session), _knock(door, site))
                except WinnowError as error:
                    _survive(site, error)
                if session.link.finished and not site.stays:
                    return

    async def _dial(self, site: Site) -> None:
        # Dialling is free. A connection that passes the gate costs pads, and has its own back-off.
        link, gate_key = site.settings.link, site.db.get("gate_key")
        backoff, pause = Backoff(0.05, _PADS_PER_CONNECTION), 0.02
        while not self._stopping.is_set():
            session, blocks = None, self.totals.blocks
            try:
                peer = await sockets.dial(
                    self._role,
                    gate_key,
                    link.address,
                    link.timeout,
                    site.health,
                    lambda: site.keeps_running,
                )
                began, session = time.monotonic(), self._sessions(site, peer)
                await self._converse(site, peer, session)
                if (session.link.finished and not site.stays) or self._stopping.is_set():
                    return
            except WinnowError as error:
                _survive(site, error)
            if session and session.link.pads:
                if self.totals.blocks > blocks or time.monotonic() - began > _STEADY_SECONDS:
                    backoff.reset()
                backoff.failed(session.pads_left)
                pause = 0.02
            pause = min(2 * pause, sockets.LONGEST_DIAL_PAUSE)
            await asyncio.sleep(max(pause, backoff.seconds_left()))

    async def _converse(self, site: Site, peer: Connection, session: Session[Any]) -> None:
        site.health.connected = True
        self._idle.clear()
        try:
            await session.run()
            if site.keeps_running and not self._stopping.is_set():
                site.health.report(WAITING)
        finally:
            await peer.close()
            site.health.connected = False
            self._idle.set()

    async def _read_input(self, site: Site) -> None:
        await feed(site.intake, site.db)
        if site.intake.error:
            await asyncio.sleep(min(_TELLING_SECONDS, site.settings.link.timeout))
            raise site.intake.error
        await asyncio.Future()

    async def _leave(self) -> None:
        """Ends the run when the connection does not end it in good time."""
        await self._stopping.wait()
        log.info("stopping")
        await race(self._idle.wait(), asyncio.sleep(_GRACE_SECONDS))


async def _knock(door: sockets.Listener, site: Site) -> None:
    await door.knocked.wait()
    if not site.keeps_running:
        await asyncio.Future()


def _survive(site: Site, error: WinnowError) -> None:
    """After a connection failed. Raises the error if it ends the run."""
    passing = isinstance(error, DiskError) or not isinstance(error, StateError)
    if not (site.keeps_running and passing) or site.intake.error:
        raise error
    site.health.report(str(error))


async def _tend(site: Site) -> None:
    status.publish(site.db, shown := site.live())
    while True:
        await asyncio.sleep(0.25)
        with suppress(DiskError):
            await site.db.run(Database.scrub)
        await site.store.refresh()
        if (live := site.live()) != shown:
            status.publish(site.db, shown := live)


async def _settle(site: Site) -> None:
    site.intake.reader.halt.set()
    await asyncio.to_thread(site.workers.shutdown, cancel_futures=True)
    with suppress(StateError):
        await site.db.run(Database.scrub)
