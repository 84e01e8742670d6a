"""The modified Toeplitz hash of privacy amplification."""

import threading
from typing import TYPE_CHECKING

from . import paths
from .bits import Bits, room

if TYPE_CHECKING:
    from .fallback import toeplitz as impl
else:
    impl = paths.load("toeplitz")

_WORKSPACE = threading.Lock()  # that of one hash is ten times the key, so they take turns


def hash_bits(key: Bits, seed: Bits, length: int) -> Bits:
    """[T | I] times the key, with `length` rows and T[i, j] = seed[(i - j) mod len(seed)]."""
    if len(seed) != len(key) - 1:
        raise ValueError(f"the seed must be one bit shorter than {len(key)}, not {len(seed)} bits")
    if not 0 <= length <= len(key):
        raise ValueError(f"a key of {len(key)} bits cannot be hashed to {length}")
    out = room(length)
    with _WORKSPACE:
        impl.hash_bits(key.words, len(key), seed.words, length, out)
    return Bits(out, length)
