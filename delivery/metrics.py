"""Delivery's metrics, as a collector for the daemon's registry."""

from collections.abc import Iterator

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from ..protocol import wire
from ..protocol.link.messages import KEY_STOCKS
from ..store import Database, stocks
from .counts import Cause, Served
from .service import Service


class DeliveryReadings(Collector):
    def __init__(self, service: Service, db: Database) -> None:
        self._service, self._db = service, db
        self._stock_bits: dict[str, int] = {}

    async def refresh(self) -> None:
        """Before each collection, which must not wait for the disk."""
        self._stock_bits = await self._db.run(_stock_bits)

    def collect(self) -> Iterator[Metric]:
        levels = GaugeMetricFamily("winnow_stock_bits", "Key in each stock.", labels=["stock"])
        for stock, bits in self._stock_bits.items():
            levels.add_metric([stock], bits)
        yield levels
        if not (tls := self._service.tls):
            return

        counts = self._service.counts
        for unit, amounts in (("keys", counts.keys), ("bits", counts.bits)):
            served = CounterMetricFamily(
                f"winnow_served_{unit}", f"The {unit} given to applications.", labels=Served._fields
            )
            for labels, amount in amounts.items():
                served.add_metric([wire.text(label) for label in labels], amount)
            yield served

        refusals = CounterMetricFamily(
            "winnow_refusals", "Requests and TLS connections refused.", labels=["cause"]
        )
        for cause in Cause:
            refusals.add_metric([cause.value], counts.refusals[cause])
        yield refusals

        ends = GaugeMetricFamily(
            "winnow_certificate_expiry_timestamp_seconds",
            "When the first certificate in the file expires.",
            labels=["file"],
        )
        for file, periods in tls.credentials.periods.items():
            if periods:
                ends.add_metric([file], min(period.end for period in periods).timestamp())
        yield ends


def _stock_bits(db: Database) -> dict[str, int]:
    with db.reading():
        return {stock.name.lower(): 8 * stocks.level(db, stock) for stock in KEY_STOCKS}
