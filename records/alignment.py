"""The shift, inversion and bit order under which two local keys agree."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from ..kernels.bits import Bits
from ..protocol.detections import Detections
from .survey import compare, each_basis

SEARCH_BITS = 1 << 19

# In standard deviations. Among three million trials, chance reaches it less than once in 10,000.
_SIGNIFICANT = 6.7
# A later candidate has to be this much better, so that the simplest of equal remedies wins.
_CLEARLY_BETTER = 1.05
# A remedy that leaves more errors has only laid two faulty stretches on each other.
_MOST_ERRORS = 0.4
_START_BITS = 1 << 11  # in which keys still agree that slip further on

Side = Literal["alice", "bob"]


@dataclass(frozen=True)
class Alignment:
    """Reverse each byte on the side `reordered`; then Alice's bit i is Bob's bit i + shift."""

    shift: int
    inverted: bool
    reordered: Side | None
    error_rate: float | None
    inverted_basis: int | None = None

    @property
    def as_given(self) -> bool:
        return not (self.shift or self.inverted or self.reordered) and self.inverted_basis is None


def find_alignment(alice: Detections, bob: Detections, suspect: Side = "bob") -> Alignment | None:
    """None if the keys seem unrelated. If either side could be reordered, `suspect` is."""
    sides: list[Side | None] = [None]
    if alice.bases is None and bob.bases is None:
        sides += [suspect, "alice" if suspect == "bob" else "bob"]
    trials: list[tuple[Side | None, int | None]] = [(side, None) for side in sides]
    trials += [(None, 1)] if alice.bases and bob.bases else []
    best, found = _SIGNIFICANT / _CLEARLY_BETTER, None
    for side, basis in trials:
        ours, theirs = _in_order(alice[:SEARCH_BITS], bob[:SEARCH_BITS].flipped(False, basis), side)
        scores = _correlation(ours.bits, theirs.bits)
        unshifted = len(ours.bits) - 1
        for index in (unshifted, int(np.abs(scores).argmax())) if len(scores) else ():
            if abs(scores[index]) > best * _CLEARLY_BETTER:
                best, found = abs(scores[index]), (index - unshifted, bool(scores[index] < 0), side)
    if found is None:
        return None
    shift, inverted, side = found
    ours, theirs = _in_order(alice, bob, side)
    ours, theirs = ours[max(0, -shift) :], theirs[max(0, shift) :]
    basis = None
    if both := [one for one in each_basis(ours, theirs) if one.compared >= 32]:
        wrong = [one.errors > 0.7 * one.compared for one in both]
        right = [one.errors < 0.3 * one.compared for one in both]
        basis = wrong.index(True) if any(wrong) and any(right) else None
        inverted = basis is None and sum(2 * one.errors - one.compared for one in both) > 0
    theirs = theirs.flipped(inverted, basis)
    alignment = Alignment(shift, inverted, side, compare(ours, theirs).error_rate, basis)
    at_start = compare(ours[:_START_BITS], theirs[:_START_BITS]).error_rate or 0
    agree = (alignment.error_rate or 0) < _MOST_ERRORS or at_start < _MOST_ERRORS
    return alignment if agree or alignment.as_given else None


def aligned(
    alice: Detections, bob: Detections, alignment: Alignment
) -> tuple[Detections, Detections]:
    """The rows that the daemons would pair under these remedies."""
    ours, theirs = _in_order(alice, bob, alignment.reordered)
    theirs = theirs.flipped(alignment.inverted, alignment.inverted_basis)[max(0, alignment.shift) :]
    if alignment.shift < 0:  # Bob guesses the rows that he lacks
        count, random = -alignment.shift, np.random.default_rng(0)
        guesses = theirs[:1].each(lambda _: Bits.from_wire(random.bytes(count // 8 + 1), count))
        theirs = Detections.join([guesses, theirs])
    length = min(len(ours), len(theirs))
    return ours[:length], theirs[:length]


def likeliest_pulse_shift(alice: Detections, bob: Detections) -> int:
    """By how much Bob's pulse numbers seem to exceed Alice's. It may well be chance."""
    (her_first, hers), (his_first, his) = _by_pulse(alice), _by_pulse(bob)
    index = int(np.abs(_products(hers, his)).argmax())
    return index - (len(hers) - 1) + his_first - her_first


def _by_pulse(rows: Detections) -> tuple[int, NDArray[np.float64]]:
    """The first pulse's number, and from there on each pulse's bit less the mean; 0 if lost."""
    rows = rows[:SEARCH_BITS]
    numbers = np.arange(len(rows)) if rows.numbers is None else rows.numbers
    places = numbers - numbers[0]
    places = places[places < SEARCH_BITS]
    bits = rows.bits.to_array()[: len(places)]
    values = np.zeros(places[-1] + 1)
    values[places] = bits - bits.mean()
    return int(numbers[0]), values


def _in_order(
    alice: Detections, bob: Detections, reordered: Side | None
) -> tuple[Detections, Detections]:
    def mirrored(chunk: Detections) -> Detections:
        return Detections(Bits.from_wire(chunk.bits.to_packed(), len(chunk.bits) // 8 * 8))

    return (
        mirrored(alice) if reordered == "alice" else alice,
        mirrored(bob) if reordered == "bob" else bob,
    )


def _correlation(alice: Bits, bob: Bits) -> NDArray[np.float64]:
    """In standard deviations of chance, for every shift from 1 - len(alice) to len(bob) - 1."""
    if alice.count() in (0, len(alice)) or bob.count() in (0, len(bob)):
        return np.zeros(0)
    products = _products(_standardised(alice), _standardised(bob))
    shifts = np.arange(1 - len(alice), len(bob))
    overlap = np.minimum(len(alice), len(bob) - shifts) - np.maximum(0, -shifts)
    # Keys that repeat themselves have fewer independent bits, so chance reaches further. The
    # spread over all shifts but the best measures that, and is 1 for random keys.
    squares = products**2
    variance = max(1.0, (squares.sum() - squares.max()) / (len(alice) * len(bob)))
    scores: NDArray[np.float64] = products / np.sqrt(variance * overlap)
    # In a sliver of overlap, a few rare values of a biased key would pass for agreement.
    scores[overlap < min(len(alice), len(bob), 2048) // 2] = 0
    return scores


def _products(alice: NDArray[np.float64], bob: NDArray[np.float64]) -> NDArray[np.float64]:
    """The sum of alice[i] * bob[i + shift], for every shift from 1 - len(alice) on."""
    size = 1 << (len(alice) + len(bob)).bit_length()
    spectrum = np.fft.rfft(alice[::-1], size) * np.fft.rfft(bob, size)
    return np.fft.irfft(spectrum, size)[: len(alice) + len(bob) - 1]


def _standardised(bits: Bits) -> NDArray[np.float64]:
    share = bits.count() / len(bits)
    return (bits.to_array().astype(np.float64) - share) / float(np.sqrt(share * (1 - share)))
