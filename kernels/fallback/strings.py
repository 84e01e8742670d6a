"""Counting, selecting and searching in packed words."""

import numpy as np
from numpy.typing import NDArray

Words = NDArray[np.uint64]

_MIRRORED = np.array([int(f"{byte:08b}"[::-1], 2) for byte in range(256)], np.uint8)


def unpack(words: Words, length: int | None = None) -> NDArray[np.uint8]:
    return np.unpackbits(words.view(np.uint8), count=length, bitorder="little")


def pack(values: NDArray[np.uint8], out: Words) -> None:
    packed = np.packbits(values, bitorder="little")
    out[:] = 0
    out.view(np.uint8)[: len(packed)] = packed


def count(words: Words) -> int:
    return int(np.bitwise_count(words).sum())


def mirror_bytes(words: Words) -> None:
    words.view(np.uint8)[:] = _MIRRORED[words.view(np.uint8)]


def select(words: Words, mask: Words, out: Words) -> None:
    pack(unpack(words)[unpack(mask).view(bool)], out)


def draw(mask: Words, length: int, wanted: int, numbers: NDArray[np.uint32]) -> int:
    """Add up to `wanted` positions to the mask; return how many are still wanted."""
    taken = unpack(mask, length)
    named = numbers & ((1 << (length - 1).bit_length()) - 1)
    named = named[named < length]
    named = named[taken[named] == 0]
    fresh = named[np.sort(np.unique(named, return_index=True)[1])][:wanted]
    taken[fresh] = 1
    pack(taken, mask)
    return wanted - len(fresh)


def landmarks(words: Words, length: int, pattern: int, rarity: int, out: NDArray[np.int64]) -> int:
    """Write as many landmarks as fit; return how many there are."""
    bits = unpack(words, length)
    changes = bits[1:] ^ bits[:-1]
    match = np.ones(max(0, length - rarity), bool)
    for i in range(rarity):
        match &= changes[i : i + len(match)] == (pattern >> i & 1)
    found = np.flatnonzero(match)
    out[: len(found)] = found[: len(out)]
    return len(found)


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
