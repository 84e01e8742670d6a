"""Binary searches in the keys of several passes, laid end to end, one in each `span` positions.

A cell for each position is zero unless a stretch starts there. Then it holds flags, and under
ORDER one more than the binary logarithm of the stretch's length, rounded up.
"""

import numpy as np
from numpy.typing import NDArray

from .strings import Words

Positions = NDArray[np.uint32]
Bytes = NDArray[np.uint8]

ORDER, ODD, CORRECTED = 31, 32, 64


def half_parities(keys: Words, middles: Positions, out: Bytes) -> None:
    """The parity of the bits from each middle without its lowest set bit up to that middle."""
    before = np.bitwise_xor.accumulate(keys) ^ keys
    ends = np.stack([middles & middles - 1, middles]).astype(np.uint64)
    sums = before[ends >> 6] ^ keys[ends >> 6] & (1 << (ends & 63)) - 1
    out[:] = np.bitwise_count(sums[0] ^ sums[1]) & 1


def invert(order: Positions, out: Positions) -> None:
    out[order] = np.arange(len(order), dtype=np.uint32)


def advance(
    keys: Words,
    cells: Bytes,
    back: Positions,
    forth: Positions,
    length: int,
    span: int,
    starts: Positions,
    hers: Bytes,
    out: Positions,
) -> int:
    """Halve the first odd stretches by Alice's parities, and correct every bit that is singled out.

    `back` leads from a place in one pass to the same bit's place in the pass before, and `forth`,
    in the same row, the other way. Writes the starts of the odd stretches to `out` in any order,
    and returns their number, or -1 if the parities contradict each other.
    """
    asked = starts[: len(hers)]
    halves = (cells[asked] & ORDER) - 1
    middles = asked + (np.uint32(1) << halves - 1)
    first_is_odd = np.empty_like(hers)
    half_parities(keys, middles, first_is_odd)
    first_is_odd ^= hers
    to_the_end = np.frexp(length - 1 - middles % span)[1] + 1
    cells[asked] = halves | first_is_odd * ODD
    cells[middles] = np.minimum(halves, to_the_end) | (1 - first_is_odd) * ODD
    starts = np.concatenate([np.where(first_is_odd, asked, middles), starts[len(hers) :]])

    while len(singles := starts[cells[starts] & ORDER == 1]):
        if (cells[singles] & CORRECTED).any():
            return -1
        cells[singles] |= CORRECTED
        places = _first_places(back, span, singles)
        for base in range(0, len(cells), span):
            places = forth[base + places] if base else places
            starts = np.union1d(starts, _flip(keys, cells, base + places))
        starts = starts[cells[starts] & ODD != 0]
    out[: len(starts)] = starts
    return len(starts)


def _first_places(back: Positions, span: int, positions: Positions) -> Positions:
    while (later := positions >= span).any():
        positions[later] = (positions[later] // span - 1) * span + back[positions[later]]
    return np.unique(positions)


def _flip(keys: Words, cells: Bytes, positions: Positions) -> Positions:
    """Flip these bits, and return the starts of the stretches that hold them."""
    np.bitwise_xor.at(keys, positions >> 6, np.uint64(1) << (positions & 63))
    while (inside := cells[positions] == 0).any():
        positions = positions & positions - inside
    np.bitwise_xor.at(cells, positions, ODD)
    return positions
