"""The image of `winnow history`."""

from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from ..store import rates
from ..store.history import Row
from .plots import _figure


def plot_history(blocks: Sequence[Row], path: Path) -> None:
    from matplotlib import rc_context
    from matplotlib.ticker import EngFormatter

    with rc_context({"date.converter": "concise", "timezone": "UTC"}):
        figure = _figure(9, 5.5)
        errors, key = figure.subplots(2, sharex=True)
        for stored, style, label in ((True, "C0.", "gave key"), (False, "C3x", "gave no key")):
            own = [
                (block["time"], 100 * block["error_rate"])
                for block in blocks
                if block["error_rate"] is not None and (block["outcome"] == "stored") == stored
            ]
            if own:
                errors.plot(*_dated(own), style, markersize=5, label=label)
                errors.legend(loc="best")
        if steps := rates.over_time([(block["time"], block["secret_bits"]) for block in blocks]):
            key.plot(*_dated(steps), "C2")
        errors.set(
            ylabel="error rate, %", title=f"Blocks {blocks[0]['number']} to {blocks[-1]['number']}"
        )
        key.set(ylabel="key rate, bit/s", xlabel="time, UTC")
        key.yaxis.set_major_formatter(EngFormatter())
        for axes in (errors, key):
            axes.set_ylim(0, 1.1 * axes.get_ylim()[1])
            axes.grid(alpha=0.3)
        figure.savefig(path)


def _dated(points: Sequence[tuple[float, float]]) -> tuple[list[Any], list[float]]:
    return [datetime.fromtimestamp(at, UTC) for at, _ in points], [value for _, value in points]
