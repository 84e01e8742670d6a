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

Positions = NDArray[np.uint32]


def shuffle(key: Bits, seed: bytes, number: int) -> Bits:
    """The key in the order of pass `number`."""
    out = room(key.length)
    impl.shuffle(key.words, key.length, state(seed, number), out)
    return Bits(out, key.length)


def unshuffle(key: Bits, seed: bytes, number: int) -> Bits:
    """The key whose shuffle this is."""
    out = room(key.length)
    impl.unshuffle(key.words.copy(), key.length, state(seed, number), out)
    return Bits(out, key.length)


def sources(length: int, seed: bytes, number: int, runs: Positions, out: Positions) -> None:
    """Fill each row of `out` with the positions that the bits of a run came from.

    A row's length is a power of two, and run k is the k-th of that length in the shuffled key.
    Places past the end get 2**32 - 1.
    """
    impl.sources(length, state(seed, number), runs, out.shape[1], out)


def permutation(length: int, seed: bytes, number: int) -> Positions:
    """For each position of the shuffled key, the position that its bit came from."""
    out = np.empty(((length + 63) // 64, 64), np.uint32)
    sources(length, seed, number, np.arange(len(out), dtype=np.uint32), out)
    return out.ravel()[:length]


def state(seed: bytes, number: int) -> int:
    """From which the kernels draw the shuffle of this number."""
    digest = hashlib.sha256(seed + number.to_bytes(4, "little")).digest()
    return int.from_bytes(digest[:8], "little")
