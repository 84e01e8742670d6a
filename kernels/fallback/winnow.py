"""A Winnow pass on a matrix with one row per block of 2**order bits."""

import numpy as np
from numpy.typing import NDArray

from .strings import Words, pack, unpack


def _rows(key: Words, length: int, order: int) -> NDArray[np.uint8]:
    return np.pad(unpack(key, length), (0, -length % (1 << order))).reshape(-1, 1 << order)


def _odd_rows(odd: Words) -> NDArray[np.intp]:
    return np.flatnonzero(unpack(odd))


def parities(key: Words, length: int, order: int, out: Words) -> None:
    pack(np.bitwise_xor.reduce(_rows(key, length, order), axis=1), out)


def syndromes(key: Words, length: int, order: int, odd: Words, out: Words) -> None:
    rows = _rows(key, length, order)[_odd_rows(odd)]
    values = np.bitwise_xor.reduce(rows * np.arange(1 << order, dtype=np.uint32), axis=1)
    pack((values[:, None] >> np.arange(order) & 1).astype(np.uint8).ravel(), out)


def flip(key: Words, length: int, order: int, odd: Words, difference: Words) -> None:
    rows = _odd_rows(odd)
    digits = unpack(difference, len(rows) * order).reshape(-1, order)
    positions = (rows << order) + digits @ (1 << np.arange(order))
    bits = unpack(key, length)
    bits[positions[positions < length]] ^= 1
    pack(bits, key)


def _kept(length: int, order: int, odd: Words) -> NDArray[np.bool_]:
    keep = np.ones((-(-length >> order), 1 << order), bool)
    keep[:, 0] = False
    keep[np.ix_(_odd_rows(odd), 1 << np.arange(order))] = False
    return keep.ravel()[:length]


def discard(key: Words, length: int, order: int, odd: Words, out: Words) -> None:
    pack(unpack(key, length)[_kept(length, order, odd)], out)


def restore(
    kept: Words, length: int, order: int, odd: Words, parities: Words, syndromes: Words, out: Words
) -> None:
    """Put the kept bits back, and between them those that give these parities and syndromes."""
    keep, odd_rows = _kept(length, order, odd), _odd_rows(odd)
    rows = np.zeros((-(-length >> order), 1 << order), np.uint8)
    rows.ravel()[:length][keep] = unpack(kept, int(np.count_nonzero(keep)))
    values = np.bitwise_xor.reduce(rows[odd_rows] * np.arange(1 << order, dtype=np.uint32), axis=1)
    digits = np.zeros((len(odd_rows), order), np.uint8)
    given = unpack(syndromes)[: digits.size]
    digits.ravel()[: len(given)] = given
    rows[np.ix_(odd_rows, 1 << np.arange(order))] = digits ^ values[:, None] >> np.arange(order) & 1
    rows[:, 0] = np.bitwise_xor.reduce(rows, axis=1) ^ unpack(parities, len(rows))
    pack(rows.ravel()[:length], out)
