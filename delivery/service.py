"""Key delivery as the daemon sees it. The server's libraries are loaded only if it is to serve."""

import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import TYPE_CHECKING

from ..protocol.link.applications import KeyServer
from ..protocol.link.messages import Hello
from ..store import Database
from .counts import Counts
from .far_end import FarEnd
from .settings import DeliverySettings
from .supply import Supply

if TYPE_CHECKING:
    from .tls import Tls

log = logging.getLogger("winnow")


class Service:
    def __init__(self, settings: DeliverySettings) -> None:
        self.settings, self.counts = settings, Counts()
        self.tls: Tls | None = None  # once it serves
        self._far_end = FarEnd()

    @asynccontextmanager
    async def serving(self, db: Database, max_store_bytes: int) -> AsyncIterator[None]:
        if self.settings.serve is None:
            yield
            return
        # Their libraries would double the time that a daemon takes to start.
        from . import server
        from .tls import Tls

        self.tls = Tls(self.settings, self.counts)
        self._far_end.recall(db)
        supply = Supply(self.settings, db, self.counts, self._far_end)
        async with server.serving(supply, self.tls, self.counts, max_store_bytes):
            yield

    def meet(self, db: Database, theirs: Hello) -> None:
        """Take the peer's greeting as the word on which keys the other end hands out."""
        self._far_end.meet(KeyServer.stated_in(theirs))
        db.submit(self._far_end.save, db)

    def reload(self) -> None:
        if self.tls:
            self.tls.reload()
        else:
            log.info("no certificates are in use, so none were reloaded")

    @property
    def trouble(self) -> str | None:
        """Why no application can get key, if our certificates or the other end is the reason."""
        if not self.tls:
            return None
        return self.tls.credentials.trouble() or self._far_end.trouble(self.settings)
