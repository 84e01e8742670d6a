"""The binary searches of BINARY and Cascade.

Groups are aligned powers of two. So the middle of a stretch names its first half too: as many bits
before the middle as its lowest set bit is worth. Positions in pass k count from k * span.
"""

from typing import TYPE_CHECKING

import numpy as np

from . import paths
from .bits import WORD, Bits, Words
from .fallback.halving import KEY, RECORD_WORDS, STARTS, Bytes, Positions
from .shuffle import state

if TYPE_CHECKING:
    from .fallback import halving as impl
else:
    impl = paths.load("halving")

__all__ = ["Bytes", "Positions", "Stretches", "half_parities", "padded", "span"]

_USUAL_PASSES = 3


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

    They begin as the groups, and an odd one is replaced by its parts. So a corrected bit reopens
    the search in the shortest stretch that is known around it.
    """

    def __init__(self, length: int, seed: bytes) -> None:
        self._length, self._span, self._seed = length, span(length), seed
        self._room: Words = np.zeros((_USUAL_PASSES * self._span // 64, 3), WORD)
        self._cells = self._room[:0]
        self._busy: Words = np.empty(0, WORD)
        self._records: Words = np.empty((0, RECORD_WORDS), WORD)
        self.odd = 0  # the number of odd stretches

    def key(self, number: int) -> Bits:
        """In the order of pass `number`."""
        cells = self._cells.reshape(-1, self._span // 64, 3)[number]
        return Bits(cells[:, KEY].copy(), self._length)

    def middles(self, depth: int) -> Positions:
        """The places that halve each odd stretch `depth` times over, in rising order."""
        out = np.empty(self.odd * ((1 << depth) - 1), np.uint32)
        return out[: impl.middles(self._cells, self._busy, depth, out)]

    def add_pass(self, key: Bits, size: int, odd: Bits) -> bool:
        """Add pass k: the key after the shuffles 2k and 2k + 1, with a flag for each group."""
        number, length = 64 * len(self._cells) // self._span, self._length
        first, stop = len(self._cells), len(self._cells) + self._span // 64
        if stop > len(self._room):
            self._room = np.pad(self._room, ((0, stop - first), (0, 0)))
        self._cells, cells = self._room[:stop], self._room[first:stop]
        impl.begin(key.words, length, size.bit_length() - 1, odd.words, cells)
        if length < self._span:  # the last stretch needs an end
            cells[length // 64, STARTS] |= np.uint64(1 << length % 64)
        self._busy = ~np.zeros((len(self._cells) + 63) // 64, WORD)
        if number:
            records = np.zeros((2, RECORD_WORDS), WORD)
            for shuffle, record in enumerate(records, 2 * number):
                impl.record(length, state(self._seed, shuffle), record)
            self._records = np.concatenate([self._records, records])
        return self.cut(np.empty(0, np.uint32), np.empty(0, np.uint8))

    def cut(self, middles: Positions, hers: Bytes) -> bool:
        """Take in Alice's parities at the `middles`. False if her parities fit no key."""
        tables = self._cells, self._busy, self._records
        self.odd = impl.advance(*tables, self._length, self._span, middles, hers)
        return self.odd >= 0
