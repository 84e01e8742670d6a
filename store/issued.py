"""The record of secrets that went out of this store or into its pool: they are never input."""

import json
from collections.abc import Iterable

from ..kernels import Bits
from . import fingerprints
from .database import Database


def digests_of(data: bytes | memoryview, most: int) -> list[int]:
    return fingerprints.digests(Bits.from_packed(data), most)


def note(db: Database, digests: Iterable[int]) -> None:
    """Inside the caller's transaction."""
    db.rows("INSERT OR IGNORE INTO issued SELECT value FROM json_each(?)", json.dumps([*digests]))


def any_noted(db: Database) -> bool:
    return bool(db.one("SELECT 1 FROM issued LIMIT 1"))


def among(db: Database, bits: Bits) -> bool:
    sql = "SELECT 1 FROM json_each(?) CROSS JOIN issued ON digest = value LIMIT 1"
    return bool(db.one(sql, json.dumps(fingerprints.digests(bits))))
