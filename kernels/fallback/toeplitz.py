"""The modified Toeplitz hash, with T cut into tiles and each tile applied as a convolution.

The convolutions are in floating point, yet exact. The error of one by FFT is below
about 13 log2(n) 2^-53 times the product of the inputs' Euclidean norms. For the zeros
and ones of a tile that is under 10^-7, and rounding needs only less than 1/2. Tiles are added
after rounding, so the bound holds for keys of any length.
"""

import numpy as np
from numpy.typing import NDArray

from .strings import Words, pack, unpack

TILE = 1 << 20  # rows and columns; it bounds the memory for floating-point numbers

Array = NDArray[np.uint8]


def hash_bits(key: Words, key_bits: int, seed: Words, length: int, out: Words) -> None:
    columns = key_bits - length
    head, result = np.split(unpack(key, key_bits), [columns])
    diagonals = np.roll(unpack(seed, key_bits - 1), columns - 1)  # T[i, j] is at columns-1 + i-j
    for top in range(0, length, TILE):
        rows = result[top : top + TILE]
        for left in range(0, columns, TILE):
            part = head[left : left + TILE]
            first = columns - len(part) + top - left
            rows ^= _tile_product(diagonals[first : first + len(part) + len(rows) - 1], part)
    pack(result, out)


def _tile_product(diagonals: Array, part: Array) -> Array:
    """The sums, modulo 2, in which all of `part` meets `diagonals`. Wrapping spoils only others."""
    size = 1 << len(diagonals).bit_length()
    sums = np.fft.irfft(np.fft.rfft(diagonals, size) * np.fft.rfft(part, size), size)
    whole = np.rint(sums[len(part) - 1 : len(diagonals)]).astype(np.uint32)
    return (whole & 1).astype(np.uint8)
