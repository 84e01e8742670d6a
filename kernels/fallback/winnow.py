"""A Winnow pass on a matrix with one row of whole numbers for each group of 2**order bits."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .strings import PIECE, Words, count, pack, select, toggle, unpack

Rows = NDArray[np.unsignedinteger[Any]]
Bytes = NDArray[np.uint8]


def _rows(key: Words, length: int, order: int) -> Rows:
    """A copy, with zeros after a short last group."""
    groups, words = -(-length >> order), -(-length // 64)
    padded = np.zeros(-(-(groups << order) // 64), np.uint64)
    padded[:words] = key[:words]
    width = 1 << max(0, order - 6)
    return padded.view(f"<u{min(1 << order, 64) // 8}")[: groups * width].reshape(groups, width)


def _words(rows: Rows, length: int) -> Words:
    words = np.zeros(-(-length // 64), np.uint64)
    data = rows.ravel().view(np.uint8)[: words.nbytes]
    words.view(np.uint8)[: len(data)] = data
    return words


def _odd_rows(odd: Words) -> NDArray[np.intp]:
    return np.flatnonzero(unpack(odd).view(bool))


def _parities(rows: Rows) -> Bytes:
    bits: Bytes = np.bitwise_count(np.bitwise_xor.reduce(rows, axis=1)) & 1
    return bits


def _digits(rows: Rows, order: int) -> Bytes:
    """Of each row's syndrome. Digit i is the parity of the bits whose position has digit i."""
    digits, sums = np.empty((len(rows), order), np.uint8), np.bitwise_xor.reduce(rows, axis=1)
    for i in range(min(order, 6)):
        mask = sum(1 << place for place in range(8 * rows.itemsize) if place >> i & 1)
        digits[:, i] = np.bitwise_count(sums & mask) & 1
    for i in range(6, order):
        digits[:, i] = _parities(rows[:, np.arange(rows.shape[1]) >> i - 6 & 1 == 1])
    return digits


def _told(syndromes: Words, groups: int, order: int) -> Bytes:
    """A short last group's syndrome lacks its high digits."""
    digits = np.zeros((groups, order), np.uint8)
    given = unpack(syndromes)[: digits.size]
    digits.ravel()[: len(given)] = given
    return digits


def _kept(length: int, order: int, odd: Words) -> Words:
    """A mask of the bits that pay for nothing."""
    rows = ~_rows(np.zeros(-(-length // 64), np.uint64), length, order)
    rows[:, 0] ^= 1
    paying = np.zeros(rows.shape[1], rows.dtype)
    paying[0] = sum(1 << (1 << i) for i in range(min(order, 6)))
    paying[1 << np.arange(max(0, order - 6))] = 1
    rows[_odd_rows(odd)] ^= paying
    return _words(rows, length)


def parities(key: Words, length: int, order: int, out: Words) -> None:
    pack(_parities(_rows(key, length, order)), out)


def syndromes(key: Words, length: int, order: int, odd: Words, out: Words) -> None:
    pack(_digits(_rows(key, length, order)[_odd_rows(odd)], order).ravel(), out)


def flip(key: Words, length: int, order: int, odd: Words, difference: Words) -> None:
    rows = _odd_rows(odd)
    digits, positions = _told(difference, len(rows), order), rows << order
    for i in range(order):
        positions |= digits[:, i].astype(np.intp) << i
    toggle(key, positions[positions < length])


def discard(key: Words, length: int, order: int, odd: Words, out: Words) -> None:
    select(key, _kept(length, order, odd), out)


def restore(
    kept: Words, length: int, order: int, odd: Words, parities: Words, syndromes: Words, out: Words
) -> None:
    """Put the kept bits back, and between them those that give these parities and syndromes."""
    mask, odd_rows, taken = _kept(length, order, odd), _odd_rows(odd), 0
    for first in range(0, len(mask), PIECE):
        places = unpack(mask[first : first + PIECE]).view(bool)
        wanted, bits = count(mask[first : first + PIECE]), np.zeros(len(places), np.uint8)
        given = unpack(kept[taken // 64 :][: PIECE + 1])[taken % 64 :][:wanted]
        bits[np.flatnonzero(places)[: len(given)]] = given
        pack(bits, out[first : first + PIECE])
        taken += wanted
    rows = _rows(out, length, order)
    chosen = rows[odd_rows]
    missing = _digits(chosen, order) ^ _told(syndromes, len(odd_rows), order)
    for i in range(order):
        chosen[:, (1 << i) // 64] |= missing[:, i].astype(rows.dtype) << (1 << i) % 64
    rows[odd_rows] = chosen
    rows[:, 0] |= _parities(rows) ^ unpack(parities, len(rows))
    out[: len(mask)] = _words(rows, length)
