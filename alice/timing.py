"""Which bits make the next block, and when. It outlives connections, as a bad spell does."""

import time
from typing import NamedTuple

from ..auth.tag import PAD_BITS
from ..daemon.backoff import Backoff
from ..daemon.settings import Settings
from ..protocol.link.messages import Piece
from ..protocol.terms import Report, Terms
from ..theory.forecast import TYPICAL_RATE, forecast
from .backlog import Backlog, Queue

_PATIENCE = 3  # failures in a row before we back off
_PADS_PER_FAILURE = 4


class Choice(NamedTuple):
    pieces: tuple[Piece, ...]
    suspect: bool = False


class Timing:
    def __init__(self, settings: Settings) -> None:
        self._block_bits, self._input = settings.blocks.most_bits, settings.input
        self.expected_rate = TYPICAL_RATE
        self.failures = 0  # in a row
        self._backoff = Backoff(0.25, _PADS_PER_FAILURE)
        self._suspect_backoff = Backoff(0.25, _PADS_PER_FAILURE)

    @property
    def failing(self) -> bool:
        return self.failures >= _PATIENCE

    def seconds_to_wait(self) -> float:
        return self._backoff.seconds_left()

    def next_of_file(self, backlog: Backlog) -> Choice | None:
        """A file is cut into equal blocks."""
        bits = backlog.fresh.bits
        if not bits:
            return None
        return Choice(backlog.cut(backlog.fresh, -(-bits // -(-bits // self._block_bits))))

    def next_of_folder(self, backlog: Backlog, terms: Terms, busy: bool) -> Choice | None:
        if self.failing:
            if busy or self._backoff.seconds_left():
                return None
            backlog.skip_to_newest(self._block_bits)
        if self._due(backlog.fresh, terms):
            return Choice(backlog.cut(backlog.fresh, self._block_bits))
        if not (busy or self._suspect_backoff.seconds_left()) and self._due(backlog.suspect, terms):
            return Choice(backlog.cut(backlog.suspect, self._block_bits), suspect=True)
        return None

    def note(self, report: Report, suspect: bool, pads_left: int) -> None:
        """A block that pays less than its own authentication counts as a failure."""
        pads = 2 * (report.round_trips + _PADS_PER_FAILURE + 2)
        if report.rate is not None and report.secret_bits > PAD_BITS * pads:
            self.expected_rate, self.failures = report.rate, 0
            self._backoff.reset()
            self._suspect_backoff.reset()
        elif suspect and not self.failing:
            self._suspect_backoff.failed(pads_left)
        else:
            self.failures += 1
            if self.failing:
                self._backoff.failed(pads_left)

    def _due(self, queue: Queue, terms: Terms) -> bool:
        """A full block, or a short one that has waited and is worth twice its pads."""
        if queue.bits >= self._block_bits:
            return True
        if not queue.files:
            return False
        if time.monotonic() - queue.files[0].entry.seen_at < self._input.wait:
            return False
        sifted_bits = queue.bits // 2 if queue.files[0].entry.has_bases else queue.bits
        hope = forecast(sifted_bits, self.expected_rate, terms.outlook)
        return hope >= 2 * PAD_BITS * 2 * terms.pads
