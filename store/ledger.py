"""Deposits, and how the two stores come back into step after a fault.

Bob stores a deposit first, as pending. Alice then commits it, in order of serial number, and her
commit is the moment at which the key exists. So she never holds a key that he lacks, and he hands
out none before he knows of her commit.
"""

import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

from ..auth.tag import PAD_BYTES
from ..protocol import spans, wire
from ..protocol.conversation import checked, require
from ..protocol.link.messages import (
    DELIVERY,
    KEY_STOCKS,
    PEER,
    Accounts,
    Deposit,
    Holdings,
    Share,
    Status,
    Stock,
)
from ..protocol.link.storage import NewKey
from ..protocol.spans import END, Span
from . import export, issued, stocks
from .database import Database

_RECENT_BLOCKS = 32
_DIGESTS_PER_SHARE = 8


class Ledger:
    """The accounts of stored key."""

    def __init__(self, db: Database) -> None:
        self._db = db

    def accounts(self) -> Accounts:
        with self._db.reading():
            last = newest = self._db.get("last_serial", 0)
            chain = []
            for deposit, _ in _pending(self._db):
                if deposit.previous == newest:
                    chain.append(newest := deposit.serial)
            columns = zip(*(stocks.marks(self._db, stock) for stock in Stock), strict=True)
            return Accounts(last, tuple(chain), self._db.get("next_serial", 1), *columns)

    def hold(self, deposit: Deposit, key: NewKey) -> None:
        """Bob's half. A deposit that moves stored key has no `key` of its own."""
        with _writing(self._db, moving_key=bool(deposit.sources)):
            _place(self._db, deposit, key)
            body = wire.encode(0, deposit)
            self._db.rows(
                "INSERT INTO pending VALUES (?, ?, ?)", deposit.serial, body, key.secret_bits
            )

    def commit(self, deposit: Deposit, key: NewKey) -> None:
        """Alice's half."""
        with _writing(self._db, moving_key=bool(deposit.sources)):
            _place(self._db, deposit, key)
            _settle(self._db, deposit, key.secret_bits)

    def confirm(self, serial: int) -> None:
        """Bob learns that Alice has committed every deposit up to this one."""
        with self._db.writing():
            for deposit, secret_bits in _pending(self._db):
                if deposit.serial <= serial:
                    _settle(self._db, deposit, secret_bits)
                    self._db.rows("DELETE FROM pending WHERE serial = ?", deposit.serial)
            require(
                self._db.get("last_serial", 0) == serial, "a commit of a key that was not stored"
            )

    def resume(self, theirs: Accounts, in_step: bool) -> int:
        """Settle what the last connection left open. Returns the bytes that had to be dropped."""
        with _writing(
            self._db, moving_key=any(deposit.sources for deposit, _ in _pending(self._db))
        ):
            if in_step and self._db.role == "bob":
                self.confirm(theirs.last)
            for deposit, _ in _pending(self._db):
                key = b"".join(_take(self._db, share) for share in deposit.shares)
                _put(self._db, deposit.sources, key)
            self._db.rows("DELETE FROM pending")
            self._db.set("next_serial", max(self._db.get("next_serial", 1), theirs.next_serial))
            for stock in Stock:
                stocks.advance(self._db, stock, free=theirs.free[stock])
                stocks.note_given(self._db, stock, theirs=theirs.given[stock])
        return _drop_given(self._db, theirs)

    def hear(self, status: Status) -> None:
        """Remember for the peer how far it has handed key out."""
        for stock, position in (
            (Stock.EXPORT, status.exported),
            (DELIVERY[PEER[self._db.role]], status.drawn),
        ):
            if position > stocks.marks(self._db, stock).peer_given:
                with self._db.writing():
                    stocks.note_given(self._db, stock, theirs=position)

    def holdings(self) -> Holdings:
        with self._db.reading():
            return Holdings(tuple(stocks.held_spans(self._db, stock) for stock in KEY_STOCKS))

    def drop_forgotten(self, theirs: Accounts) -> int:
        """The side that is ahead drops the key that the peer has lost. Returns its bytes."""
        with _writing(self._db, moving_key=True):
            return sum(
                stocks.erase(self._db, s, [Span(theirs.settled[s], END)]) for s in KEY_STOCKS
            )

    def catch_up(self, theirs: Accounts, held: Holdings) -> int:
        """The side that is behind drops what it may have handed out since. Returns its bytes."""
        with _writing(self._db, moving_key=True):
            dropped = stocks.erase(self._db, DELIVERY[self._db.role], [Span(0, END)])
            for stock, kept in zip(KEY_STOCKS, held.shelves, strict=True):
                dropped += stocks.erase(self._db, stock, spans.gaps(kept))
                stocks.advance(self._db, stock, settled=theirs.settled[stock])
            self._db.set("last_serial", theirs.last)
            return dropped


def _drop_given(db: Database, theirs: Accounts) -> int:
    """Drop key that a backup brought back after it was handed out. Returns its bytes."""
    known = {stock: theirs.peer_given[stock] for stock in (Stock.EXPORT, DELIVERY[db.role])}
    if all(position <= stocks.marks(db, stock).given for stock, position in known.items()):
        return 0
    with _writing(db, moving_key=True):
        for stock, position in known.items():
            stocks.note_given(db, stock, ours=position)
        # Applications may have drawn more than the peer heard of.
        dropped = stocks.erase(db, DELIVERY[db.role], [Span(0, END)])
        return dropped + stocks.erase(db, Stock.EXPORT, [Span(0, known[Stock.EXPORT])])


@contextmanager
def _writing(db: Database, moving_key: bool) -> Iterator[None]:
    """Key that an export may be reading is not moved under it."""
    with export.excluded(db) if moving_key else nullcontext(), db.writing():
        yield


def _place(db: Database, deposit: Deposit, new: NewKey) -> None:
    key = new.data
    if deposit.sources:
        require(
            all(s.stock in KEY_STOCKS and _span(s).stop < END for s in deposit.sources),
            "a move of pads",
        )
        key = b"".join(_take(db, source) for source in deposit.sources)
        require(len(key) == sum(s.size for s in deposit.sources), "a move of key that is gone")
    else:
        _note_recent(db, new.error_rate, new.secret_bits)
    require(len(key) == sum(share.size for share in deposit.shares), "shares that do not add up")
    for share in deposit.shares:
        require(
            share.stock < len(Stock)
            and stocks.marks(db, share.stock).settled <= share.position <= END - share.size - 1
            and not stocks.held_spans(db, share.stock, *_span(share)),
            "a share at a position that is taken",
        )
        whole_pads = not (share.position % PAD_BYTES or share.size % PAD_BYTES)
        require(whole_pads or share.stock in KEY_STOCKS, "part of a pad")
    require(len({share.stock for share in deposit.shares}) == len(deposit.shares), "a stock twice")
    _put(db, deposit.shares, key)
    db.set("next_serial", max(db.get("next_serial", 1), deposit.serial + 1))


def _settle(db: Database, deposit: Deposit, secret_bits: int) -> None:
    require(deposit.previous == db.get("last_serial", 0), "a deposit out of order")
    db.set("last_serial", deposit.serial)
    for share in deposit.shares:
        stocks.advance(db, share.stock, settled=_span(share).stop)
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
    return stocks.joined(stocks.take(db, share.stock, _span(share)))


def _put(db: Database, shares: tuple[Share, ...], key: bytes) -> None:
    rest = memoryview(key)
    for share in shares:
        stocks.put(db, share.stock, share.position, rest[: share.size])
        if share.stock in DELIVERY.values():  # it leaves in keys that are too many to note
            issued.note(db, issued.digests_of(rest[: share.size], _DIGESTS_PER_SHARE))
        rest = rest[share.size :]
