"""Fills the page's template. All text from outside passes through `_text`."""

import html
import time
from collections.abc import Iterator
from importlib.resources import files
from string import Template
from typing import Any

from ...records.base import printable
from ...store import history, rates
from ...store.history import Row
from ...store.status import ago
from .charts import error_chart, key_chart, prefixed

BLOCKS_DRAWN, _BLOCKS_LISTED = 1000, 7
HEADERS = {
    "Content-Security-Policy": "default-src 'none'; style-src 'unsafe-inline'; img-src data:",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
_TEMPLATE = Template(files(__package__).joinpath("page.html").read_text("utf-8"))
_USES = {
    "key": "Key gained",
    "authentication": "Authentication",
    "privacy": "Privacy amplification",
    "leak": "Error correction",
    "sample": "Probe and sample",
    "set_aside": "Files set aside",
    "failed": "Failed blocks",
}


def render(status: dict[str, Any], blocks: list[Row], budget: dict[str, int], now: float) -> str:
    side, trouble, last = status["role"].title(), status["trouble"], status["last_key_time"]
    times = [now, *(block["time"] for block in blocks)]
    span = min(times), max(times)
    steps = rates.over_time([(block["time"], block["secret_bits"]) for block in blocks], now)
    return _TEMPLATE.substitute(
        title=_text(f"{status['name']}: {side}" if status["name"] else side),
        now=time.strftime("%Y-%m-%d %H:%M:%S", time.gmtime(now)),
        mood="bad" if trouble else "good",
        health="Not healthy" if trouble else "Healthy",
        cause=_text(trouble or "the link is up"),
        error_rate=_percent(status["error_rate"]),
        failed=f"{status['failed_blocks']:,} of {status['blocks'] + status['failed_blocks']:,}",
        key_rate=prefixed(status["key_rate"], "bit/s"),
        last_key=f"last key {ago(now - last)}" if last else "no key yet",
        **{
            name: prefixed(status[f"{name}_bits"], "bit")
            for name in ("stored", "delivery", "pool", "reserve", "gathered")
        },
        backlog=f"{status['backlog_files']:,} file{'s' * (status['backlog_files'] != 1)}",
        error_chart=error_chart(_error_rates(blocks, True), _error_rates(blocks, False), *span),
        key_chart=key_chart(steps, *span),
        sifted=f"{sum(budget.values()):,}",
        bar="".join(
            f'<i class="{use}" style="flex-grow:{bits}"></i>'
            for use, bits in budget.items()
            if bits > 0
        ),
        uses="".join(_uses(budget)),
        blocks="".join(map(_block, reversed(blocks[-_BLOCKS_LISTED:]))),
    )


def _text(text: str) -> str:
    return html.escape(printable(text))


def _percent(rate: float | None) -> str:
    return "-" if rate is None else f"{rate:.2%}"


def _error_rates(blocks: list[Row], stored: bool) -> list[tuple[float, float]]:
    return [
        (block["time"], block["error_rate"])
        for block in blocks
        if block["error_rate"] is not None and (block["outcome"] == "stored") == stored
    ]


def _uses(budget: dict[str, int]) -> Iterator[str]:
    sifted = sum(budget.values())
    for use, bits in budget.items():
        share = f"{bits / sifted:.1%}" if sifted else "-"
        yield (
            f'<tr><td><i class="{use}"></i>{_USES[use]}</td>'
            f'<td class="n">{bits:,}</td><td class="n">{share}</td></tr>'
        )


def _block(block: Row) -> str:
    mood, words = "good" if block["outcome"] == "stored" else "bad", _text(history.in_words(block))
    return (
        f'<tr><td class="n">{block["number"]}</td><td class="{mood}">{_text(block["outcome"])}</td>'
        f'<td class="n">{_percent(block["error_rate"])}</td>'
        f'<td class="n">{block["secret_bits"]:,}</td><td class="words">{words}</td></tr>'
    )
