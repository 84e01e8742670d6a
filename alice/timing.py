"""When the next block begins, and how large it is. This outlives connections."""

import time
from collections import deque

from ..auth.tag import PAD_BITS
from ..daemon.backoff import Backoff
from ..daemon.intake import Entry
from ..daemon.settings import FIRST_WAIT_SECONDS, LONGEST_WAIT_SECONDS
from ..protocol.terms import Report
from ..theory.forecast import TYPICAL_RATE, Outlook, bits_needed

_PATIENCE = 3  # failures in a row before we back off
_PADS_PER_FAILURE = 4
_AMPLE_BITS = 1 << 22  # a larger block gains too little to wait for
_GOOD_RATE, _HOPELESS_RATE = 0.01, 0.08
_URGENT_SECONDS = 1.0
_RATE_SECONDS = 20.0


class Timing:
    def __init__(self, wait: float | None) -> None:
        self._given, self._wait = wait, FIRST_WAIT_SECONDS
        self.expected_rate = TYPICAL_RATE
        self.failures = 0  # in a row
        self.backoff = Backoff(0.25, _PADS_PER_FAILURE)
        self.suspect_backoff = Backoff(0.25, _PADS_PER_FAILURE)
        self._arrivals: deque[tuple[float, int]] = deque(maxlen=4096)
        self._came_at, self._pause = time.monotonic(), 0.0  # the longest of late between arrivals
        self._urgent, self._began_at = False, time.time()
        self.made_key = self._measured = False

    @property
    def failing(self) -> bool:
        return self.failures >= _PATIENCE

    @property
    def patience(self) -> float:
        """After so many seconds, input that waits has waited too long."""
        return max(1.0, 3 * (FIRST_WAIT_SECONDS if self._given is None else self._given))

    def came(self, bits: int, entry: Entry) -> None:
        now = time.monotonic()
        self._pause = max(now - self._came_at if self._arrivals else 0, 0.9 * self._pause)
        self._came_at = now
        # A file counts from when it was written, so that a backlog does not pass for a fast source.
        written = entry.signature.modified / 1e9 if entry.signature else time.time()
        self._arrivals.append((written, bits))

    def input_rate(self) -> float:
        """In rows a second, of late."""
        now = time.time()
        recent = [
            (at, bits)
            for at, bits in self._arrivals
            if at > max(now - _RATE_SECONDS - self._pause, self._began_at)
        ]
        return sum(bits for _, bits in recent[1:]) / max(now - recent[0][0], 0.5) if recent else 0.0

    def short_of_key(self) -> None:
        self._urgent, self._wait = True, FIRST_WAIT_SECONDS

    def wait(self, bits: int, in_store: bool) -> float:
        """How long so many bits may wait for more."""
        if self._given is not None:
            return self._given
        if self._urgent:
            return _URGENT_SECONDS
        source_has_stopped = time.monotonic() - self._came_at > max(
            FIRST_WAIT_SECONDS, 3 * self._pause
        )
        return (
            FIRST_WAIT_SECONDS
            if source_has_stopped or bits >= _AMPLE_BITS or not in_store
            else self._wait
        )

    def has_stopped(self) -> bool:
        """Whether nothing has come that both sides have, for far longer than is usual."""
        return time.monotonic() - self._came_at > max(self.patience, 3 * self._pause)

    def opened_after_waiting(self) -> None:
        self._urgent, self._wait = False, min(2 * self._wait, LONGEST_WAIT_SECONDS)

    def least_bits(self, outlook: Outlook, pad_bits: int, margin: int = 2) -> int | None:
        """The fewest sifted bits whose key is worth `margin` times their pads."""
        # Once no more will come, a link that has shown no error rate yet may prove a good one.
        hopeful = not self._measured and self.has_stopped()
        rate = _GOOD_RATE if hopeful else float(f"{max(self.expected_rate, 1e-3):.1e}")
        return bits_needed(margin * pad_bits, rate, outlook)

    def note(self, report: Report, suspect: bool, pads_left: int) -> None:
        """A block that pays less than its own authentication counts as a failure."""
        pads = 2 * (report.round_trips + _PADS_PER_FAILURE + 2)
        paid = report.secret_bits > PAD_BITS * pads
        if report.rate is not None and (paid or report.rate < _HOPELESS_RATE):
            self.expected_rate, self._measured = report.rate, True
        if paid:
            self.failures, self.made_key = 0, True
            self.backoff.reset()
            self.suspect_backoff.reset()
        elif suspect and not self.failing:
            self.suspect_backoff.failed(pads_left)
        else:
            self.failures += 1
            if self.failing:
                self.backoff.failed(pads_left)
