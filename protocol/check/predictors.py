"""Ways to guess a bit, after the predictors of NIST SP 800-90B. Each yields tables of counts.

The costly ones look at pieces spread evenly over the bits, so their time has a limit.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...kernels import Bits, tally
from ...kernels.bits import Words
from ...theory.evidence import Numbers

# How many lags are tried, on how many pieces, of how many words each.
_LAG_SEARCHES = ((65, 16, 256), (1025, 2, 192), (8193, 1, 48))
_BASIS_REACH = 8  # rows either way
_PIECE_WORDS, _PIECES = 105, 40
_PERIODS = (8, 15, 64, 448, 960)  # each divides a piece's 6,720 bits
_HISTORY_BITS = 12
_LEAST_STRETCH_WORDS = 8


class Table(NamedTuple):
    """For each context, the bits seen and the ones among them."""

    clue: str  # what the context is, to follow "can be guessed from"
    seen: Numbers
    ones: Numbers


def by_stretch(bits: Bits) -> Iterator[Table]:
    """A bias that comes and goes, or bits that are stuck for a while."""
    size, ones = 64, np.bitwise_count(bits.words[: len(bits) // 64]).astype(np.float32)
    while len(ones) >= 2 * _LEAST_STRETCH_WORDS:
        size *= _LEAST_STRETCH_WORDS
        groups = ones[: len(ones) // _LEAST_STRETCH_WORDS * _LEAST_STRETCH_WORDS]
        ones = groups.reshape(-1, _LEAST_STRETCH_WORDS) @ np.ones(_LEAST_STRETCH_WORDS, np.float32)
        clue = f"the stretch of {size:,} in which they lie"
        yield Table(clue, np.full(len(ones), float(size)), ones.astype(np.float64))


def by_place(bits: Bits) -> Iterator[Table]:
    """Sync words, flags and counters."""
    words, piece_bits = _excerpt(bits), 64 * _PIECE_WORDS
    ones = np.zeros((len(words) // _PIECE_WORDS + 1, piece_bits), np.uint8)
    ones.ravel()[: 64 * len(words)] = np.unpackbits(words.view(np.uint8), bitorder="little")
    whole, rest = divmod(64 * len(words), piece_bits)
    counts = np.stack([whole + (np.arange(piece_bits) < rest), ones.sum(0, np.uint8)])
    for period in _PERIODS:
        clue = f"their place in a word of {period}"
        yield Table(clue, *counts.reshape(2, -1, period).sum(axis=1))


def by_earlier_bits(bits: Bits) -> Iterator[Table]:
    """Afterpulses, slow modulators, and whatever is written twice."""
    for lags, pieces, piece_words in _LAG_SEARCHES:
        lags = min(lags, len(bits) // 2)
        scores = _lag_scores(bits, bits, lags, pieces, piece_words)[1:]
        if len(scores) and scores.max() > 0:
            lag = int(scores.argmax()) + 1
            clue = "the one before" if lag == 1 else f"the one {lag:,} places before"
            yield given(clue, bits[lag:], bits[:-lag])

    counts = tally.patterns(_excerpt(bits), _HISTORY_BITS + 1).reshape(2, -1)
    for history in range(_HISTORY_BITS, 0, -4):
        yield Table(f"the {history} before", counts[0] + counts[1], counts[1])
        counts = counts.reshape(2, -1, 16).sum(axis=2)


def by_basis(bits: Bits, bases: Bits, own_too: bool) -> Iterator[Table]:
    """The bases are made public, so a bit that follows any of them is public too."""
    if own_too:
        yield given("their basis", bits, bases)
    scores = _lag_scores(bases[_BASIS_REACH:], bits, 2 * _BASIS_REACH + 1, *_LAG_SEARCHES[0][1:])
    scores[_BASIS_REACH : _BASIS_REACH + 1] = 0
    if len(scores) and scores.max() > 0:
        lag = int(scores.argmax()) - _BASIS_REACH
        pair = (bits[lag:], bases[:-lag]) if lag > 0 else (bits[:lag], bases[-lag:])
        yield given("the basis of a row nearby", *pair)


def given(clue: str, bits: Bits, context: Bits) -> Table:
    marked, both = context.count(), (bits & context).count()
    return Table(
        clue, np.array([len(bits) - marked, marked]), np.array([bits.count() - both, both])
    )


def _lag_scores(earlier: Bits, later: Bits, lags: int, pieces: int, piece_words: int) -> Numbers:
    """For each lag, a score that is positive if it is worth a count over all the bits."""
    words = min(len(earlier), len(later)) // 64 - tally.spare_words(lags)
    if words <= 0:
        return np.zeros(0)
    if words <= pieces * piece_words:
        pieces, piece_words = 1, words
    marked, counts = 0, []
    for piece in range(pieces):
        start = (words - piece_words) * (2 * piece + 1) // (2 * pieces)
        context = earlier.words[start : start + piece_words]
        marked += Bits(context, 64 * piece_words).count()
        counts.append(tally.lagged(context, later.words[start:], lags))
    both, ones = counts[0] if pieces == 1 else np.sum(counts, axis=0)
    total = 64 * pieces * piece_words
    share, their_share = marked / total, ones[0] / total
    variance = total * share * (1 - share) * their_share * (1 - their_share)
    scores: Numbers = np.abs(both - share * ones) - 5 * variance**0.5 - 1e-6
    return scores


def _excerpt(bits: Bits) -> Words:
    """Whole words, each at the same place in its piece as in the bits."""
    words = bits.words[: len(bits) // 64]
    pieces = len(words) // _PIECE_WORDS
    if pieces <= _PIECES:
        return words
    chosen = np.arange(_PIECES) * (pieces - 1) // (_PIECES - 1)
    return words[: pieces * _PIECE_WORDS].reshape(pieces, -1)[chosen].ravel()
