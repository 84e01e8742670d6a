"""The binary searches of BINARY and Cascade.

Blocks are aligned powers of two. So the middle of a stretch names its first half too: as many bits
before the middle as its lowest set bit is worth. Positions in pass k count from k * span.
"""

from typing import TYPE_CHECKING

import numpy as np

from . import paths
from .bits import WORD, Bits, Words
from .fallback.halving import ODD, ORDER, Bytes, Positions

if TYPE_CHECKING:
    from .fallback import halving as impl
else:
    impl = paths.load("halving")

__all__ = ["Bytes", "Positions", "Stretches", "half_parities", "padded", "span"]


def span(length: int) -> int:
    return max(64, 1 << (length - 1).bit_length())


def padded(key: Bits) -> Words:
    words = np.zeros(span(len(key)) // 64, WORD)
    words[: len(key.words)] = key.words
    return words


def half_parities(keys: Words, middles: Positions) -> Bytes:
    out = np.empty(len(middles), np.uint8)
    impl.half_parities(keys, middles, out)
    return out


class Stretches:
    """Bob's key in the order of every pass, cut into the stretches whose parity Alice has told.

    They begin as the blocks, and an odd one is replaced by its halves. So a corrected bit reopens
    the search in the shortest stretch that is known around it.
    """

    def __init__(self, length: int) -> None:
        self._length, self._span = length, span(length)
        self._keys: Words = np.empty(0, WORD)
        self._cells: Bytes = np.empty(0, np.uint8)
        self._back = self._forth = self._scratch = np.empty(0, np.uint32)
        self.odd: Positions = np.empty(0, np.uint32)  # where the odd ones start, in rising order

    def key(self, number: int) -> Bits:
        """In the order of pass `number`."""
        return Bits(self._keys.reshape(-1, self._span // 64)[number].copy(), self._length)

    def middles(self) -> Positions:
        """Of the odd stretches."""
        return self.odd + (np.uint32(1) << (self._cells[self.odd] & ORDER) - 2)

    def add_pass(self, key: Bits, sources: Positions | None, size: int, odd: Positions) -> bool:
        """Add a key, cut into blocks. `sources` are its bits' places in the pass before."""
        base, length = len(self._cells), self._length
        if len(self._back) == base:
            room = max(3 * self._span, 2 * base)
            self._back, self._forth = _grown(self._back, room), _grown(self._forth, room)
            self._scratch = np.empty(room, np.uint32)
        if sources is not None:
            self._back[base : base + length] = sources
            impl.invert(sources, self._forth[base : base + length])
        cells = np.zeros(self._span, np.uint8)
        cells[:length:size] = size.bit_length()
        cells[(length - 1) // size * size] = ((length - 1) % size).bit_length() + 1
        cells[odd] |= ODD
        self._cells = np.concatenate([self._cells, cells])
        self._keys = np.concatenate([self._keys, padded(key)])
        return self._advance(np.concatenate([self.odd, base + odd]), np.empty(0, np.uint8))

    def halve(self, hers: Bytes) -> bool:
        """Take in Alice's parities at the `middles`. False if her parities fit no key."""
        return self._advance(self.odd, hers)

    def _advance(self, odd: Positions, hers: Bytes) -> bool:
        tables = self._keys, self._cells, self._back, self._forth
        count = impl.advance(*tables, self._length, self._span, odd, hers, self._scratch)
        self.odd = np.sort(self._scratch[: max(count, 0)])
        return count >= 0


def _grown(table: Positions, room: int) -> Positions:
    larger = np.empty(room, np.uint32)
    larger[: len(table)] = table
    return larger
