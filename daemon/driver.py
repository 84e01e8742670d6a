"""Drives a link with a socket, the store's thread and the clock."""

import asyncio
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress

from ..protocol.errors import WinnowError
from ..protocol.link.events import Ended, Event, Send, Write
from ..protocol.link.machine import Link
from ..store import Database, storage_of
from .sockets import Connection

_TICK_SECONDS = 0.1


class Driver:
    """Other events go to `handle`. `step` is called after each, and at each tick."""

    def __init__(
        self,
        link: Link,
        connection: Connection,
        db: Database,
        handle: Callable[[Event], None],
        step: Callable[[], None],
    ) -> None:
        self._link, self._connection, self._db = link, connection, db
        self._handle, self._step, self._storage = handle, step, storage_of(db)
        self._loop = asyncio.get_running_loop()
        self._ended: asyncio.Future[None] = self._loop.create_future()

    async def run(self) -> None:
        """Until the link ends. Raises the error that ended it."""
        self._connection.read_into(lambda data: self.call(self._link.receive, data))
        try:
            while not self._ended.done():
                self.call(self._link.tick, time.monotonic())
                await asyncio.wait([self._ended], timeout=_TICK_SECONDS)
            self._ended.result()
        finally:
            self._ended.cancel()

    def call(self, change: Callable[..., object] | None = None, *args: object) -> None:
        """Make a change to the link, and act on all that follows from it."""
        if self._ended.done():
            return
        try:
            try:
                if change:
                    change(*args)
                self._drain()
                self._step()
            except WinnowError as error:
                self._link.fail(error)
            self._drain()
        except Exception as fault:  # of ours, which a callback would swallow
            self._ended.set_exception(fault)

    def call_from_thread(self, change: Callable[..., object], *args: object) -> None:
        with suppress(RuntimeError):  # the loop has closed
            self._loop.call_soon_threadsafe(self.call, change, *args)

    def _drain(self) -> None:
        while self._link.events:
            event = self._link.events.popleft()
            if isinstance(event, Send):
                self._connection.write(event.data)
            elif isinstance(event, Write):
                writing = self._db.submit(event.job, self._storage)
                writing.add_done_callback(lambda done: self.call_from_thread(self._written, done))
            elif not isinstance(event, Ended):
                self._handle(event)
            elif event.error:
                self._ended.set_exception(event.error)
            else:
                self._ended.set_result(None)

    def _written(self, done: Future[object]) -> None:
        if isinstance(error := done.exception(), WinnowError):
            self._link.written(error=error)
        else:
            self._link.written(done.result())
