"""Prometheus metrics at /metrics, and the link's health at /health."""

from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager
from typing import Any

from aiohttp import web
from prometheus_client import (
    CONTENT_TYPE_LATEST,
    CollectorRegistry,
    ProcessCollector,
    generate_latest,
)
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from ..delivery.metrics import DeliveryReadings
from ..delivery.web import listening
from ..protocol.settings import Address
from ..store.status import status
from .log import log
from .site import Site

_TOTALS = {
    "blocks": "Blocks that gave key.",
    "failed_blocks": "Blocks that gave none.",
    "sifted_bits": "Sifted bits taken in.",
    "leaked_bits": "Bits disclosed by reconciliation.",
    "auth_bits": "Pool bits spent, in both directions.",
    "secret_bits": "Secret bits made, before refills of the pool.",
}
_LEVELS = {
    "stored_bits": "Key in store.",
    "pool_bits": "Pads in store, the reserve included.",
    "reserve_bits": "Pads in the reserve.",
}


class _Readings(Collector):
    def __init__(self, site: Site) -> None:
        self._site = site
        self.levels: dict[str, Any] = {}

    def collect(self) -> Iterator[Metric]:
        site = self._site
        counters = [
            *((name, text, getattr(site.totals, name)) for name, text in _TOTALS.items()),
            ("strangers", "Connections turned away at the gate.", site.health.strangers),
            ("unreadable_files", "Input files that held no key.", site.intake.unreadable_files),
        ]
        gauges = [
            *((name, text, self.levels[name]) for name, text in _LEVELS.items()),
            ("connected", "1 while the peer is connected.", site.health.connected),
            ("healthy", "1 while /health answers 200.", site.trouble is None),
            (
                "waiting_files",
                "Input files not yet matched with the peer's.",
                site.health.waiting_files,
            ),
            ("error_rate", "In the latest sample.", site.totals.error_rate),
        ]
        for family, readings in ((CounterMetricFamily, counters), (GaugeMetricFamily, gauges)):
            for name, text, value in readings:
                if value is not None:
                    yield family(f"winnow_{name}", text, value=float(value))


@asynccontextmanager
async def serving(address: Address, site: Site) -> AsyncIterator[None]:
    registry, readings = CollectorRegistry(), _Readings(site)
    registry.register(readings)
    registry.register(delivery := DeliveryReadings(site.delivery, site.db))
    ProcessCollector(registry=registry)

    async def metrics(request: web.Request) -> web.Response:
        readings.levels = await site.db.run(status)
        await delivery.refresh()
        return web.Response(
            body=generate_latest(registry), headers={"Content-Type": CONTENT_TYPE_LATEST}
        )

    async def health(request: web.Request) -> web.Response:
        report = {"healthy": site.trouble is None, "trouble": site.trouble}
        return web.json_response(report, status=503 if site.trouble else 200)

    app = web.Application()
    app.add_routes([web.get("/metrics", metrics), web.get("/health", health)])
    async with listening(app, address, "--metrics"):
        log.info("metrics and health are on http://%s", address)
        yield
