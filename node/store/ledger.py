"""Deposits, and how the two stores come back into step after a fault.

Bob stores a deposit first, as pending. Alice then commits it, in order of serial number, and her
commit is the moment at which the key exists. So she never holds a key that he lacks, and he hands
out none before he knows of her commit.
"""

import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

from ...auth.tag import PAD_BYTES
from ...protocol import spans, wire
from ...protocol.conversation import checked, require
from ...protocol.messages import (
    DELIVERY,
    KEY_SHELVES,
    PEER,
    Accounts,
    Deposit,
    Holdings,
    Mood,
    Share,
    Shelf,
)
from ...protocol.spans import END, Span
from . import export, issued, shelves
from .database import Database

_RECENT_BLOCKS = 32
_DIGESTS_PER_SHARE = 8


def accounts(db: Database) -> Accounts:
    with db.reading():
        last = newest = db.get("last_serial", 0)
        chain = []
        for deposit, _ in _pending(db):
            if deposit.previous == newest:
                chain.append(newest := deposit.serial)
        columns = zip(*(shelves.marks(db, shelf) for shelf in Shelf), strict=True)
        return Accounts(last, tuple(chain), db.get("next_serial", 1), *columns)


def hold(db: Database, deposit: Deposit, key: bytes, secret_bits: int, rate: float | None) -> None:
    """Bob's half. A deposit that moves stored key has no `key` of its own."""
    with _writing(db, reshelving=bool(deposit.sources)):
        _place(db, deposit, key, secret_bits, rate)
        body = wire.encode(0, deposit)
        db.rows("INSERT INTO pending VALUES (?, ?, ?)", deposit.serial, body, secret_bits)


def commit(
    db: Database, deposit: Deposit, key: bytes, secret_bits: int, rate: float | None
) -> None:
    """Alice's half."""
    with _writing(db, reshelving=bool(deposit.sources)):
        _place(db, deposit, key, secret_bits, rate)
        _settle(db, deposit, secret_bits)


def confirm(db: Database, serial: int) -> None:
    """Bob learns that Alice has committed every deposit up to this one."""
    with db.writing():
        for deposit, secret_bits in _pending(db):
            if deposit.serial <= serial:
                _settle(db, deposit, secret_bits)
                db.rows("DELETE FROM pending WHERE serial = ?", deposit.serial)
        require(db.get("last_serial", 0) == serial, "a commit of a key that was not stored")


def note_failure(db: Database, rate: float | None) -> None:
    with db.writing():
        db.add("failed_blocks", 1)
        _note_recent(db, rate, 0)


def side_behind(alice: Accounts, bob: Accounts) -> str | None:
    """Which side has gone back to an older copy of its state, if any."""
    if alice.last == bob.last or alice.last in bob.pending:
        return None
    return "alice" if alice.last < bob.last else "bob"


def resume(db: Database, theirs: Accounts, in_step: bool) -> None:
    """Settle what the last connection left open, and skip every number that the peer has seen."""
    with _writing(db, reshelving=any(deposit.sources for deposit, _ in _pending(db))):
        if in_step and db.role == "bob":
            confirm(db, theirs.last)
        for deposit, _ in _pending(db):
            key = b"".join(_take(db, share) for share in deposit.shares)
            _put(db, deposit.sources, key)
        db.rows("DELETE FROM pending")
        db.set("next_serial", max(db.get("next_serial", 1), theirs.next_serial))
        for shelf in Shelf:
            shelves.advance(db, shelf, free=theirs.free[shelf])
            shelves.note_given(db, shelf, theirs=theirs.given[shelf])


def hear(db: Database, mood: Mood) -> None:
    """Remember for the peer how far it has handed key out."""
    for shelf, position in ((Shelf.EXPORT, mood.exported), (DELIVERY[PEER[db.role]], mood.drawn)):
        if position > shelves.marks(db, shelf).peer_given:
            with db.writing():
                shelves.note_given(db, shelf, theirs=position)


def drop_given(db: Database, theirs: Accounts) -> int:
    """Drop key that a backup brought back after it was handed out. Returns its bytes."""
    known = {shelf: theirs.peer_given[shelf] for shelf in (Shelf.EXPORT, DELIVERY[db.role])}
    if all(position <= shelves.marks(db, shelf).given for shelf, position in known.items()):
        return 0
    with _writing(db, reshelving=True):
        for shelf, position in known.items():
            shelves.note_given(db, shelf, ours=position)
        # Applications may have drawn more than the peer heard of.
        dropped = shelves.erase(db, DELIVERY[db.role], [Span(0, END)])
        return dropped + shelves.erase(db, Shelf.EXPORT, [Span(0, known[Shelf.EXPORT])])


def holdings(db: Database) -> Holdings:
    with db.reading():
        return Holdings(tuple(shelves.held_spans(db, shelf) for shelf in KEY_SHELVES))


def drop_forgotten(db: Database, theirs: Accounts) -> int:
    """The side that is ahead drops the key that the peer has lost. Returns its bytes."""
    with _writing(db, reshelving=True):
        return sum(shelves.erase(db, s, [Span(theirs.settled[s], END)]) for s in KEY_SHELVES)


def catch_up(db: Database, theirs: Accounts, held: Holdings) -> int:
    """The side that is behind drops key that it may have handed out since. Returns its bytes."""
    with _writing(db, reshelving=True):
        dropped = shelves.erase(db, DELIVERY[db.role], [Span(0, END)])
        for shelf, kept in zip(KEY_SHELVES, held.shelves, strict=True):
            dropped += shelves.erase(db, shelf, spans.gaps(kept))
            shelves.advance(db, shelf, settled=theirs.settled[shelf])
        db.set("last_serial", theirs.last)
        return dropped


@contextmanager
def _writing(db: Database, reshelving: bool) -> Iterator[None]:
    """Key that an export may be reading is not moved under it."""
    with export.excluded(db) if reshelving else nullcontext(), db.writing():
        yield


def _place(
    db: Database, deposit: Deposit, key: bytes, secret_bits: int, rate: float | None
) -> None:
    if deposit.sources:
        require(
            all(s.shelf in KEY_SHELVES and _span(s).stop < END for s in deposit.sources),
            "a move of pads",
        )
        key = b"".join(_take(db, source) for source in deposit.sources)
        require(len(key) == sum(s.size for s in deposit.sources), "a move of key that is gone")
    else:
        _note_recent(db, rate, secret_bits)
    require(len(key) == sum(share.size for share in deposit.shares), "shares that do not add up")
    for share in deposit.shares:
        require(
            share.shelf < len(Shelf)
            and shelves.marks(db, share.shelf).settled <= share.position <= END - share.size - 1
            and not shelves.held_spans(db, share.shelf, *_span(share)),
            "a share at a position that is taken",
        )
        whole_pads = not (share.position % PAD_BYTES or share.size % PAD_BYTES)
        require(whole_pads or share.shelf in KEY_SHELVES, "part of a pad")
    require(len({share.shelf for share in deposit.shares}) == len(deposit.shares), "a shelf twice")
    _put(db, deposit.shares, key)
    db.set("next_serial", max(db.get("next_serial", 1), deposit.serial + 1))


def _settle(db: Database, deposit: Deposit, secret_bits: int) -> None:
    require(deposit.previous == db.get("last_serial", 0), "a deposit out of order")
    db.set("last_serial", deposit.serial)
    for share in deposit.shares:
        shelves.advance(db, share.shelf, settled=_span(share).stop)
    if not deposit.sources:
        db.add("blocks", 1)
        db.add("secret_bits", secret_bits)


def _pending(db: Database) -> list[tuple[Deposit, int]]:
    rows = db.rows("SELECT deposit, secret_bits FROM pending ORDER BY serial")
    return [(checked(wire.decode(body)[1], Deposit), secret_bits) for body, secret_bits in rows]


def _note_recent(db: Database, rate: float | None, secret_bits: int) -> None:
    db.rows("INSERT INTO recent VALUES (NULL, ?, ?, ?)", time.time(), rate, secret_bits)
    db.rows("DELETE FROM recent WHERE id <= last_insert_rowid() - ?", _RECENT_BLOCKS)


def _span(share: Share) -> Span:
    return Span(share.position, share.position + share.size)


def _take(db: Database, share: Share) -> bytes:
    return shelves.joined(shelves.take(db, share.shelf, _span(share)))


def _put(db: Database, shares: tuple[Share, ...], key: bytes) -> None:
    rest = memoryview(key)
    for share in shares:
        shelves.put(db, share.shelf, share.position, rest[: share.size])
        if share.shelf in DELIVERY.values():  # it leaves in keys that are too many to note
            issued.note(db, issued.digests_of(rest[: share.size], _DIGESTS_PER_SHARE))
        rest = rest[share.size :]
