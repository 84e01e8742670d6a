"""Counts from which to tell whether bits depend on each other."""

import numpy as np
from numpy.typing import NDArray

from .bits import Words, impl

Counts = NDArray[np.int64]


def lagged(earlier: Words, later: Words, lags: int) -> tuple[Counts, Counts]:
    """Lay `earlier` on `later` at each offset below `lags`, and count the ones that it covers.

    Returns those under a one of its own, and all of them. `later` needs `spare_words` more words.
    """
    if len(later) < len(earlier) + spare_words(lags):
        raise ValueError(f"{len(later)} words are too few for {lags} lags")
    both, alone = np.zeros((2, lags), np.int64)
    impl.coincidences(earlier, later[: len(earlier) + spare_words(lags)], both, alone)
    return both, alone


def spare_words(lags: int) -> int:
    return (lags + 63) // 64 + 1


def patterns(words: Words, width: int) -> Counts:
    """How often each value of `width` bits begins outside the last word, first bit lowest."""
    out = np.zeros(1 << width, np.int64)
    impl.patterns(words, width, out)
    return out
