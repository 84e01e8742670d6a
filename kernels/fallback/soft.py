"""Belief propagation on a matrix with one row per block of 2**order bits.

The C kernel has single precision and coarser logarithms, so it agrees only to a few percent.
"""

import numpy as np
from numpy.typing import NDArray

from .strings import Words, pack, unpack

Floats = NDArray[np.float64]

UNIT = 32  # beliefs are log2(P(right) / P(wrong)) in 32nds
SUREST, LIMIT, CERTAIN = 30 * UNIT, 400 * UNIT, 400 * UNIT
HAS_SYNDROME = 2  # a target is a parity, plus this flag, plus 4 times a syndrome
NOISE = 2.0**-21  # the rounding error of a sum, relative to its largest term
HOPELESS = 1e12  # the total weight of a block too doubtful to say anything
NOWHERE = 2**32 - 1  # a position past any end, and so padding
CHUNK_BITS = 1 << 16  # bounds the temporary arrays


def update(
    beliefs: NDArray[np.int16],
    positions: NDArray[np.uint32],
    order: int,
    targets: NDArray[np.uint32],
    messages: NDArray[np.int16],
    urgency: NDArray[np.float32],
    threshold: float,
    growth: float,
) -> int:
    """Renew the messages of the blocks that are due, and return their number.

    With no `positions` the blocks lie in order. The last belief is that of all padding.
    """
    size, padding = 1 << order, len(beliefs) - 1
    due = np.flatnonzero(urgency >= threshold)
    urgency *= growth
    for rows in np.array_split(due, len(due) * size // CHUNK_BITS + 1):
        edges = rows[:, None] * size + np.arange(size)
        places = np.minimum(positions[edges], padding) if len(positions) else edges
        others = beliefs[places].astype(np.int64) - messages[edges]
        hopeful = np.log1p(_odds(others)).sum(axis=1) < np.log(HOPELESS)
        support = np.zeros_like(others)
        support[hopeful] = _messages(others[hopeful], targets[rows[hopeful]])

        renewed = np.clip(others + support, -LIMIT, LIMIT)
        urgency[rows] = _odds(renewed).sum(axis=1)
        messages[edges] = renewed - others
        beliefs[places] = renewed
        beliefs[padding] = CERTAIN
    return len(due)


def below(beliefs: NDArray[np.int16], levels: NDArray[np.int16], out: Words) -> None:
    """Flag the negative beliefs, and in a row for each level those whose magnitude is less."""
    pack((beliefs < 0).view(np.uint8), out[0])
    for level, row in zip(levels, out[1:], strict=True):
        pack((abs(beliefs) < level).view(np.uint8), row)


def locate(mask: Words, numbers: NDArray[np.uint32]) -> None:
    """Replace each number k by the position of the mask's k-th one, or by NOWHERE."""
    ones = np.append(np.flatnonzero(unpack(mask)), NOWHERE)
    numbers[:] = ones[np.minimum(numbers, len(ones) - 1)]


def _odds(beliefs: NDArray[np.int64]) -> Floats:
    """The odds against each belief's sign, kept below 1."""
    return np.exp2(-np.clip(abs(beliefs), 0.5, SUREST) / UNIT)


def _messages(others: NDArray[np.int64], targets: NDArray[np.uint32]) -> NDArray[np.int64]:
    """What each block says of each bit, given what the other blocks say of its other bits."""
    columns = np.arange(others.shape[1])
    decided = np.bitwise_xor.reduce((others < 0) * (4 * columns + 1), axis=1)
    unmet = (targets ^ decided)[:, None]
    parity, syndrome = unmet & 1, unmet >> 2 & columns[-1]
    odds = _odds(others)

    # A set of flips to the decisions weighs the product of its odds. These are the spectra of the
    # even and the odd sets, without the empty one, whose weight would drown the others.
    angles = _hadamard(np.arctanh(odds))
    even, odd = 2 * np.sinh(angles / 2) ** 2, np.sinh(angles)
    same, differ = np.where(parity, odd, even), np.where(parity, even, odd)

    # The sets that meet the target, and those that miss it by one bit's column.
    meets = np.take_along_axis(_hadamard(same), syndrome, axis=1) / len(columns)
    misses = np.take_along_axis(_hadamard(differ), syndrome ^ columns, axis=1) / len(columns)
    meets += (parity == 0) & (syndrome == 0)
    misses += (parity == 1) & (syndrome == columns)
    meets = np.where(unmet & HAS_SYNDROME, meets, same[:, :1] + 1 - parity)
    misses = np.where(unmet & HAS_SYNDROME, misses, differ[:, :1] + parity)

    # meets = stay + odds * flip and misses = flip + odds * stay, solved up to a common factor.
    stay = np.maximum(meets - odds * misses, NOISE * same[:, :1])
    flip = np.maximum(misses - odds * meets, NOISE * differ[:, :1])
    support: NDArray[np.int64] = np.rint(UNIT * np.log2(stay / flip)).astype(np.int64)
    support[others < 0] *= -1
    return support


def _hadamard(rows: Floats) -> Floats:
    """The Walsh-Hadamard transform of each row."""
    for _ in range(rows.shape[1].bit_length() - 1):
        low, high = rows[:, 0::2], rows[:, 1::2]
        rows = np.hstack([low + high, low - high])
    return rows
