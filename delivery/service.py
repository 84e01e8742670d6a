"""Key delivery as the daemon sees it. The server's libraries are loaded only if it is to serve."""

import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import TYPE_CHECKING

from ..store import Database
from .counts import Counts
from .settings import DeliverySettings

if TYPE_CHECKING:
    from .tls import Tls

log = logging.getLogger("winnow")


class Service:
    def __init__(self, settings: DeliverySettings) -> None:
        self.settings, self.counts = settings, Counts()
        self.tls: Tls | None = None  # once it serves

    @asynccontextmanager
    async def serving(self, db: Database, max_store_bytes: int) -> AsyncIterator[None]:
        if self.settings.serve is None:
            yield
            return
        # Their libraries would double the time that a daemon takes to start.
        from . import server
        from .tls import Tls

        self.tls = Tls(self.settings, self.counts)
        async with server.serving(self.settings, self.tls, self.counts, db, max_store_bytes):
            yield

    def reload(self) -> None:
        if self.tls:
            self.tls.reload()
        else:
            log.info("no certificates are in use, so none were reloaded")

    @property
    def trouble(self) -> str | None:
        """Why applications cannot connect, if our own certificates are the reason."""
        return self.tls.credentials.trouble() if self.tls else None
