"""What a state folder holds, as numbers that are safe to show."""

import time
from typing import Any

from ..protocol.link.messages import DELIVERY, KEY_STOCKS, POOL_STOCKS, RESERVE_LANES, Status, Stock
from . import stocks
from .database import Database, DiskError, InUse

_FREE_DISK_BYTES = 32 << 20


def _running(db: Database) -> bool:
    try:
        with db.locked("daemon"):
            return False
    except (InUse, DiskError) as error:
        return isinstance(error, InUse)


def status(db: Database) -> dict[str, Any]:
    with db.reading():
        bits = {stock: 8 * stocks.level(db, stock) for stock in Stock}
        held = sum(8 * stocks.marks(db, stock).held for stock in KEY_STOCKS)
        recent = db.rows("SELECT time, error_rate, secret_bits FROM recent ORDER BY id")
        totals = {name: db.get(name, 0) for name in ("blocks", "failed_blocks", "secret_bits")}
        waiting = db.one("SELECT coalesce(sum(length(data)), 0) FROM couriers")
    stored = sum(bits[stock] for stock in KEY_STOCKS)
    seconds = time.time() - recent[0][0] if recent else 0
    return {
        "role": db.role,
        "running": _running(db),
        "stored_bits": stored,
        "export_bits": bits[Stock.EXPORT],
        "delivery_bits": sum(bits[stock] for stock in DELIVERY.values()),
        "pending_bits": held - stored,
        "pool_bits": sum(bits[stock] for stock in POOL_STOCKS),
        "reserve_bits": sum(bits[stock] for stock in RESERVE_LANES),
        "added_pool_bits": 8 * waiting,
        **totals,
        "error_rate": next((rate for _, rate, _ in reversed(recent) if rate is not None), None),
        "key_rate": sum(row[2] for row in recent[1:]) / seconds if seconds > 0 else 0.0,
    }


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
