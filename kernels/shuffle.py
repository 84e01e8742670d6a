"""The public shuffle between passes. docs/protocol.md specifies it."""

import hashlib
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from . import paths
from .bits import Bits, room

if TYPE_CHECKING:
    from .fallback import shuffle as impl
else:
    impl = paths.load("shuffle")


def shuffle(key: Bits, seed: bytes, number: int) -> Bits:
    """The key in the order of pass `number`."""
    out = room(key.length)
    impl.shuffle(key.words, key.length, _state(seed, number), out)
    return Bits(out, key.length)


def unshuffle(key: Bits, seed: bytes, number: int) -> Bits:
    """The key whose shuffle this is."""
    out = room(key.length)
    impl.unshuffle(key.words.copy(), key.length, _state(seed, number), out)
    return Bits(out, key.length)


def permutation(length: int, seed: bytes, number: int) -> NDArray[np.uint32]:
    """For each position of the shuffled key, the position that its bit came from."""
    out = np.empty(length, np.uint32)
    impl.permutation(length, _state(seed, number), out)
    return out


def _state(seed: bytes, number: int) -> int:
    digest = hashlib.sha256(seed + number.to_bytes(4, "little")).digest()
    return int.from_bytes(digest[:8], "little")
