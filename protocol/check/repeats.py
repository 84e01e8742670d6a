"""Bits that repeat themselves, or that follow from other bits by a linear rule."""

import numpy as np

from ...kernels import Bits, search
from ...kernels.bits import WORD

_SPAN = 1024  # bits compared wherever two stretches begin alike
_CLUE_BITS = 26  # how many bits make "alike"
_MAX_PAIRS = 4096
_WINDOWS = 256  # at 25% ones, so many obey some linear rule with a chance below 2^-41


def find_repetition(bits: Bits) -> int | None:
    """The distance at which the bits nearly repeat; 0 if they are stuck or cycle; None if fine."""
    if len(bits) < 2 * _SPAN:
        return None
    rarity = min(max(len(bits).bit_length() - 14, 1), 11)  # about ten thousand landmarks
    places = search.landmarks(bits, rarity)
    # Even at 25% ones, random bits leave a gap this long with a chance below 1e-15.
    if np.diff(places, prepend=0, append=len(bits)).max() > 512 + (250 << rarity):
        return 0
    places = places[places <= len(bits) - _SPAN]

    # Sorting by what follows each landmark puts stretches that begin alike side by side.
    clues = search.windows(bits, places) >> rarity & ((1 << _CLUE_BITS) - 1)
    ranked = np.sort(clues << 32 | places.astype(np.uint64))
    pairs = np.flatnonzero(ranked[1:] >> 32 == ranked[:-1] >> 32)
    if not len(pairs):
        return None
    pairs = pairs[:: len(pairs) // _MAX_PAIRS + 1]
    first, second = ((ranked[pairs + i] & 0xFFFFFFFF).astype(np.int64) for i in (0, 1))
    a, b = (search.windows(bits, at[:, None] + np.arange(0, _SPAN, 64)) for at in (first, second))

    share_a, share_b, differing = (np.bitwise_count(w).mean(axis=1) / 64 for w in (a, b, a ^ b))
    by_chance = share_a * (1 - share_b) + share_b * (1 - share_a)
    alike = differing < by_chance * 0.62  # over eight standard deviations, whatever the bias
    alike |= (a[:, :2] == b[:, :2]).all(axis=1)  # a header, or the overlap of two buffers
    distances, counts = np.unique((second - first)[alike], return_counts=True)
    return int(distances[counts.argmax()]) if len(distances) else None


def filled_bits(bits: Bits) -> int:
    """How many bits lie where one word stands over and over, as in a buffer never written to."""
    same = bits.words[1:] == bits.words[:-1]
    if np.count_nonzero(same) < 2:
        return 0
    twice = same[1:] & same[:-1]
    runs = np.count_nonzero(np.diff(twice, prepend=False) & twice)
    return 64 * int(np.count_nonzero(twice) + 4 * runs)  # with a part of a word at either end


def dependent_share(bits: Bits) -> float:
    """The share of bits that are sums of others: check bits, or all of a shift register's."""
    share = 0.0
    for stride in (64, 360):  # every usual size of a word divides one of them
        if step := max(0, len(bits) - 64) // (_WINDOWS * stride) * stride:
            windows = search.windows(bits, step * np.arange(_WINDOWS + 1))
            share = max(share, 1 - _rank((windows[1:] ^ windows[0]).tolist()) / 64)
    return share


def evened(bits: Bits) -> Bits:
    """Von Neumann's fair bits from biased ones: the first of each pair that differs."""
    words = bits[: len(bits) // 2 * 2].words
    differing = (words ^ words >> 1) & np.array(0x5555_5555_5555_5555, WORD)
    return bits.select(Bits(np.append(differing, np.zeros(1, WORD)), len(bits)))


def _rank(words: list[int]) -> int:
    by_top_bit: dict[int, int] = {}
    for word in words:
        while known := by_top_bit.get(word.bit_length()):
            word ^= known
        if word:
            by_top_bit[word.bit_length()] = word
            if len(by_top_bit) == 64:
                break
    return len(by_top_bit)
