"""The shuffle, of packed words or of single positions.

Whole tiles of 64 x 64 bits are gathered from scattered words, each rotated, and then transposed
and scattered again. The bits left over join by the steps of Fisher and Yates.
"""

import numpy as np
from numpy.typing import NDArray

from .strings import Words, bits_at, toggle

Numbers = NDArray[np.int64]


def _numbers(state: int, indices: Numbers) -> Words:
    """Outputs of SplitMix64, the first of all being number 0."""
    z = (indices + 1).astype(np.uint64) * 0x9E3779B97F4A7C15 + state
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9
    z = (z ^ z >> 27) * 0x94D049BB133111EB
    z ^= z >> 31
    return z


def _below(state: int, first: int, limits: Numbers) -> Numbers:
    numbers = _numbers(state, first + np.arange(len(limits)))
    return np.asarray((numbers >> 32) * limits.astype(np.uint64) >> 32, np.int64)


def _swap_in(start: int, stop: int, state: int, first: int) -> tuple[Numbers, Numbers]:
    """Swap each item from `start` on with one at or before it.

    Returns the places that this touches, in rising order, and where their items came from.
    """
    sources: dict[int, int] = {}
    for i, j in enumerate(_below(state, first, np.arange(start, stop) + 1).tolist(), start):
        sources[i] = sources.get(j, j)
        sources[j] = i
    places = sorted(sources)
    return np.array(places, np.int64), np.array([sources[place] for place in places], np.int64)


def last_swaps(length: int, state: int) -> tuple[Numbers, Numbers]:
    """What `_swap_in` returns for the bits that are left over."""
    return _swap_in(length - length % 4096, length, state, 192 + 8 * (length // 4096))


class Tiles:
    """What the shuffle does to the whole tiles. Row y of a new tile is one word of the key."""

    def __init__(self, length: int, state: int) -> None:
        self.count, self._state = length // 4096, state
        self._rows = _swap_in(0, 64, state, 0)[1]
        self.columns = _swap_in(0, 64, state, 64)[1]
        self._offsets = _below(state, 128, np.full(64, self.count))

    def words(self, tiles: Numbers, rows: Numbers) -> Numbers:
        words: Numbers = (tiles + self._offsets[rows]) % self.count * 64 + self._rows[rows]
        return words

    def turns(self, tiles: Numbers, rows: Numbers) -> Numbers:
        eights = _numbers(self._state, 192 + 8 * tiles + rows // 8).view(np.int64)
        return eights >> rows % 8 * 8 & 63

    def every_row(self) -> tuple[Numbers, Words]:
        """The words and the turns, by row and tile."""
        tiles = np.arange(self.count)
        eights = _numbers(self._state, 192 + np.arange(8 * self.count))
        turns = eights.view(np.uint8).reshape(self.count, 64).T & 63
        return self.words(tiles, np.arange(64)[:, None]), turns.astype(np.uint64, order="C")

    def came_from(self, positions: Numbers) -> Numbers:
        """Of positions within the tiles."""
        (lines, tiles), rows = np.divmod(positions >> 6, self.count), positions & 63
        places = np.argsort(self.columns)[lines] + self.turns(tiles, rows) & 63
        sources: Numbers = 64 * self.words(tiles, rows) + places
        return sources

    def goes_to(self, positions: Numbers) -> Numbers:
        rows = np.argsort(self._rows)[positions >> 6 & 63]
        tiles = ((positions >> 12) - self._offsets[rows]) % self.count
        lines = self.columns[positions - self.turns(tiles, rows) & 63]
        targets: Numbers = 64 * (lines * self.count + tiles) + rows
        return targets


def _transpose(rows: Words) -> None:
    """Each column of 64 words is a tile."""
    for shift in (1, 2, 4, 8, 16, 32):
        pairs = rows.reshape(32 // shift, 2, -1)
        differ = (pairs[:, 0] >> shift ^ pairs[:, 1]) & (2**64 - 1) // (2**shift + 1)
        pairs[:, 0] ^= differ << shift
        pairs[:, 1] ^= differ


def _move(words: Words, targets: Numbers, sources: Numbers) -> None:
    toggle(words, targets[bits_at(words, targets) != bits_at(words, sources)])


def shuffle(key: Words, length: int, state: int, out: Words) -> None:
    out[: len(key)] = key
    if (tiles := Tiles(length, state)).count:
        words, turns = tiles.every_row()
        rows = key[words]
        rows[:] = rows >> turns | rows << (-turns & 63)
        _transpose(rows)
        out[: rows.size].reshape(64, -1)[tiles.columns] = rows
    _move(out, *last_swaps(length, state))


def unshuffle(key: Words, length: int, state: int, out: Words) -> None:
    """It may overwrite `key`."""
    _move(key, *last_swaps(length, state)[::-1])
    out[: len(key)] = key
    if (tiles := Tiles(length, state)).count:
        words, turns = tiles.every_row()
        rows = key[: words.size].reshape(64, -1)[tiles.columns]
        _transpose(rows)
        out[words] = rows << turns | rows >> (-turns & 63)


def sources(
    length: int, state: int, runs: NDArray[np.uint32], size: int, out: NDArray[np.uint32]
) -> None:
    """Where the bits of these runs of `size` came from, or 2**32 - 1 past the end."""
    order = np.arange(length + -length % size, dtype=np.uint32)
    order[length:] = 2**32 - 1
    if (tiles := Tiles(length, state)).count:
        words, turns = (part.T.astype(np.uint32, order="C") for part in tiles.every_row())
        lines = order[: 64 * words.size].reshape(64, -1, 64)
        for column, line in enumerate(tiles.columns):
            lines[line] = 64 * words + (turns + column & 63)
    swapped, origins = last_swaps(length, state)
    order[swapped] = order[origins]
    out[:] = order.reshape(-1, size)[runs]
