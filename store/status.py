"""What a state folder holds, as numbers that are safe to show."""

import json
import time
from contextlib import suppress
from typing import Any

from ..protocol.link.messages import DELIVERY, KEY_STOCKS, POOL_STOCKS, RESERVE_LANES, Status, Stock
from . import history, rates, stocks, wal
from .database import Database

_FREE_DISK_BYTES = 32 << 20
_LIVE_FILE = "live.json"
_NOT_RUNNING = {"name": None, "trouble": None, "gathered_bits": 0, "backlog_files": 0}
_SILENT = "the daemon has not reported: it is starting, or cannot write to its state folder"
_TOO_OLD = "an older daemon is running, which does not report its health"


def publish(db: Database, live: dict[str, Any]) -> None:
    """What only the running daemon knows."""
    try:
        (draft := db.folder / f"{_LIVE_FILE}.new").write_text(json.dumps(live))
        draft.replace(db.folder / _LIVE_FILE)
    except OSError:
        with suppress(OSError):  # an old report could say that all is well
            (db.folder / _LIVE_FILE).unlink()


def _live(db: Database, running: bool) -> dict[str, Any]:
    """Of a daemon that has ended, only the link's name still holds."""
    try:
        told = dict(json.loads((db.folder / _LIVE_FILE).read_text()))
    except (OSError, ValueError, TypeError):
        told = {"trouble": _TOO_OLD if db.format == 1 else _SILENT}
    if running:
        return _NOT_RUNNING | {"erasure_pending": False} | told
    erasure_pending = not wal.is_clean(db.log_path)
    return _NOT_RUNNING | {"name": told.get("name"), "erasure_pending": erasure_pending}


def status(db: Database) -> dict[str, Any]:
    with db.reading():
        bits = {stock: 8 * stocks.level(db, stock) for stock in Stock}
        held = sum(8 * stocks.marks(db, stock).held for stock in KEY_STOCKS)
        recent = db.rows("SELECT time, error_rate, secret_bits FROM recent ORDER BY id")
        last = history.latest(db, 4)
        totals = {name: db.get(name, 0) for name in ("blocks", "failed_blocks", "secret_bits")}
        waiting = db.one("SELECT coalesce(sum(length(data)), 0) FROM couriers")
    stored = sum(bits[stock] for stock in KEY_STOCKS)
    made = [(at, bits) for at, _, bits in recent if bits]
    error_rates = [rate for _, rate, _ in recent] + [row["error_rate"] for row in last]
    running = db.is_locked("daemon")
    return {
        "role": db.role,
        "running": running,
        "stored_bits": stored,
        "export_bits": bits[Stock.EXPORT],
        "delivery_bits": sum(bits[stock] for stock in DELIVERY.values()),
        "pending_bits": held - stored,
        "pool_bits": sum(bits[stock] for stock in POOL_STOCKS),
        "reserve_bits": sum(bits[stock] for stock in RESERVE_LANES),
        "added_pool_bits": 8 * waiting,
        **totals,
        "error_rate": next((rate for rate in reversed(error_rates) if rate is not None), None),
        "key_rate": rates.current(made, time.time()),
        "last_key_time": made[-1][0] if made else None,
        **_live(db, running),
    }


def ago(seconds: float) -> str:
    for unit, length in (("days", 86_400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds // length:.0f} {unit} ago"
    return f"{max(seconds, 0):.0f} s ago"


def link_status(db: Database, max_store_bytes: int) -> Status:
    export, delivery = stocks.marks(db, Stock.EXPORT), stocks.marks(db, DELIVERY[db.role])
    return Status(
        export_full=export.held >= max_store_bytes,
        delivery_full=2 * delivery.held >= max_store_bytes,
        disk_full=db.free_bytes() < _FREE_DISK_BYTES,
        exported=export.given,
        drawn=delivery.given,
        undrawn_bytes=delivery.held,
    )
