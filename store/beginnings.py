"""The first bits of the latest inputs, by which one is known again after rows were left out.

No fingerprint survives that, so the bits themselves are kept: few, once they have given key.
"""

from collections.abc import Iterable
from typing import NamedTuple

from ..kernels import Bits
from ..theory.selection import is_selection
from . import fingerprints
from .database import Database

LONG_BITS, _SHORT_BITS = 4096, 1024
_LONG_KEPT, _KEPT = 4, 64
# Of a selection, so many bits are sought for each bit of the whole. The longer, the surer.
_LONG_SHARE, _SHORT_SHARE = 0.44, 0.58
_MOST_STRETCH = 3  # rows of a whole for each row of its selection


class Relative(NamedTuple):
    """An earlier input, whose row r lies before row r * `stretch` of the new one, if at all."""

    head: int
    stretch: int


def note(db: Database, bits: Bits, file_head: int) -> None:
    """Of a file's bits, as they are or sifted. Inside the caller's transaction."""
    if (head := fingerprints.head_of(bits)) is None:
        return
    first = bits[: min(LONG_BITS, len(bits) // 8 * 8)].to_wire()
    db.rows("INSERT OR IGNORE INTO beginnings VALUES (NULL, ?, ?, ?)", head, file_head, first)
    newest = "SELECT id FROM beginnings WHERE length(bits) > ? ORDER BY id DESC LIMIT -1 OFFSET ?"
    db.rows(f"DELETE FROM beginnings WHERE id IN ({newest})", 0, _KEPT)
    size = _SHORT_BITS // 8
    sql = f"UPDATE beginnings SET bits = substr(bits, 1, ?) WHERE id IN ({newest})"
    db.rows(sql, size, size, _LONG_KEPT)


def shorten(db: Database, heads: Iterable[int]) -> None:
    for head in heads:
        sql = "UPDATE beginnings SET bits = substr(bits, 1, ?) WHERE file_head = ?"
        db.rows(sql, _SHORT_BITS // 8, head)
        db.note_erasure()


def relatives(db: Database, bits: Bits, file_head: int | None) -> list[Relative]:
    """The inputs that these bits are a selection of, or that are a selection of them."""
    found, new = [], bits[:LONG_BITS].to_array().tobytes()
    for head, data in db.rows("SELECT file_head, bits FROM beginnings"):
        length = min(len(new), 8 * len(data))
        if head == file_head or length < fingerprints.HEAD_BITS:
            continue
        old = Bits.from_wire(data).to_array().tobytes()
        sought = int(length * (_LONG_SHARE if length > _SHORT_BITS else _SHORT_SHARE))
        if new[:length] == old[:length] or is_selection(new[:sought], old[:length]):
            found.append(Relative(head, 1))
        elif is_selection(old[:sought], new[:length]):
            found.append(Relative(head, _MOST_STRETCH))
    return found
