"""The modified Toeplitz hash in n log n steps, by Schoenhage's ternary transform.

T times the key is the middle of a product of two polynomials over GF(2). Each is cut into K pieces
of L bits, with K a power of 3. Modulo x^2L + x^L + 1, where products of pieces fit, x^(3L / K) is
a K-th root of unity. So the pieces can be transformed by rotations and XOR of packed bytes, in
rows of 3L bits. That leaves K short cyclic convolutions.

Those are in floating point, yet exact. The error of one by FFT is below about 13 log2(n) 2^-53
times the product of the inputs' Euclidean norms. For the zeros and ones of a row that is under
10^-6 with any key, and rounding needs only less than 1/2.
"""

import numpy as np
from numpy.typing import NDArray

from .strings import Words

Bytes = NDArray[np.uint8]

_BATCH_BYTES = 1 << 13  # of rows that are convolved together, as 64 times as many of floats
_QUICK_FACTORS = (1, 2, 3, 4, 5, 6, 8, 9, 10, 12, 15, 16)  # of FFT lengths, beside 2 and 3


def hash_bits(key: Words, key_bits: int, seed: Words, length: int, out: Words) -> None:
    columns, bits, numbers = key_bits - length, _integer(key), _integer(seed)
    result = bits >> columns
    if columns and length:
        diagonals = numbers >> length | _lowest(numbers, length) << columns - 1
        product = _cyclic_product(_lowest(bits, columns), diagonals, key_bits)
        result ^= _lowest(product >> columns - 1, length)  # wrapping spoils only the other bits
    out.view(np.uint8)[:] = np.frombuffer(result.to_bytes(out.nbytes, "little"), np.uint8)


def _integer(words: Words) -> int:
    return int.from_bytes(words.tobytes(), "little")


def _lowest(number: int, bits: int) -> int:
    return number & (1 << bits) - 1


def _cyclic_product(a: int, b: int, bits: int) -> int:
    """Of two polynomials, modulo x^n + 1 for some n of at least `bits`."""
    pieces = 3
    while 200 * pieces**2 < bits:
        pieces *= 3
    units = -(-bits * 3 // (8 * pieces**2))  # a piece is so many times pieces / 3 bytes
    shift = max(0, units.bit_length() - 4)
    units = min(factor << shift for factor in _QUICK_FACTORS if factor << shift >= units)
    first, second = (_rows(number, pieces, units * pieces // 3) for number in (a, b))
    _transform(first)
    _transform(second)
    step = max(1, _BATCH_BYTES // first.shape[1])
    for row in range(0, pieces, step):
        first[row : row + step] = _convolved(first[row : row + step], second[row : row + step])
    _transform_back(first)
    low, middle, high = np.split(first, 3, axis=1)
    return int.from_bytes((low ^ high ^ np.roll(middle ^ high, 1, axis=0)).tobytes(), "little")


def _rows(number: int, pieces: int, piece_bytes: int) -> Bytes:
    data = np.frombuffer(number.to_bytes(pieces * piece_bytes, "little"), np.uint8)
    rows = np.zeros((pieces, 3 * piece_bytes), np.uint8)
    rows[:, :piece_bytes] = data.reshape(pieces, -1)
    return rows


def _transform(rows: Bytes) -> None:
    """The results come in an order of their own, which `_transform_back` expects."""
    third = len(rows)
    while third := third // 3:
        parts = rows.reshape(-1, 3, third, rows.shape[1])
        _butterflies(parts, 1)
        _twiddle(parts, 1)


def _transform_back(rows: Bytes) -> None:
    third = 1
    while third < len(rows):
        parts = rows.reshape(-1, 3, third, rows.shape[1])
        _twiddle(parts, -1)
        _butterflies(parts, -1)
        third *= 3


def _butterflies(parts: Bytes, sign: int) -> None:
    """Transforms of three rows. The cube root of unity is x^L, and 1 + x^L + x^2L = 0."""
    a, b, c = parts[:, 0], parts[:, 1], parts[:, 2]
    both = b ^ c
    turned = np.roll(both, sign * parts.shape[3] // 3, axis=2) ^ a
    a ^= both
    b[:], c[:] = turned ^ c, turned ^ b


def _twiddle(parts: Bytes, sign: int) -> None:
    step = sign * parts.shape[3] // (3 * parts.shape[2])
    for j in range(1, parts.shape[2]):
        for k in (1, 2):
            parts[:, k, j] = np.roll(parts[:, k, j], j * k * step, axis=1)


def _convolved(a: Bytes, b: Bytes) -> Bytes:
    first, second = (
        np.fft.rfft(np.unpackbits(rows, 1, bitorder="little").astype(np.float64)) for rows in (a, b)
    )
    sums = np.rint(np.fft.irfft(first * second)).astype(np.int32)
    return np.packbits(sums.astype(np.uint8) & 1, 1, bitorder="little")
