"""The shuffle as a table of positions.

Whole tiles of 64 x 64 bits are gathered from scattered words, each rotated, and then transposed
and scattered again. The bits left over join by the steps of Fisher and Yates.
"""

import numpy as np
from numpy.typing import NDArray

from .strings import Words, pack, unpack


def _numbers(state: int, first: int, count: int) -> Words:
    """Outputs of SplitMix64, the first of all being number 0."""
    z = np.arange(first + 1, first + 1 + count, dtype=np.uint64) * 0x9E3779B97F4A7C15 + state
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9
    z = (z ^ z >> 27) * 0x94D049BB133111EB
    z ^= z >> 31
    return z


def _below(numbers: Words, limits: Words | int) -> NDArray[np.uint32]:
    return ((numbers >> 32) * limits >> 32).astype(np.uint32)


def _swap_in(order: NDArray[np.uint32], start: int, numbers: Words) -> NDArray[np.uint32]:
    """Swap each item from `start` on with one at or before it."""
    limits = np.arange(start + 1, len(order) + 1, dtype=np.uint64)
    for i, j in enumerate(_below(numbers, limits).tolist(), start):
        order[i], order[j] = order[j], order[i]
    return order


def permutation(length: int, state: int, out: NDArray[np.uint32]) -> None:
    tiles = length // 4096
    out[:] = np.arange(length, dtype=np.uint32)
    if tiles:
        rows = _swap_in(np.arange(64, dtype=np.uint32), 0, _numbers(state, 0, 64))
        columns = _swap_in(np.arange(64, dtype=np.uint32), 0, _numbers(state, 64, 64))
        offsets = _below(_numbers(state, 128, 64), tiles)
        turns = _numbers(state, 192, 8 * tiles).astype("<u8").view(np.uint8).reshape(tiles, 64)
        words = (np.arange(tiles, dtype=np.uint32)[:, None] + offsets) % tiles * 64 + rows
        by_column = out[: 4096 * tiles].reshape(64, tiles, 64)
        for column, place in enumerate(columns):
            by_column[place] = 64 * words + (turns + np.uint32(column)) % 64
    _swap_in(out, 4096 * tiles, _numbers(state, 192 + 8 * tiles, length % 4096))


def shuffle(key: Words, length: int, state: int, out: Words) -> None:
    order = np.empty(length, np.uint32)
    permutation(length, state, order)
    pack(unpack(key, length)[order], out)


def unshuffle(key: Words, length: int, state: int, out: Words) -> None:
    """It may overwrite `key`."""
    order, bits = np.empty(length, np.uint32), np.empty(length, np.uint8)
    permutation(length, state, order)
    bits[order] = unpack(key, length)
    pack(bits, out)
