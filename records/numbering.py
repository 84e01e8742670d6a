"""The number of each row's pulse, from a column or by counting."""

import numpy as np

from ..protocol.errors import InputError
from .base import Tally
from .columns import SAMPLE_ROWS, Values
from .labels import bare

_MOST_NUMBER = 1 << 55
_LEAST_ROWS, _LEAST_WHOLE = 32, 0.9
_LEAST_RISING = 0.75  # of the steps of a counter that begins again in each frame


def skips_pulses(cells: list[str]) -> bool:
    """Whether these are whole numbers that rise in uneven steps, as those of detections do."""
    first = [*map(bare, cells[:SAMPLE_ROWS])]
    found = [int(one) for one in first if one.isdecimal() and len(one) < 18]
    if len(found) < max(_LEAST_ROWS, _LEAST_WHOLE * len(first)):
        return False
    steps = np.diff(found)
    rising = steps[steps > 0]
    return len(rising) > _LEAST_RISING * len(steps) and bool(np.ptp(rising))


class Numbering:
    """Numbers the rows of one file as they come, and keeps `tally.next_pulse`."""

    def __init__(self, file: str, tally: Tally) -> None:
        self._file, self._tally = file, tally
        self._rows = 0
        self._last_listed: int | None = None
        self._gapless, self._has_restarted = True, False

    def counted(self, stayed: Values) -> Values | None:
        """For rows without numbers. They get them from the first that is left out on."""
        self._gapless &= bool(stayed.all())
        start, self._rows = self._rows, self._rows + len(stayed)
        self._tally.next_pulse = self._rows
        return None if self._gapless else np.arange(start, self._rows)

    def listed(self, numbers: Values) -> Values:
        """For rows with numbers. If they skip no pulse, they may begin again, as in each frame."""
        before = numbers[0] - 1 if self._last_listed is None else self._last_listed
        steps, self._last_listed = np.diff(numbers, prepend=before), int(numbers[-1])
        if self._gapless:
            restarts = (steps < 0) & (numbers <= 1)
            self._gapless = bool(np.all((steps == 1) | restarts))
            self._has_restarted |= bool(restarts.any())
        if self._has_restarted and self._gapless:
            first = self._tally.next_pulse if self._rows else numbers[0]
            numbers = first + np.arange(len(numbers))
        elif self._has_restarted or steps.min() <= 0 or numbers[-1] > _MOST_NUMBER:
            raise InputError(
                f"{self._file}: the pulse numbers do not rise from row to row, near row "
                f"{self._rows + int(steps.argmin()) + 1:,}. Give each pulse once and in order. If "
                "the column means something else, give it to --ignore-column."
            )
        self._rows += len(numbers)
        self._tally.next_pulse, self._tally.listed = int(numbers[-1]) + 1, True
        return numbers
