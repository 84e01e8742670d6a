"""Back-off for whatever spends pads and brings no key."""

import time

_MONTH_SECONDS = 30 * 24 * 3600


class Backoff:
    """Each failure doubles the wait. A rich pool keeps it to minutes, and a poor one does not."""

    def __init__(self, first_seconds: float, pads_per_try: int) -> None:
        self._first, self._pads_per_try = first_seconds, pads_per_try
        self.failures = 0
        self._delay = self._ready_at = 0.0

    def failed(self, pads_left: int) -> None:
        tries_left = max(1, pads_left // self._pads_per_try)
        longest = max(60.0, _MONTH_SECONDS / tries_left)
        self.failures += 1
        self._delay = min(max(self._first, 2 * self._delay), longest)
        self._ready_at = time.monotonic() + self._delay

    def reset(self) -> None:
        self.failures = 0
        self._delay = self._ready_at = 0.0

    def seconds_left(self) -> float:
        return max(0.0, self._ready_at - time.monotonic())
