"""The pool on disk: made by `init`, agreed at the gate, drawn by the link, topped up by hand."""

import hashlib
import os
import re
from contextlib import closing, suppress
from pathlib import Path

import numpy as np
from cryptography.hazmat.primitives.poly1305 import Poly1305
from numpy.typing import NDArray

from ..auth import gate
from ..auth import pool as accounts
from ..auth.tag import PAD_BYTES
from ..kernels import Bits
from ..protocol import spans
from ..protocol.conversation import require
from ..protocol.errors import InputError
from ..protocol.link.messages import (
    MAIN_LANES,
    POOL_STOCKS,
    RESERVE_LANES,
    AddedKey,
    FreshKey,
    Stock,
)
from ..protocol.link.storage import Run
from ..protocol.spans import Spans
from . import database, fingerprints, issued, other_links, spent, stocks
from .database import Database
from .files import make_folder
from .schema import FILLER

MAX_ADDED_BYTES = 1 << 26
_ADDITIONS_LISTED = 16
_DIGESTS = 1024


def check_size(pool_bytes: int, what: str, most: int = accounts.MAX_POOL_BYTES) -> None:
    if not accounts.MIN_POOL_BYTES <= pool_bytes <= most:
        raise InputError(
            f"{what} must be from {accounts.MIN_POOL_BYTES:,} to {most:,} bytes, not {pool_bytes:,}"
        )


def create_pair(alice: Path, bob: Path, pool_bytes: int = accounts.DEFAULT_POOL_BYTES) -> None:
    """Two state folders with the same fresh secrets."""
    check_size(pool_bytes, "--pool-bytes")
    if alice.resolve() == bob.resolve():
        raise InputError("Alice and Bob each need a state folder of their own")
    for folder in (alice, bob):
        if folder.exists() and (not folder.is_dir() or set(os.listdir(folder)) - {"lost+found"}):
            raise InputError(f"{folder} exists and is not an empty folder: name a new one")
    for folder in (alice, bob):
        make_folder(folder)

    sizes = accounts.divide(pool_bytes)
    goals = accounts.targets(sizes)
    secrets = {name: os.urandom(gate.KEY_BYTES) for name in ("gate_key", "naming_key")}
    lanes = {s: os.urandom(sizes.main if s in MAIN_LANES else sizes.reserve) for s in POOL_STOCKS}
    for role, folder in (("alice", alice), ("bob", bob)):
        database.create(folder, role)
        with closing(Database(folder)) as db, db.writing():
            for name, value in {**secrets, "main": goals.main, "reserve": goals.reserve}.items():
                db.set(name, value)
            for stock in Stock:
                db.rows("INSERT INTO shelves (shelf) VALUES (?)", stock)
            for stock, data in lanes.items():
                stocks.put(db, stock, 0, data)
                stocks.advance(db, stock, settled=len(data))


def add_to_one_link(db: Database, data: bytes) -> bool:
    """Add key that no other link of this site has. Returns whether the user's record notes it."""
    marks = _marks(data)
    with other_links.open_record() as record:
        for link, theirs in other_links.marks_of_others(db, record):
            if np.isin(_numbers(marks), _numbers(theirs)).any():
                raise InputError(
                    f"this key, or part of it, was added to {link}, and two links must not use "
                    "the same pads: make a file for each link with `winnow pool new`"
                )
        with db.writing():  # noted before the commit, so that no crash leaves pads off the record
            add_key(db, data)
            if record:
                with suppress(OSError):
                    other_links.note(db, record, marks)
                    return True
    return False


def add_key(db: Database, data: bytes) -> None:
    """Keep fresh pre-shared key until the peer is found to have the same."""
    # The name is public, so it is a one-time tag, under bytes that serve nothing else.
    name, pads = Poly1305.generate_tag(data[:32], data[32:])[:8], data[32:]
    marks, bits = _marks(data), Bits.from_packed(data)
    places = fingerprints.landmarks(bits) | {fingerprints.head_of(bits) or 0: 0}
    with db.writing():
        known = [_numbers(row[0]) for row in db.rows("SELECT marks FROM couriers")]
        every = np.concatenate([*known, _numbers(marks)])
        if len(np.unique(every)) < len(every):
            raise InputError(
                "this key, or part of it, was added before or stands in it twice, and no pad may "
                "be used twice: make a fresh file with `winnow pool new`"
            )
        if spent.used_near(db, places):
            raise InputError(
                "this file was used as input, so Eve knows part of it: make a fresh one with "
                "`winnow pool new`"
            )
        db.rows(f"INSERT INTO couriers VALUES (?, NULL, {FILLER}, ?, ?)", name, pads, marks)
        issued.note(db, issued.digests_of(data, _DIGESTS))


def _marks(data: bytes) -> bytes:
    """Digests of the start, and of one place in 512 that the bytes themselves define."""
    places = [0, *(found.start() + 1 for found in re.finditer(rb"\x00[\x00-\x7f]", data[:-32]))]
    return b"".join(hashlib.sha256(data[at : at + 32]).digest()[:8] for at in places)


def _numbers(marks: bytes) -> NDArray[np.uint64]:
    return np.frombuffer(marks, np.uint64, count=len(marks) // 8)


class Pool:
    """The pads, as a link sees them."""

    def __init__(self, db: Database) -> None:
        self._db = db

    def raise_version(self, version: int) -> int:
        """Note that the link speaks this version. Returns the highest that it has spoken before."""
        spoken: int = self._db.get("protocol_version", 1)
        if version > spoken:
            with self._db.writing():
                self._db.set("protocol_version", version)
        return spoken

    def fresh_key(self) -> FreshKey:
        with self._db.writing():
            self._db.add(
                "connections", 1
            )  # a disk that cannot be written fails here, before pads are lost
            sql = "SELECT name, position FROM couriers ORDER BY rowid DESC LIMIT ?"
            couriers = tuple(AddedKey(*row) for row in self._db.rows(sql, _ADDITIONS_LISTED))
            return FreshKey(
                couriers, max(stocks.marks(self._db, stock).free for stock in POOL_STOCKS)
            )

    def admit(self, ours: FreshKey, theirs: FreshKey) -> tuple[Spans, ...]:
        """Move into the lanes the fresh key that both sides have. Returns all that they hold."""
        known = dict(theirs.couriers)
        position = max(ours.free_position, theirs.free_position)
        with self._db.writing():
            for name, placed in sorted(ours.couriers):
                if placed is not None or name not in known:
                    continue
                data = memoryview(self._db.one("SELECT data FROM couriers WHERE name = ?", name))
                sizes = accounts.divide(len(data) // (2 * PAD_BYTES) * 2 * PAD_BYTES)
                # Key that the peer has placed keeps its positions: some of it may have been used.
                start = known[name]
                if start is None:
                    start, position = position, position + sizes.main
                require(start < spans.END // 2, "a position out of range")
                for stock in POOL_STOCKS:
                    size = sizes.reserve if stock in RESERVE_LANES else sizes.main
                    stocks.put(self._db, stock, start, data[:size])
                    data = data[size:]
                self._db.rows(
                    "UPDATE couriers SET position = ?, data = NULL WHERE name = ?", start, name
                )
                self._db.note_erasure()
            return tuple(stocks.held_spans(self._db, stock) for stock in POOL_STOCKS)

    def keep_only(self, lanes: list[Spans]) -> None:
        """Drop every pad that the peer lacks: it was used, or may have been."""
        with self._db.writing():
            for stock, kept in zip(POOL_STOCKS, lanes, strict=True):
                stocks.erase(self._db, stock, spans.gaps(kept))
                if kept:
                    stocks.advance(self._db, stock, settled=kept[-1].stop)

    def goals(self) -> list[int]:
        """The level that refills keep up, for each of POOL_STOCKS."""
        return [self._db.get("main" if stock in MAIN_LANES else "reserve") for stock in POOL_STOCKS]

    def withdraw(self, wanted: dict[Stock, int]) -> dict[Stock, tuple[list[Run], int]]:
        """Take so many pads from each lane. Returns them, and how many are left."""
        with self._db.writing():
            taken = {
                stock: (
                    stocks.take_first(self._db, stock, pads * PAD_BYTES),
                    stocks.level(self._db, stock) // PAD_BYTES,
                )
                for stock, pads in wanted.items()
            }
        self._db.scrub()
        return taken

    def give_back(self, unused: dict[Stock, list[Run]]) -> None:
        with self._db.writing():
            for stock, runs in unused.items():
                for position, data in runs:
                    stocks.put(self._db, stock, position, data)
