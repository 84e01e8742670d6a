"""What both daemons hold across connections, and how they start and end."""

import asyncio
import os
from collections.abc import AsyncIterator, Callable, Coroutine
from concurrent.futures import ThreadPoolExecutor
from contextlib import AsyncExitStack, asynccontextmanager, closing, suppress
from typing import Any

from ..kernels import paths
from ..protocol.errors import LinkError, NoKey, StateError, WinnowError
from ..protocol.messages import DELIVERY, Mood, Shelf
from ..protocol.reconcile import method_named
from ..protocol.terms import History, Terms
from .intake import Intake
from .report import Totals, event, log
from .settings import Settings
from .store import Database, shelves
from .store.database import DiskError
from .tasks import Bell, race

_GRACE_SECONDS = 5.0  # for the blocks in flight, after SIGTERM
_TELLING_SECONDS = 2.0  # how long a side with unreadable input waits to tell its peer
_MAX_WORKERS = 4  # each may hold the workspace of a hash; past this, the interpreter is the limit
_FREE_DISK_BYTES = 32 << 20


class Daemon:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.totals = Totals(Terms(method_named(settings.method), settings.security))
        self.bell = Bell()  # rung whenever there may be something to do
        self.history = History()
        self.stopping = False
        self.connected = False
        self.trouble: str | None = "waiting for the peer"  # None while all is well
        self.waiting_files = self.strangers = 0
        self.mood = Mood()
        # Two at least, because a worker also waits for the disk.
        self.workers = ThreadPoolExecutor(min(max(os.cpu_count() or 1, 2), _MAX_WORKERS), "block")

    @property
    def lasting(self) -> bool:
        """Whether to run until told to stop, or only until the input is done."""
        return self.intake.watching or self.settings.delivery is not None

    def stop(self) -> None:
        self.stopping = True
        self.bell.ring()

    async def run(self, connect: Callable[["Daemon"], Coroutine[Any, Any, None]]) -> None:
        async with self._resources():
            log.info("%s is starting, with %s", self.db.role.title(), paths.describe())
            try:
                await race(connect(self), self.intake.run(), self._tend(), self._give_up())
            except LinkError:
                if self.intake.error:
                    raise self.intake.error from None
                if not self.stopping:
                    raise
            if not (self.lasting or self.stopping or self.totals.blocks):
                raise NoKey(f"no key was made: {self.totals.cause}")

    def survive(self, error: WinnowError) -> None:
        """After a connection failed. Raises the error if it ends the run."""
        passing = isinstance(error, DiskError) or not isinstance(error, StateError)
        if not (self.lasting and passing) or self.intake.error:
            raise error
        self.complain(str(error))

    def complain(self, trouble: str | None) -> None:
        """Set the link's health, and log a change."""
        if trouble != self.trouble:
            if trouble:
                log.warning("%s", trouble, extra=event("trouble"))
            else:
                log.info("the link is up", extra=event("up"))
        self.trouble = trouble

    async def refresh_mood(self) -> None:
        mood = await self.db.run(self._read_mood)
        if mood != self.mood:
            self.mood = mood
            self.bell.ring()

    def _read_mood(self, db: Database) -> Mood:
        limit, ours = self.settings.max_store_bytes, DELIVERY[db.role]
        export, delivery = shelves.marks(db, Shelf.EXPORT), shelves.marks(db, ours)
        return Mood(
            export_full=export.held >= limit,
            delivery_full=2 * delivery.held >= limit,
            disk_full=db.free_bytes() < _FREE_DISK_BYTES,
            exported=export.given,
            drawn=delivery.given,
            undrawn_bytes=delivery.held,
        )

    @asynccontextmanager
    async def _resources(self) -> AsyncIterator[None]:
        settings = self.settings
        async with AsyncExitStack() as stack:
            self.db = db = stack.enter_context(closing(Database(settings.state)))
            stack.enter_context(db.locked("daemon", patience_seconds=0.5))
            db.check()
            if db.role != settings.role:
                raise StateError(f"{settings.state} is the state of {db.role}: use the other one")
            self.gate_key: bytes = db.get("gate_key")
            self.intake = Intake(settings.input, db, self.bell)
            stack.push_async_callback(self._settle)
            await self.refresh_mood()
            if settings.metrics:
                from . import metrics

                await stack.enter_async_context(metrics.serving(settings.metrics, self))
            if settings.delivery:
                from .delivery import server

                await stack.enter_async_context(
                    server.serving(settings.delivery, db, settings.max_store_bytes)
                )
            yield

    async def _settle(self) -> None:
        await asyncio.to_thread(self.workers.shutdown, cancel_futures=True)
        with suppress(StateError):
            await self.db.run(Database.scrub)

    async def _tend(self) -> None:
        while True:
            await asyncio.sleep(0.25)
            with suppress(DiskError):
                await self.db.run(Database.scrub)
            await self.refresh_mood()

    async def _give_up(self) -> None:
        """Ends the run when the connection does not end it in good time."""
        await self.bell.until(lambda: self.stopping or self.intake.error)
        if self.intake.error:
            await asyncio.sleep(min(_TELLING_SECONDS, self.settings.timeout))
            raise self.intake.error
        log.info("stopping")
        await race(self.bell.until(lambda: not self.connected), asyncio.sleep(_GRACE_SECONDS))
