"""Counting, selecting and searching in packed words."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Words = NDArray[np.uint64]

PIECE = 1 << 12  # words that are unpacked at a time
_MIRRORED = np.array([int(f"{byte:08b}"[::-1], 2) for byte in range(256)], np.uint8)


def unpack(words: Words, length: int | None = None) -> NDArray[np.uint8]:
    return np.unpackbits(words.view(np.uint8), count=length, bitorder="little")


def pack(values: NDArray[np.uint8], out: Words) -> None:
    packed = np.packbits(values, bitorder="little")
    out[:] = 0
    out.view(np.uint8)[: len(packed)] = packed


def pack_pieces(pieces: Iterable[NDArray[np.uint8]], out: Words) -> None:
    """Like `pack`, of the pieces end to end."""
    out[:] = 0
    free, waiting = out.view(np.uint8), np.empty(0, np.uint8)
    for piece in pieces:
        values = np.concatenate([waiting, piece])
        packed, whole = np.packbits(values, bitorder="little"), len(values) // 8
        free[: len(packed)] = packed
        free, waiting = free[whole:], values[8 * whole :]


def toggle(words: Words, positions: NDArray[np.integer[Any]]) -> None:
    np.bitwise_xor.at(words, positions >> 6, np.uint64(1) << (positions & 63).astype(np.uint64))


def bits_at(words: Words, positions: NDArray[np.integer[Any]]) -> Words:
    bits: Words = words[positions >> 6] >> (positions & 63).astype(np.uint64) & 1
    return bits


def count(words: Words) -> int:
    return int(np.bitwise_count(words).sum())


def mirror_bytes(words: Words) -> None:
    words.view(np.uint8)[:] = _MIRRORED[words.view(np.uint8)]


def select(words: Words, mask: Words, out: Words) -> None:
    spans = (slice(first, first + PIECE) for first in range(0, len(words), PIECE))
    pack_pieces(
        (unpack(words[span]).compress(unpack(mask[span]).view(bool)) for span in spans), out
    )


def draw(mask: Words, length: int, wanted: int, numbers: NDArray[np.uint32]) -> int:
    """Add up to `wanted` positions to the mask; return how many are still wanted."""
    named = numbers & ((1 << (length - 1).bit_length()) - 1)
    named = named[named < length]
    named = named[bits_at(mask, named) == 0]
    fresh = named[np.sort(np.unique(named, return_index=True)[1])][:wanted]
    toggle(mask, fresh)
    return wanted - len(fresh)


def landmarks(words: Words, length: int, pattern: int, rarity: int, out: NDArray[np.int64]) -> int:
    """Write as many landmarks as fit; return how many there are."""
    changes = words ^ _from_bit(words, 1)
    match: Words = np.full(len(words), 2**64 - 1, np.uint64)
    for i in range(rarity):
        match &= _from_bit(changes, i) if pattern >> i & 1 else ~_from_bit(changes, i)
    busy = np.flatnonzero(match)
    found = np.flatnonzero(unpack(match[busy]).view(bool))
    found = 64 * busy[found >> 6] + (found & 63)
    found = found[found + rarity < length]
    out[: len(found)] = found[: len(out)]
    return len(found)


def _from_bit(words: Words, shift: int) -> Words:
    moved: Words = np.right_shift(words, shift)
    moved[:-1] |= words[1:] << 1 << (63 - shift)
    return moved


def coincidences(
    earlier: Words, later: Words, both: NDArray[np.int64], alone: NDArray[np.int64]
) -> None:
    """For each lag, take as many bits from `later` at that offset as `earlier` has.

    Add their ones to `alone`, and to `both` those that meet a one of `earlier`.
    """
    first, second, lags = unpack(earlier), unpack(later), len(both)
    size = 1 << (len(second) - 1).bit_length()
    spectrum = np.fft.rfft(second, size) * np.fft.rfft(first, size).conj()
    both += np.rint(np.fft.irfft(spectrum, size)[:lags]).astype(np.int64)
    before = np.concatenate([[0], np.cumsum(second, dtype=np.int64)])
    alone += before[len(first) : len(first) + lags] - before[:lags]


def patterns(words: Words, width: int, out: NDArray[np.int64]) -> None:
    """Count the value of the `width` bits from each position outside the last word."""
    for shift in range(64):
        window = words[:-1] >> shift | words[1:] << 1 << (63 - shift)
        out += np.bincount((window & (1 << width) - 1).astype(np.intp), minlength=len(out))
