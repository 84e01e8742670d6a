"""The record of each block, for `winnow history` and the status page. It holds no secret."""

import json
import time
from typing import Any

from .database import Database

KEPT_BLOCKS, KEPT_DAYS = 5000, 90
Row = dict[str, Any]


def note(db: Database, row: Row) -> None:
    """The block takes the next number, which is never given again."""
    with db.writing(durable=False):
        db.rows("INSERT INTO history VALUES (NULL, ?, ?)", time.time(), json.dumps(row))
        number = last_number(db)
        if row["outcome"] == "dropped":
            db.add("failed_blocks", 1)
        young = db.one("SELECT number FROM history WHERE time >= ? ORDER BY number LIMIT 1", _cut())
        db.rows("DELETE FROM history WHERE number < ?", max(young or 0, number - KEPT_BLOCKS + 1))


def last_number(db: Database) -> int:
    return int(db.one("SELECT seq FROM sqlite_sequence WHERE name = 'history'") or 0)


def latest(db: Database, count: int = KEPT_BLOCKS) -> list[Row]:
    """Oldest first."""
    if db.format == 1:  # it kept no history
        return []
    found = db.rows(
        "SELECT number, time, block FROM history WHERE time >= ? ORDER BY number DESC LIMIT ?",
        _cut(),
        min(count, KEPT_BLOCKS),
    )
    return [
        {"number": number, "time": at, **json.loads(row)} for number, at, row in reversed(found)
    ]


def in_words(block: Row) -> str:
    """Its files, and what went wrong. The names are as the source gave them, so escape them."""
    first, others = block["files"][:1], block["file_count"] - 1
    parts = [name + f" and {others:,} more" * bool(others) for name in first]
    if block["set_aside"]:
        parts.append(f"set aside: {', '.join(block['set_aside'])}")
    return "; ".join(filter(None, [*parts, block["cause"]]))


def _cut() -> float:
    return time.time() - 86_400 * KEPT_DAYS
