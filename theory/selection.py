"""Whether one string of bits is another with some of its rows left out."""

import math

import numpy as np

from .entropy import binary_entropy

EVIDENCE_BITS = 40  # unrelated strings pass with a chance below 2^-40


def is_selection(part: bytes, whole: bytes) -> bool:
    """Whether `part` was taken in order from the start of `whole`. Each byte is 0 or 1.

    The test is the ratio of two likelihoods of `part`: as a random selection, and as a coin's
    tosses. Finding no way at all to select it is quick, and is the usual answer for a long one.
    """
    place = -1
    for bit in part:
        if (place := whole.find(bit, place + 1)) < 0:
            return False

    # ways[i] is the log of the number of ways to select the bits so far with the last at ends[i].
    places = [np.flatnonzero(np.frombuffer(whole, np.uint8) == bit) for bit in (0, 1)]
    ends, ways = np.array([-1]), np.zeros(1)
    for taken, bit in enumerate(part, 1):
        room = len(whole) - (len(part) - taken)
        first, last = np.searchsorted(places[bit], [ends[0] + 1, min(room, 3 * taken + 200)])
        if first >= last:
            return False
        later = places[bit][first:last]
        ends, ways = later, np.logaddexp2.accumulate(ways)[np.searchsorted(ends, later) - 1]

    spans = ends + 1
    kept = np.minimum(len(part) / spans, 1 - 1e-12)
    as_selection = ways + len(part) * np.log2(kept) + (spans - len(part)) * np.log2(1 - kept)
    as_tosses = -len(part) * binary_entropy(sum(part) / len(part))
    return bool(as_selection.max() - as_tosses > EVIDENCE_BITS + math.log2(len(whole)))
