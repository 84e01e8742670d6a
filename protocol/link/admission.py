"""Before the first pad: the sides keep only the pads that both have, and choose their lanes."""

import hashlib
from typing import NamedTuple

from ...auth.tag import PAD_BYTES
from .. import spans, wire
from ..conversation import M, expect, require
from ..errors import LinkError
from .events import Routine, write
from .handshake import Handshake
from .messages import CONTROL, MAIN_LANES, POOL_STOCKS, RESERVE_LANES, PoolAccounts, Stock


class Permits(NamedTuple):
    """What the operator allows."""

    use_reserve: bool = False
    allow_downgrade: bool = False


class Admitted(NamedTuple):
    connection: bytes  # a digest of all that was said here, which every tag covers
    lanes: tuple[Stock, Stock]  # Alice's and Bob's
    levels: list[int]  # in bytes, for each of POOL_STOCKS


def admit(handshake: Handshake, pads_needed: int, permits: Permits) -> Routine[Admitted]:
    """Its messages travel as notes."""
    transcript = hashlib.sha256(handshake.challenge.openings)

    def exchange(ours: M) -> Routine[M]:
        yield ours
        theirs = yield from expect(type(ours))
        for note in (ours, theirs) if handshake.role == "alice" else (theirs, ours):
            transcript.update(wire.encode(CONTROL, note))
        return theirs

    spoken = yield from write(lambda store: store.pool.raise_version(handshake.version))
    if handshake.version < spoken and not permits.allow_downgrade:
        raise LinkError(
            f"this link has spoken protocol {spoken}, and one side now speaks only "
            f"{handshake.version}, which lacks some checks of secrecy. Upgrade that side, or "
            "start the other with --allow-downgrade"
        )
    fresh = yield from write(lambda store: store.pool.fresh_key())
    their_fresh = yield from exchange(fresh)
    held = yield from write(lambda store: store.pool.admit(fresh, their_fresh))
    theirs = yield from exchange(PoolAccounts(held, pads_needed, permits.use_reserve))
    require(len(theirs.lanes) == len(POOL_STOCKS), "the wrong number of lanes")
    shared = [spans.common(*pair) for pair in zip(held, theirs.lanes, strict=True)]
    whole = all(edge % PAD_BYTES == 0 for lane in shared for span in lane for edge in span)
    require(whole, "part of a pad")
    yield from write(lambda store: store.pool.keep_only(shared))

    levels = [spans.total(lane) for lane in shared]
    needed_bytes = max(pads_needed, theirs.pads_needed) * PAD_BYTES
    with_reserve = permits.use_reserve and theirs.use_reserve
    for lanes in (MAIN_LANES, RESERVE_LANES)[: 2 if with_reserve else 1]:
        if all(levels[lane] >= needed_bytes for lane in lanes):
            return Admitted(transcript.digest(), lanes, levels)
    raise pool_low(levels, needed_bytes)


def pool_low(levels: list[int], needed_bytes: int) -> LinkError:
    remedy = "Add fresh pre-shared key with `winnow pool add`"
    if all(levels[lane] >= needed_bytes for lane in RESERVE_LANES):
        remedy += ", or once the input is good, start both daemons with --use-reserve"
    return LinkError(
        f"the key pool is too low for another block: that takes {needed_bytes:,} bytes each way, "
        f"and {min(levels[lane] for lane in MAIN_LANES):,} are left above the reserve. {remedy}"
    )
