"""Numbered bytes of pad and key. To take bytes is to erase them, so each leaves once.

Bytes below a stock's `settled` mark are confirmed by both sides. Only Bob has any above it.
Functions that change a stock run inside the caller's transaction.
"""

import zlib
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from ..protocol import spans
from ..protocol.link.messages import DELIVERY, Stock
from ..protocol.link.storage import Run
from ..protocol.spans import END, Span, Spans
from .database import Database
from .schema import FILLER

# Taking part of a chunk rewrites the rest, so chunks are small where bytes leave a few at a time.
_CHUNK_BYTES, _EXPORT_CHUNK_BYTES = 8192, 1 << 18
_NEXT_BYTES = 448  # with the filler, one overflow page


class Marks(NamedTuple):
    settled: int
    free: int
    held: int
    given: int  # the position up to which this side has exported or drawn
    peer_given: int  # and the peer, as far as we know: it would forget that with a backup


def marks(db: Database, stock: int) -> Marks:
    return Marks(*db.rows("SELECT * FROM shelves WHERE shelf = ?", stock)[0][1:])


def note_given(db: Database, stock: int, *, ours: int = 0, theirs: int = 0) -> None:
    db.rows(
        "UPDATE shelves SET given = max(given, ?), peer_given = max(peer_given, ?) WHERE shelf = ?",
        *(ours, theirs, stock),
    )


def advance(db: Database, stock: int, *, settled: int = 0, free: int = 0) -> None:
    db.rows(
        "UPDATE shelves SET settled = max(settled, ?1), free = max(free, ?1, ?2) WHERE shelf = ?3",
        *(settled, free, stock),
    )


def level(db: Database, stock: int) -> int:
    """The confirmed bytes in store."""
    with db.reading():
        settled, _, held, *_ = marks(db, stock)
        return held - spans.total(held_spans(db, stock, settled))


def held_spans(db: Database, stock: int, start: int = 0, stop: int = END) -> Spans:
    sql = "SELECT id - ?1, id - ?1 + size FROM chunks WHERE id >= ?2 AND id < ?3"
    base = stock * END
    found = db.rows(sql, base, _chunk_at(db, stock, start), base + stop)
    return spans.merged((max(first, start), min(last, stop)) for first, last in found)


def first_position(db: Database, stock: int) -> int:
    """Of the oldest byte in store; with none, where the next will come."""
    base, settled = stock * END, marks(db, stock).settled
    first = db.one("SELECT min(id) FROM chunks WHERE id >= ? AND id < ?", base, base + settled)
    return settled if first is None else int(first) - base


def put(db: Database, stock: int, position: int, data: bytes | memoryview) -> None:
    step = _EXPORT_CHUNK_BYTES if stock == Stock.EXPORT else _CHUNK_BYTES
    for offset in range(0, len(data), step):
        _insert(db, stock * END + position + offset, data[offset : offset + step])
    db.rows(
        "UPDATE shelves SET held = held + ?, free = max(free, ?) WHERE shelf = ?",
        *(len(data), position + len(data), stock),
    )


def read(db: Database, stock: int, span: Span) -> Iterator[Run]:
    """What the stock holds of the span, a chunk at a time."""
    for position, data in _chunks(db, stock, span):
        skip = max(0, span.start - position)
        yield position + skip, data[skip : span.stop - position]


def take(db: Database, stock: int, span: Span) -> list[Run]:
    """Remove what the stock holds of the span, and return it."""
    taken = []
    for position, data in _chunks(db, stock, span):
        start, stop = max(0, span.start - position), span.stop - position
        identity = stock * END + position
        db.rows("DELETE FROM chunks WHERE id = ?", identity)
        if start:
            _insert(db, identity, data[:start])
        # The next few keys go in a chunk of their own, so that taking them rewrites little.
        cut = stop + _NEXT_BYTES if stock in DELIVERY.values() else stop
        for at, rest in ((stop, data[stop:cut]), (cut, data[cut:])):
            if rest:
                _insert(db, identity + at, rest)
        taken.append((position + start, data[start:stop]))
    db.rows("UPDATE shelves SET held = held - ? WHERE shelf = ?", size_of(taken), stock)
    db.note_erasure()
    return taken


def take_first(db: Database, stock: int, size: int) -> list[Run]:
    """Remove the oldest confirmed bytes, up to `size` of them."""
    taken: list[Run] = []
    settled = marks(db, stock).settled
    while size and (start := first_position(db, stock)) < settled:
        runs = take(db, stock, Span(start, min(start + size, settled)))
        size -= size_of(runs)
        taken += runs
    return taken


def erase(db: Database, stock: int, unwanted: Iterable[Span]) -> int:
    """Returns how many bytes there were."""
    erased = 0
    for span in spans.common(unwanted, held_spans(db, stock)):
        for start in range(span.start, span.stop, 1 << 22):  # in steps, to bound memory
            erased += size_of(take(db, stock, Span(start, min(start + (1 << 22), span.stop))))
    return erased


def size_of(runs: Iterable[Run]) -> int:
    return sum(len(data) for _, data in runs)


def joined(runs: Iterable[Run]) -> bytes:
    return b"".join(data for _, data in runs)


def _chunk_at(db: Database, stock: int, position: int) -> int:
    """The id from which to look for the bytes at `position` and after."""
    identity = stock * END + position
    before = db.rows("SELECT id, size FROM chunks WHERE id <= ? ORDER BY id DESC LIMIT 1", identity)
    return int(before[0][0]) if before and sum(before[0]) > identity else identity


def _chunks(db: Database, stock: int, span: Span) -> Iterator[Run]:
    sql = "SELECT id, crc, data FROM chunks WHERE id >= ? AND id < ? ORDER BY id LIMIT 1"
    base, at = stock * END, _chunk_at(db, stock, span.start)
    while at < base + span.stop and (found := db.rows(sql, at, base + span.stop)):
        identity, crc, data = found[0]
        if not isinstance(data, bytes) or crc != _checksum(identity, data):
            raise db.damaged("stored key fails its checksum")
        at = identity + len(data)
        yield identity - base, data


def _insert(db: Database, identity: int, data: bytes | memoryview) -> None:
    db.rows(
        f"INSERT INTO chunks VALUES (?, ?, ?, {FILLER}, ?)",
        *(identity, len(data), _checksum(identity, data), data),
    )


def _checksum(identity: int, data: bytes | memoryview) -> int:
    return zlib.crc32(data, zlib.crc32(identity.to_bytes(8, "big")))
