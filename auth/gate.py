"""The gate: an HMAC challenge that keeps strangers away from the pool, and costs no pad.

Its session key then seals notes, the frames in which the sides agree on which pads to use and say
that they are alive. Whoever broke HMAC could stall the link with notes, and nothing more.
"""

import hmac
import struct

from .tag import TAG_BYTES

VERSION = 2
MAGIC = b"WINNOW"
_OFFER = b"VERSIONS"
KEY_BYTES = NONCE_BYTES = PROOF_BYTES = 32
_OPENING = struct.Struct(f">{len(MAGIC)}sH{NONCE_BYTES}s")
OPENING_BYTES = _OPENING.size


def offer(nonce: bytes) -> bytes:
    """The first opening. Version 1 hangs up on any other, so ours is named inside the nonce."""
    named = _OFFER + VERSION.to_bytes(2, "big")
    return _OPENING.pack(MAGIC, 1, nonce[: -len(named)] + named)


def answer(nonce: bytes, offered: int) -> bytes:
    """The second opening, with the version that will be spoken."""
    return _OPENING.pack(MAGIC, min(max(offered, 1), VERSION), nonce)


def version_of(their_opening: bytes) -> int | None:
    """The highest that it names. None if this is no opening of ours."""
    magic, version, nonce = _OPENING.unpack(their_opening)
    if nonce[:-2].endswith(_OFFER):
        version = int.from_bytes(nonce[-2:], "big")
    return int(version) if magic == MAGIC else None


class Challenge:
    """Both openings are in every proof, so a proof is good for one connection and one side."""

    def __init__(self, gate_key: bytes, alice_opening: bytes, bob_opening: bytes) -> None:
        self.openings = alice_opening + bob_opening
        self._key = gate_key

    def proof(self, side: str) -> bytes:
        return self._derive(f"proof {side}")

    def passes(self, side: str, proof: bytes) -> bool:
        return hmac.compare_digest(self.proof(side), proof)

    def seal(self, side: str) -> "Seal":
        return Seal(self._derive(f"notes {side}"))

    def _derive(self, label: str) -> bytes:
        return hmac.digest(self._key, label.encode() + self.openings, "sha256")


class Seal:
    """For one side's notes, which are numbered as they pass, from 0."""

    def __init__(self, key: bytes) -> None:
        self._key, self._number = key, 0

    def tag(self, body: bytes) -> bytes:
        digest = hmac.digest(self._key, self._number.to_bytes(8, "big") + body, "sha256")
        self._number += 1
        return digest[:TAG_BYTES]

    def passes(self, body: bytes, tag: bytes) -> bool:
        return hmac.compare_digest(self.tag(body), tag)
