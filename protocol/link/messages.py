"""The messages that run a link. Those of a block's stages stand beside their stages."""

from dataclasses import MISSING, fields, replace
from enum import IntEnum
from typing import NamedTuple

from ...theory.length import Intensity
from ..spans import Spans
from ..wire import Message

CONTROL = 0  # the channel of everything that is not part of one block
MAX_BLOCKS_IN_FLIGHT = 16
ORIGINS = "origins"  # a feature of daemons, which have files: `Open` says which ones Alice reads


class Stock(IntEnum):
    """What a byte of key is for. Each stock numbers its bytes, and never gives a number twice."""

    PADS_ALICE = 0  # for the tags of her messages
    PADS_BOB = 1
    RESERVE_ALICE = 2
    RESERVE_BOB = 3
    EXPORT = 4
    DELIVERY_ALICE = 5  # for applications at her end to draw, and those at his to fetch
    DELIVERY_BOB = 6


MAIN_LANES = (Stock.PADS_ALICE, Stock.PADS_BOB)
RESERVE_LANES = (Stock.RESERVE_ALICE, Stock.RESERVE_BOB)
POOL_STOCKS = (*MAIN_LANES, *RESERVE_LANES)
DELIVERY = {"alice": Stock.DELIVERY_ALICE, "bob": Stock.DELIVERY_BOB}
KEY_STOCKS = (Stock.EXPORT, *DELIVERY.values())
PEER = {"alice": "bob", "bob": "alice"}


# Notes: sealed by the gate's key, and free.


class AddedKey(NamedTuple):
    name: bytes
    position: int | None  # where it went into the lanes; None while it waits for the peer's copy


class FreshKey(Message):
    """Pre-shared key that the operator added, and the first position that is still free."""

    couriers: tuple[AddedKey, ...]
    free_position: int


class PoolAccounts(Message):
    lanes: tuple[Spans, ...]
    pads_needed: int
    use_reserve: bool


class Status(NamedTuple):
    """What the peer may want to know between blocks."""

    export_full: bool = False
    delivery_full: bool = False
    disk_full: bool = False
    wants_files: bool = False
    leaving: bool = False
    exported: int = 0  # the position up to which this side has exported key
    drawn: int = 0  # and up to which its applications have drawn
    undrawn_bytes: int = 0


class Beat(Message):
    messages_sent: int
    pads_granted: int  # how many of the peer's pads have left this side's disk
    mood: Status
    shortages: int = 0  # how often an application has found too little key here
    trouble: str = ""  # why the sender's input gives no key
    gathered: int = 0  # from Alice: how many rows wait for a block
    first_pulse: int = 0  # of a single input, before which she will take none


class Remark(Message):
    """A line for the peer's log."""

    text: str


# Messages: each under a pad.


class Accounts(NamedTuple):
    last: int  # the serial number of the last deposit that both sides are known to have
    pending: tuple[int, ...]  # Bob's unconfirmed deposits, as far as they follow without a gap
    next_serial: int
    settled: tuple[int, ...]  # for each stock, where confirmed key ends
    free: tuple[int, ...]  # the first position never given
    held: tuple[int, ...]  # bytes in store
    given: tuple[int, ...]  # the position up to which this side has exported or drawn
    peer_given: tuple[int, ...]  # and the other side, as far as this one knows


NO_ACCOUNTS = Accounts(0, (), 0, (), (), (), (), ())  # until the greeting has read them


class Hello(Message):
    """The first message each way. Alice's method, schedule, block size and share hold."""

    open_ended = True

    method: str
    schedule: tuple[int, ...]
    block_bits: int
    export_share: float
    epsilon: float
    min_entropy: float | None
    folder: bool
    sifting: bool
    key_basis: int | None
    truncate: bool
    serving: bool
    accounts: Accounts
    # From version 2 on:
    features: tuple[str, ...] = ()
    max_qber: float | None = None
    basis_share: float | None = None
    intensities: tuple[Intensity, ...] = ()
    max_store_bytes: int | None = None
    sae: tuple[str, ...] = ()  # the applications that the sender serves
    peer_sae: tuple[str, ...] = ()  # and those that it expects at the other end
    min_key_bits: int = 0  # of a key that it serves

    def for_version_1(self, sifting: bool) -> "Hello":
        """Without the fields that have a default, which such a peer would refuse."""
        later = {
            field.name: field.default for field in fields(self) if field.default is not MISSING
        }
        return replace(self, sifting=sifting, **later)


class Holdings(Message):
    """The key that a side has, for each of KEY_STOCKS."""

    shelves: tuple[Spans, ...]


class Listed(NamedTuple):
    name: bytes
    length: int
    used: Spans


class Extent(NamedTuple):
    """More about a listed file: whether it grows, and which pulses its rows stand for."""

    serial: int  # the same for as long as the file only grows
    growing: bool = False
    bases: bool = False
    timed: bool = False  # whether it has time tags
    listed: bool = False  # whether it numbers its pulses itself, and so may end early
    first: int = 0
    stop: int = 0  # one past its last pulse; 0 if each row is the pulse of that number
    digest: int = 0  # of the pulses' numbers
    used: Spans = ()  # as pulses


class Files(Message):
    """Bob's new input."""

    files: tuple[Listed, ...]
    extents: tuple[Extent, ...] = ()


class Piece(NamedTuple):
    name: bytes
    start: int
    stop: int


class Finished(NamedTuple):
    name: bytes
    length: int  # as Bob listed it, in case his file has grown since


class Open(Message):
    """Which bits make the block, and which files have nothing more to give after it."""

    block: int
    pieces: tuple[Piece, ...]
    finished: tuple[Finished, ...]
    by_number: tuple[bool, ...] = ()  # for each piece, whether it counts pulses and not rows
    losses: bool = False  # whether the sides must agree on the pulses that arrived
    method: str | None = None  # if not the link's
    origins: tuple[bytes, ...] = ()  # a tag for each of Alice's files, to compare with Bob's


class Share(NamedTuple):
    stock: int
    position: int
    size: int


class Deposit(Message):
    """Where the bytes of a key go, in order: a block's, or those moved from `sources`."""

    serial: int
    previous: int
    shares: tuple[Share, ...]
    sources: tuple[Share, ...]


class Stored(Message):
    """Bob has the deposit on disk, and keeps it until Alice says what became of it."""


class Bundle(Message):
    """Several messages under one pad."""

    bodies: tuple[bytes, ...]


class Committed(Message):
    serial: int


class Close(Message):
    """The last message each way."""

    finished: bool  # whether the input came to its end
