"""The metrics port: Prometheus metrics at /metrics, health at /health, and a page at /."""

import time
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
from ..records.base import printable
from ..store import history
from ..store.status import status
from . import page
from .budget import budget
from .log import log
from .report import Totals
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
    "gathered_bits": "Matched input that waits to fill a block.",
    "backlog_files": "Input files that are not yet done with.",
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
            (
                "double_clicks",
                "Rows in which both detectors fired.",
                site.totals.reading.double_clicks,
            ),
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
            ("last_key_timestamp_seconds", "When key was last made.", self.levels["last_key_time"]),
            *_limits(site.totals),
        ]
        for family, readings in ((CounterMetricFamily, counters), (GaugeMetricFamily, gauges)):
            for name, text, value in readings:
                if value is not None:
                    yield family(f"winnow_{name}", text, value=float(value))
        yield _budget(site.totals)
        yield from _counts(site.totals)


def _limits(totals: Totals) -> Iterator[tuple[str, str, float]]:
    """Of the latest block that gave key, since a mean over weeks would hide a change."""
    if (report := totals.good.latest) and report.limits and report.estimate:
        yield "phase_error_limit", "The most, in the latest key.", report.limits.phase_error_rate
        if (singles := report.limits.single_photons) is not None:
            share = singles / report.estimate.key_bits
            yield "single_photon_share", "The least, in the latest key.", share


def _budget(totals: Totals) -> Metric:
    family = GaugeMetricFamily("winnow_budget_bits", "Where the sifted bits went.", labels=["use"])
    for use, bits in budget(totals).items():
        family.add_metric([use], bits)
    return family


def _counts(totals: Totals) -> Iterator[Metric]:
    if not (counts := totals.good.counts()):
        return
    for name in ("rows", "errors"):
        family = CounterMetricFamily(
            f"winnow_{name}",
            f"The {name} counted in blocks that gave key. Intensity 0 is the strongest.",
            labels=["basis", "intensity"],
        )
        for basis, each in enumerate(counts[name]):
            for intensity, count in enumerate(each):
                family.add_metric([str(basis), str(intensity)], count)
        yield family


class _Named(Collector):
    """Gives every series the link's name, if it has one."""

    def __init__(self, inner: Collector, name: str | None) -> None:
        self._inner, self._labels = inner, {"link": printable(name)} if name else {}

    def collect(self) -> Iterator[Metric]:
        for family in self._inner.collect():
            family.samples = [s._replace(labels=s.labels | self._labels) for s in family.samples]
            yield family


@asynccontextmanager
async def serving(address: Address, site: Site) -> AsyncIterator[None]:
    registry, readings = CollectorRegistry(), _Readings(site)
    delivery = DeliveryReadings(site.delivery, site.db)
    for collector in (readings, delivery, ProcessCollector(registry=None)):
        registry.register(_Named(collector, site.settings.output.name))

    async def levels() -> dict[str, Any]:
        return await site.db.run(status) | site.live()

    async def front(request: web.Request) -> web.Response:
        blocks = await site.db.run(history.latest, page.BLOCKS_DRAWN)
        text = page.render(await levels(), blocks, budget(site.totals), time.time())
        return web.Response(text=text, content_type="text/html", headers=page.HEADERS)

    async def metrics(request: web.Request) -> web.Response:
        readings.levels = await levels()
        await delivery.refresh()
        return web.Response(
            body=generate_latest(registry), headers={"Content-Type": CONTENT_TYPE_LATEST}
        )

    async def health(request: web.Request) -> web.Response:
        report = {"healthy": site.trouble is None, "trouble": site.trouble}
        return web.json_response(report, status=503 if site.trouble else 200)

    app = web.Application()
    app.add_routes([web.get("/", front), web.get("/metrics", metrics), web.get("/health", health)])
    async with listening(app, address, "--metrics"):
        log.info("the status page, metrics and health are on http://%s", address)
        yield
