"""The record of each block, for `winnow history` and the status page. It holds no secret."""

import itertools
import json
import statistics
import time
from typing import Any

from .database import Database

KEPT_BLOCKS, KEPT_DAYS = 5000, 90
Row = dict[str, Any]


def note(db: Database, row: Row) -> int:
    """Returns the block's number, which is never given again."""
    with db.writing(durable=False):
        db.rows("INSERT INTO history VALUES (NULL, ?, ?)", now := time.time(), json.dumps(row))
        number: int = db.one("SELECT last_insert_rowid()")
        if row["outcome"] == "dropped":
            db.add("failed_blocks", 1)
        db.rows("DELETE FROM history WHERE number <= ?", number - KEPT_BLOCKS)
        oldest = "SELECT number FROM history ORDER BY number LIMIT 8"
        db.rows(
            f"DELETE FROM history WHERE number IN ({oldest}) AND time < ?", now - 86_400 * KEPT_DAYS
        )
    return number


def latest(db: Database, count: int = KEPT_BLOCKS) -> list[Row]:
    """Oldest first."""
    found = db.rows("SELECT number, time, block FROM history ORDER BY number DESC LIMIT ?", count)
    return [
        {"number": number, "time": at, **json.loads(row)} for number, at, row in reversed(found)
    ]


def key_rate(blocks: list[tuple[float, int]], now: float) -> float:
    """From each block's time and bits. It falls to 0 within a few of the usual pauses."""
    if len(blocks) < 2:
        return 0.0
    pause = statistics.median(b[0] - a[0] for a, b in itertools.pairwise(blocks))
    since = max(blocks[0][0], now - max(10.0, 4 * pause))
    return sum(bits for at, bits in blocks if at > since) / max(now - since, 1e-3)
