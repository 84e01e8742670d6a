"""One file or stream of the input, and which of its rows are used."""

import itertools
import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from ...kernels import Bits
from ...protocol import spans
from ...protocol.link.messages import Extent, Listed
from ...protocol.spans import Span, Spans
from ...store.beginnings import Relative
from .folder import Signature
from .spool import Spool

_SERIALS = itertools.count(1)


class Head(NamedTuple):
    """The fingerprints with which a file begins, and the row of the input at which it does."""

    of_bits: int | None
    of_bases: int | None
    start: int


@dataclass(eq=False)
class Entry:
    name: bytes  # as the peer knows it; empty for a single input
    path: Path
    signature: Signature | None
    spool: Spool | None  # None while its rows are not held
    reading: str = ""  # from where in the file its bits are read
    length: int = 0
    has_bases: bool = False
    heads: list[Head] = field(default_factory=list)  # one for each file that it joins
    relatives: list[Relative] = field(default_factory=list)
    beginning: Bits | None = None  # kept only of a single input
    used: Spans = ()  # spent before, or given to a block by this process
    extent: Extent = field(default_factory=lambda: Extent(next(_SERIALS)))
    seen_at: float = field(default_factory=time.monotonic)
    came_at: float = field(default_factory=time.monotonic)  # its newest rows
    claimed: list[Span] = field(default_factory=list)  # by the blocks in flight
    finished: bool = False  # no further block will take from it
    keep: bool = False  # some of it gave no key, so it is not to be removed

    @property
    def head(self) -> int | None:
        return self.heads[0].of_bits if self.heads else None

    def listing(self) -> tuple[Listed, Extent]:
        used = spans.common(self.used, [Span(0, self.length)])
        as_pulses = (
            used
            if not self.extent.stop
            else spans.gaps(map(self._pulses, spans.gaps(used, self.length)), self.extent.stop)
        )
        return Listed(self.name, self.length, used), self.extent._replace(used=as_pulses)

    def rows_of(self, pulses: Span) -> Span:
        if not self.extent.stop:
            return pulses
        assert self.spool
        return Span(*(min(self.spool.row_of(pulse), self.length) for pulse in pulses))

    def _pulses(self, rows: Span) -> tuple[int, int]:
        """Unused rows reach to the pulse of the next row. Pulses before them are past."""
        assert self.spool
        first = self.spool.pulse_of(rows.start) if rows.start or self.extent.listed else 0
        last = self.spool.pulse_of(rows.stop - 1) or 0
        return first or 0, self.extent.stop if rows.stop == self.length else last + 1


@dataclass
class Part:
    """Rows of an entry that one block has claimed."""

    entry: Entry
    rows: Span
    pulses: Span | None = None  # if the block counts by them


Claim = list[Part]
