"""What happens on a connection before the first pad: the challenge, then the pool's accounts."""

import hashlib
import os
from typing import NamedTuple

from ..auth import gate
from ..auth.tag import PAD_BYTES
from ..protocol import spans, wire
from ..protocol.conversation import M, Stop, checked, require
from ..protocol.errors import LinkError, StateError
from ..protocol.messages import (
    CONTROL,
    MAIN_LANES,
    PEER,
    POOL_SHELVES,
    RESERVE_LANES,
    PoolAccounts,
    Shelf,
)
from .store import Database, pool
from .stream import Stream


class Stranger(LinkError):
    """The other end did not show that it is our peer."""


class PoolLow(LinkError):
    """No pad was spent, and none will be until the operator acts."""


class Admitted(NamedTuple):
    connection: bytes  # a digest of all that was said here, which every tag covers
    lanes: tuple[Shelf, Shelf]  # Alice's and Bob's
    levels: list[int]  # in bytes, for each of POOL_SHELVES
    version: int


async def challenge(stream: Stream, gate_key: bytes, role: str) -> bytes:
    """Reads a fixed number of bytes, and touches no disk. Returns both openings."""
    nonce = os.urandom(gate.NONCE_BYTES)
    if role == "bob":
        stream.write(ours := gate.offer(nonce))
    theirs = await stream.read(gate.OPENING_BYTES)
    if (version := gate.version_of(theirs)) is None:
        raise Stranger("the other end is no winnow-qkd daemon: check the address")
    if role == "alice":
        stream.write(ours := gate.answer(nonce, version))
    if version < 1 or (role == "bob" and version > gate.VERSION):
        raise Stranger(f"the other end speaks protocol {version}, not {gate.VERSION}: upgrade one")

    proofs = gate.Challenge(gate_key, *((ours, theirs) if role == "alice" else (theirs, ours)))
    stream.write(proofs.proof(role))
    if not proofs.passes(PEER[role], await stream.read(gate.PROOF_BYTES)):
        raise Stranger(
            "the other end failed authentication: the pools differ, or the link is tampered with. "
            "Both state folders must come from the same `winnow init`"
        )
    stream.our_seal, stream.their_seal = proofs.seal(role), proofs.seal(PEER[role])
    return proofs.openings


def keep_version(db: Database, version: int, allow_downgrade: bool) -> None:
    """A pair that has spoken a version goes back to an older one only on the operator's word."""
    spoken = db.get("protocol_version", 1)
    if version < spoken and not allow_downgrade:
        raise LinkError(
            f"this link has spoken protocol {spoken}, and one side now speaks only {version}, "
            "which lacks some checks of secrecy. Upgrade that side, or start the other with "
            "--allow-downgrade"
        )
    if version > spoken:
        with db.writing():
            db.set("protocol_version", version)


async def admit(
    stream: Stream,
    db: Database,
    openings: bytes,
    pads_needed: int,
    use_reserve: bool,
    allow_downgrade: bool,
) -> Admitted:
    """Keep only the pads that both sides still have, and choose the lanes to use."""
    transcript = hashlib.sha256(openings)

    async def exchange(ours: M) -> M:
        stream.write_note(ours)
        theirs = stream.unseal(await stream.read_frame())
        if isinstance(theirs, Stop):
            raise LinkError(f"the peer gave up: {theirs.cause}")
        for note in (ours, theirs) if db.role == "alice" else (theirs, ours):
            transcript.update(wire.encode(CONTROL, note))
        return checked(theirs, type(ours))

    version = gate.version_of(openings[: gate.OPENING_BYTES]) or 1
    try:
        await db.run(keep_version, version, allow_downgrade)
    except (LinkError, StateError) as error:
        stream.write_note(Stop.because(error))
        raise
    try:
        fresh = await db.run(pool.fresh_key)
        held = await db.run(pool.admit, fresh, await exchange(fresh))
        theirs = await exchange(PoolAccounts(held, pads_needed, use_reserve))
        require(len(theirs.lanes) == len(POOL_SHELVES), "the wrong number of lanes")
        shared = [spans.common(*pair) for pair in zip(held, theirs.lanes, strict=True)]
        whole = all(edge % PAD_BYTES == 0 for lane in shared for span in lane for edge in span)
        require(whole, "part of a pad")
        await db.run(pool.keep_only, shared)
    except StateError as error:
        stream.write_note(Stop.because(error))
        raise

    levels = [spans.total(lane) for lane in shared]
    needed_bytes = max(pads_needed, theirs.pads_needed) * PAD_BYTES
    for lanes in (MAIN_LANES, RESERVE_LANES)[: 2 if use_reserve and theirs.use_reserve else 1]:
        if all(levels[lane] >= needed_bytes for lane in lanes):
            return Admitted(transcript.digest(), lanes, levels, version)
    raise pool_low(levels, needed_bytes)


def pool_low(levels: list[int], needed_bytes: int) -> PoolLow:
    remedy = "Add fresh pre-shared key with `winnow pool add`"
    if all(levels[lane] >= needed_bytes for lane in RESERVE_LANES):
        remedy += ", or once the input is good, start both daemons with --use-reserve"
    return PoolLow(
        f"the key pool is too low for another block: that takes {needed_bytes:,} bytes each way, "
        f"and {min(levels[lane] for lane in MAIN_LANES):,} are left above the reserve. {remedy}"
    )
