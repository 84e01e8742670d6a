"""What a daemon holds across connections."""

import asyncio
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any

from ..delivery import Service
from ..protocol.link.messages import Status
from ..protocol.terms import History
from ..store import Database
from ..store.status import link_status
from .health import Health, joined
from .intake import Intake
from .report import Totals
from .settings import Settings


class StoreStatus:
    """How full the store is, as last read."""

    def __init__(self, db: Database, max_store_bytes: int) -> None:
        self._db, self._limit = db, max_store_bytes
        self.latest = Status()

    async def refresh(self) -> None:
        self.latest = await self._db.run(link_status, self._limit)


@dataclass(frozen=True)
class Site:
    settings: Settings
    db: Database
    store: StoreStatus
    intake: Intake
    workers: ThreadPoolExecutor
    totals: Totals
    stopping: asyncio.Event
    delivery: Service
    health: Health = field(default_factory=Health)
    history: History = field(default_factory=History)

    @property
    def trouble(self) -> str | None:
        """What /health reports: every trouble that lasts, or None while all is well."""
        return joined(
            self.db.erasure_trouble,
            self.health.failed_blocks.trouble,
            self.intake.faults.trouble,
            self.health.trouble,
            self.delivery.trouble,
        )

    @property
    def stays(self) -> bool:
        """Whether to run until told to stop, or only until the input is done."""
        return self.intake.watching or self.settings.delivery.serve is not None

    def live(self) -> dict[str, Any]:
        """For `winnow status`."""
        intake = self.intake
        return {
            "name": self.settings.output.name,
            "trouble": self.trouble,
            "erasure_pending": self.db.erasure_trouble is not None,
            "gathered_bits": self.health.gathered_bits,
            "backlog_files": intake.unread_files + len(intake.entries) * intake.watching,
        }

    @property
    def keeps_running(self) -> bool:
        """Whether to wait for the peer without limit, and to meet it again after a fault."""
        return self.stays or self.intake.live
