"""Ways to guess a value from its pulse's number, which is public, when few pulses have a row.

A generator that loops, or a frame with fixed slots, repeats in the pulses and not in the rows.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from ...kernels import Bits
from ...kernels.search import Positions
from ...theory.evidence import Numbers
from .predictors import Table

_PIECES, _PIECE_ROWS = 8, 1 << 14
# Each stands for its divisors too. The odd ones are those of common shift registers.
_SHORT_PERIODS = (64, 100, 840, 1000, 1024)
_LONG_PERIODS = (1 << 16, 1 << 20, 1 << 24, 10**5, 10**6, (1 << 15) - 1, (1 << 23) - 1)
_LEAST_ROWS_A_PLACE = 16
# Any other period is sought among pairs of rows.
_MOST_LAG, _MOST_PAIRS, _WINDOWS = 1 << 17, 1 << 20, 4
_MOST_DENSE_STEP = 128  # pulses from row to row, up to which a transform finds more pairs
_MOST_STEP = 1 << 35  # so that no sum of steps overflows
_LEAST_SCORE = 5  # standard deviations
_LEAST_SHARE = 0.02  # of the rarer value, for a string to take part in that search

Values = NDArray[np.uint8]


@dataclass
class ByPulse:
    """One string's tables: by the place in a frame, and by the value whole periods before."""

    places: list[Table] = field(default_factory=list)
    earlier: list[Table] = field(default_factory=list)

    @property
    def tables(self) -> list[Table]:
        return [*self.places, *self.earlier]


def pulses_by_counter(counter: Positions) -> Positions | None:
    """The pulses' numbers by an exact clock, or by a count within each frame.

    None for a clock that ticks within a pulse. Its fine part may tell the detector, and is secret.
    """
    known = np.flatnonzero(counter)
    if len(known) < 4 * _LEAST_ROWS_A_PLACE:
        return None
    steps = np.diff(counter[known])
    ticks_a_pulse = max(1, int(np.gcd.reduce(steps[:_PIECE_ROWS])))
    steps //= ticks_a_pulse
    steps[steps < 0] += np.ptp(counter) // ticks_a_pulse + 1  # a frame's place 0 counts here
    # Detections in neighbouring pulses are as common as any. Those in neighbouring ticks are not.
    if np.count_nonzero(steps == 1) < len(steps) / (4 * max(1, np.median(steps))):
        return None
    every_step = np.zeros(len(counter), np.int64)
    every_step[known[1:]] = np.minimum(steps, _MOST_STEP)
    return np.cumsum(every_step)


def add_tables(tables: list[ByPulse], strings: Sequence[Bits], pulses: Positions | Bits) -> None:
    """Add to each string's tables. `pulses` has each row's number, or a one for each row."""
    spans = _pieces(len(strings[0]))
    rows = np.concatenate([np.arange(span.start, span.stop) for span in spans])
    numbers = pulses.nth_ones(rows) if isinstance(pulses, Bits) else pulses[rows]
    values = [np.concatenate([bits[span].to_array() for span in spans]) for bits in strings]
    if len(numbers) < 4 * _LEAST_ROWS_A_PLACE:
        return
    numbers = numbers - numbers[0]
    found = _likeliest_period(numbers, values)
    for period in {*_SHORT_PERIODS, *found}:
        if period * _LEAST_ROWS_A_PLACE <= len(numbers):
            places = numbers % period
            seen = np.bincount(places)
            clue = f"their pulse's place in a frame of {period:,}"
            for own, ones in zip(tables, values, strict=True):
                own.places.append(Table(clue, seen, np.bincount(places, ones)))
    for period in {*_LONG_PERIODS, *found}:
        earlier, later = _congruent_rows(numbers, period)
        clue = f"those a multiple of {period:,} pulses before"
        for own, ones in zip(tables, values, strict=True):
            counts = np.bincount(2 * ones[earlier] + ones[later], minlength=4).reshape(2, 2)
            own.earlier.append(Table(clue, counts.sum(axis=1), counts[:, 1]))


def _pieces(rows: int) -> list[slice]:
    """All the rows, or some stretches spread evenly over them."""
    if rows <= _PIECES * _PIECE_ROWS:
        return [slice(0, rows)]
    starts = [piece * (rows - _PIECE_ROWS) // (_PIECES - 1) for piece in range(_PIECES)]
    return [slice(start, start + _PIECE_ROWS) for start in starts]


def _congruent_rows(numbers: Positions, period: int) -> tuple[Positions, Positions]:
    """Pairs of rows, each the next after the other at the same place of the period."""
    if numbers[-1] < period:
        return numbers[:0], numbers[:0]
    ranked = np.sort(numbers % period << 32 | np.arange(len(numbers)))
    pairs = np.flatnonzero(ranked[1:] >> 32 == ranked[:-1] >> 32)
    return ranked[pairs] & 0xFFFFFFFF, ranked[pairs + 1] & 0xFFFFFFFF


def _likeliest_period(numbers: Positions, strings: Sequence[Values]) -> list[int]:
    """The period at whose multiples the rows are most alike, if that is worth a count."""
    varied = [ones for ones in strings if _LEAST_SHARE < ones.mean() < 1 - _LEAST_SHARE]
    if not varied:
        return []
    # Scaled so that the product of two unrelated rows, summed over the strings, has variance 1.
    scaled = [(ones - ones.mean()) / ones.std() / len(varied) ** 0.25 for ones in varied]
    is_dense = np.median(np.diff(numbers)) < _MOST_DENSE_STEP
    likeness, pairs = (
        _of_all_pairs(numbers, scaled) if is_dense else _of_some_pairs(numbers, scaled)
    )
    likeness -= pairs * (likeness[1:].sum() / max(1, pairs[1:].sum()))  # a drift makes all alike
    scores = _at_multiples(likeness)[2:] / np.sqrt(_at_multiples(pairs)[2:] + 1)
    return [int(scores.argmax()) + 2] if scores.max() > _LEAST_SCORE else []


def _of_all_pairs(numbers: Positions, scaled: Sequence[Numbers]) -> tuple[Numbers, Numbers]:
    """For each lag, the likeness and the number of all pairs of rows within a few windows."""
    power, stop = np.zeros((2, _MOST_LAG + 1)), 0
    for window in range(_WINDOWS):
        if (start := max(stop, window * len(numbers) // _WINDOWS)) == len(numbers):
            break
        stop = int(np.searchsorted(numbers, numbers[start] + _MOST_LAG))
        series = np.zeros((len(scaled) + 1, 2 * _MOST_LAG), np.float32)
        places = numbers[start:stop] - numbers[start]
        series[:-1, places], series[-1, places] = [values[start:stop] for values in scaled], 1
        each = np.abs(np.fft.rfft(series)) ** 2
        power += each[:-1].sum(axis=0), each[-1]
    likeness, pairs = np.fft.irfft(power)[:, :_MOST_LAG]
    return likeness, np.maximum(pairs.round(), 0)


def _of_some_pairs(numbers: Positions, scaled: Sequence[Numbers]) -> tuple[Numbers, Numbers]:
    """For each lag, the likeness and the number of the pairs of rows that are a few rows apart."""
    likeness, pairs = np.zeros((2, _MOST_LAG))
    most_apart = _MOST_LAG // int(np.median(np.diff(numbers))) + 1
    rows = min(len(numbers), _MOST_PAIRS // most_apart + most_apart)
    lags, products = [], []
    for apart in range(1, min(rows, most_apart + 1)):
        lags.append(numbers[apart:rows] - numbers[: rows - apart])
        products.append(sum(values[apart:rows] * values[: rows - apart] for values in scaled))
    every = np.minimum(np.concatenate(lags), _MOST_LAG)
    likeness += np.bincount(every, np.concatenate(products), _MOST_LAG)[:_MOST_LAG]
    pairs += np.bincount(every, minlength=_MOST_LAG)[:_MOST_LAG]
    return likeness, pairs


def _at_multiples(by_lag: Numbers) -> Numbers:
    """For each period, the sum over its multiples."""
    root, sums = math.isqrt(len(by_lag)), np.zeros(len(by_lag))
    for period in range(1, root + 1):
        sums[period] = by_lag[period::period].sum()
    for multiple in range(1, root + 1):
        terms = by_lag[multiple * (root + 1) :: multiple]
        sums[root + 1 : root + 1 + len(terms)] += terms
    return sums
