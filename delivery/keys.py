"""Drawing and fetching keys. The two ends need no word with each other: the ID says it all.

Each end draws from its own stock, of which the other holds a copy. An ID is a position and a size
on that stock, with a code that binds them to the two applications.
"""

import hmac
import json
import logging
import uuid
from typing import NamedTuple

from ..protocol import spans
from ..protocol.link.messages import DELIVERY, PEER
from ..protocol.spans import Span
from ..store import Database, stocks

log = logging.getLogger("winnow")

MAX_KEY_BYTES = 1024
# Keys drawn at the other end and not fetched here: past either limit, the oldest are erased.
MAX_UNFETCHED_BYTES = 16 << 20
MAX_UNFETCHED_RUNS = 1 << 16


class Key(NamedTuple):
    name: str
    data: bytes


Taken = list[tuple[Span, bytes]]  # keys that have left the store, each with its place


class NotInStore(Exception):
    """Nothing was consumed."""


class Names:
    """Key IDs between one master and one slave application: UUIDs with 122 free bits."""

    def __init__(self, naming_key: bytes, master_side: str, master: str, slave: str) -> None:
        parties = json.dumps([master_side, master, slave]).encode()
        self._key = hmac.digest(naming_key, parties, "sha256")

    def name(self, span: Span) -> str:
        place = span.start << 10 | span.size - 1  # 48 and 10 bits
        code = int.from_bytes(hmac.digest(self._key, place.to_bytes(8, "big"), "sha256")[:8], "big")
        free = code << 58 | place
        # The version (4) and the variant go between the free bits.
        value = (free >> 74) << 80 | (free >> 62 & 0xFFF) << 64 | free & (1 << 62) - 1
        return str(uuid.UUID(int=value, version=4))

    def span(self, name: str) -> Span | None:
        """None unless this is an ID that the master's end made for these two."""
        try:
            given = uuid.UUID(name)
        except ValueError:
            return None
        start, last = divmod(given.int & (1 << 58) - 1, 1 << 10)
        span = Span(start, start + last + 1)
        return (
            span if hmac.compare_digest(self.name(span).encode(), name.lower().encode()) else None
        )


def draw(db: Database, number: int, size: int) -> Taken:
    """All of the keys, or none."""
    stock = DELIVERY[db.role]
    keys: Taken = []
    with db.writing():
        settled = stocks.marks(db, stock).settled
        while len(keys) < number:
            start = stocks.first_position(db, stock)
            stop = min(start + (number - len(keys)) * size, settled)
            if start == stop:
                db.shortages += 1
                raise NotInStore
            # A key never spans a gap, which a crash can leave. The few bytes before one are lost.
            run = stocks.held_spans(db, stock, start, stop)[0]
            data = stocks.joined(stocks.take(db, stock, run))
            stocks.note_given(db, stock, ours=run.stop)
            for at in range(0, len(data) - size + 1, size):
                keys.append((Span(start + at, start + at + size), data[at : at + size]))
    return keys


def undo_draw(db: Database, keys: Taken) -> None:
    """Put back keys that no one has seen, unless later ones were drawn.

    A byte in store below the stock's `given` mark could be drawn again from a backup, unnoticed.
    """
    stock = DELIVERY[db.role]
    for span, data in reversed(keys):
        if stocks.marks(db, stock).given == span.stop:
            stocks.put(db, stock, span.start, data)
            db.rows("UPDATE shelves SET given = ? WHERE shelf = ?", span.start, stock)


def fetch(db: Database, wanted: list[Span]) -> Taken:
    """All of the keys, or none.

    Bob serves key that is still pending too: a valid ID shows that Alice has committed it.
    """
    stock = DELIVERY[PEER[db.role]]
    with db.writing():
        keys = [stocks.joined(stocks.take(db, stock, span)) for span in wanted]
        if any(len(key) != span.size for key, span in zip(keys, wanted, strict=True)):
            raise NotInStore
        stocks.note_given(db, stock, theirs=max(span.stop for span in wanted))
    return list(zip(wanted, keys, strict=True))


def undo_fetch(db: Database, keys: Taken) -> None:
    """Put back keys that no one has seen."""
    for span, data in keys:
        stocks.put(db, DELIVERY[PEER[db.role]], span.start, data)


def expire(db: Database, drawn: int, max_store_bytes: int) -> None:
    """The other end has drawn up to this position."""
    stock = DELIVERY[PEER[db.role]]
    unfetched = stocks.held_spans(db, stock, 0, drawn)
    excess = spans.total(unfetched) - min(MAX_UNFETCHED_BYTES, max_store_bytes)
    stop = 0
    for index, span in enumerate(unfetched):
        if len(unfetched) - index > MAX_UNFETCHED_RUNS:
            stop = span.stop
        elif excess > 0:
            stop = min(span.stop, span.start + excess)
        excess -= span.size
    if stop:
        with db.writing():
            erased = stocks.erase(db, stock, [Span(0, stop)])
        log.warning(
            f"erased {8 * erased:,} bits that were drawn at the other end and never fetched",
            extra={"event": "expired", "bits": 8 * erased},
        )
