"""Fingerprints of a string of bits: at its head, and at landmarks that the bits themselves define.

State folders hold them, so none of this may change.
"""

import hashlib
from enum import IntEnum

import numpy as np

from ..kernels import Bits, search
from ..kernels.search import Positions

HEAD_BITS = 256
_RARITY = 14
_WINDOW_BITS = 129
REACH_BITS = _RARITY + HEAD_BITS  # how far past a landmark a fingerprint looks
LANDMARK_PARITIES = _RARITY  # that a landmark's position tells, of neighbouring bits
# The bits at every landmark, unless they are inverted.
_LANDMARK = Bits.from_array(np.array([0, 1, 0, 0, 1, 0, 0, 0, 1, 1, 0, 1, 0, 0, 0], np.uint8))
_MOST_LANDMARK_ERRORS = 3


class Role(IntEnum):
    """What the bits were in their block. The value is mixed into their fingerprints."""

    KEY = 0
    PUBLIC = 0x5075626C69632031
    UNEVEN_BASES = 0x556E6576656E2031  # made even first, or their fingerprints would collide


def head_of(bits: Bits) -> int | None:
    """The fingerprint of the start, whichever bit of a byte was read first."""
    if len(bits) < HEAD_BITS:
        return None
    return min(_parities(view, np.zeros(1, np.int64))[0] for view in _both_orders(bits))


def landmarks(bits: Bits) -> dict[int, int]:
    """Positions by fingerprint."""
    places = _places(bits, _RARITY + _WINDOW_BITS)
    return dict(zip(_parities(bits, places + _RARITY), places.tolist(), strict=True))


def may_be_landmark(bits: Bits, position: int) -> bool:
    """Whether these bits have a landmark there, or the peer's may, which differ by some errors."""
    found = bits[position : position + len(_LANDMARK)]
    differing = (found ^ _LANDMARK[: len(found)]).count()
    return min(differing, len(found) - differing) <= _MOST_LANDMARK_ERRORS


def digests(bits: Bits, most: int | None = None) -> list[int]:
    """For secrets, of which parities would tell something: hashes, at the head and at landmarks."""
    if len(bits) < HEAD_BITS:
        return []
    places = _places(bits, REACH_BITS)
    places = places[:: len(places) // most + 1] if most else places
    words = search.windows(bits, places[:, None] + np.arange(_RARITY, REACH_BITS, 64))
    found = [view.to_packed() for view in _both_orders(bits)] + [row.tobytes() for row in words]
    return [digest_number(hashlib.sha256(data).digest()) for data in found]


def digest_number(digest: bytes) -> int:
    return int.from_bytes(digest[:8], "little", signed=True)


def _both_orders(bits: Bits) -> tuple[Bits, Bits]:
    return bits[:HEAD_BITS], Bits.from_packed(bits[:HEAD_BITS].to_wire())


def _places(bits: Bits, reach_bits: int) -> Positions:
    places = search.landmarks(bits, _RARITY)
    # Far more than chance gives means bits that fail the input check anyway.
    return places[places <= len(bits) - reach_bits][: 64 + (len(bits) >> (_RARITY - 3))]


def _parities(bits: Bits, places: Positions) -> list[int]:
    """64 parities of 129 bits. Each has four terms, so it is the same for inverted bits."""
    words = search.windows(bits, places[:, None] + np.array([0, 1, 64, 65]))
    fingerprints: list[int] = np.bitwise_xor.reduce(words, axis=1).view(np.int64).tolist()
    return fingerprints
