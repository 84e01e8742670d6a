"""What local key files look like, alone and side by side. Each is read once, in bounded memory."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace

from ..kernels.bits import Bits
from ..protocol.check.repeats import find_repetition
from ..protocol.detections import Detections
from . import Key, whole

HEAD_BITS = 1 << 27

_NUMBERED_ROWS = 1 << 23
_MAX_STRETCHES = 16
_MIN_STRETCH_BITS = 1 << 10


class Survey:
    """Counts a record's rows as they pass, and keeps the first HEAD_BITS of them, or fewer."""

    def __init__(self, key: Key, progress: Callable[[int], None] = lambda rows: None) -> None:
        self.key, self._progress = key, progress
        self.length = self.ones = self.second_basis = 0
        self.first_pulse = 0
        self._head: list[Detections] = []
        self._most = HEAD_BITS

    def __iter__(self) -> Iterator[Detections]:
        for chunk in self.key:
            if chunk.numbers is not None and len(chunk):
                self.first_pulse = self.first_pulse if self.length else int(chunk.numbers[0])
                if chunk.numbers[-1] == self.length + len(chunk) - 1:  # they only count the rows
                    chunk = replace(chunk, numbers=None)
                else:
                    self._most = _NUMBERED_ROWS
            if self.length < self._most:
                self._head.append(chunk[: self._most - self.length])
            self.length += len(chunk)
            self.ones += chunk.bits.count()
            self.second_basis += chunk.bases.count() if chunk.bases else 0
            self._progress(self.length)
            yield chunk

    @property
    def lost(self) -> int:
        """The pulses that have no row."""
        tally = self.key.tally
        return max(0, tally.next_pulse - self.first_pulse * tally.listed - self.length)

    def head(self) -> Detections:
        self._head = [whole(self._head)]
        return self._head[0]

    def repetition(self) -> int | None:
        return find_repetition(self.head().bits)


@dataclass
class Stretch:
    """Of `length` positions from `start`, those `compared` have the same basis on both sides."""

    start: int
    length: int = 0
    compared: int = 0
    errors: int = 0

    @property
    def error_rate(self) -> float | None:
        return self.errors / self.compared if self.compared else None

    def __add__(self, later: "Stretch") -> "Stretch":
        return Stretch(
            self.start,
            self.length + later.length,
            self.compared + later.compared,
            self.errors + later.errors,
        )


@dataclass
class Errors:
    """The errors along two keys, in equal stretches that grow with the keys."""

    stretches: list[Stretch] = field(default_factory=lambda: [Stretch(0)])
    _stretch_bits: int = _MIN_STRETCH_BITS

    @property
    def total(self) -> Stretch:
        return sum(self.stretches, Stretch(0))

    def add(self, alice: Detections, bob: Detections) -> None:
        position = 0
        while position < len(alice.bits):
            self._make_room()
            stop = position + self._stretch_bits - self.stretches[-1].length
            self.stretches[-1] += compare(alice[position:stop], bob[position:stop])
            position = stop

    def _make_room(self) -> None:
        last = self.stretches[-1]
        if last.length < self._stretch_bits:
            return
        if len(self.stretches) == _MAX_STRETCHES:
            pairs = zip(self.stretches[::2], self.stretches[1::2], strict=True)
            self.stretches = [first + second for first, second in pairs]
            self._stretch_bits *= 2
        self.stretches.append(Stretch(last.start + last.length))

    def drifts(self) -> bool:
        """Whether the stretches differ by more than chance, at about one in ten thousand."""
        rate = self.total.error_rate
        counted = [stretch for stretch in self.stretches if stretch.compared]
        if rate is None or rate in (0, 1) or len(counted) < 2:
            return False
        chi_square = sum(
            (stretch.errors - rate * stretch.compared) ** 2
            / (stretch.compared * rate * (1 - rate) + 1)
            for stretch in counted
        )
        freedom = len(counted) - 1
        return bool(chi_square > freedom + 4 * (2 * freedom) ** 0.5 + 8)

    def slip(self) -> Stretch | None:
        """The stretch in which keys that agreed stop agreeing for good."""
        rates = [(s, s.errors / s.compared) for s in self.stretches if s.compared >= 256]
        if not rates or rates[0][1] > 0.2:
            return None
        lost = next((index for index, (_, rate) in enumerate(rates) if rate > 0.35), None)
        if lost is None or any(rate < 0.35 for _, rate in rates[lost:]):
            return None
        return rates[lost - 1][0] + rates[lost][0]


def compare(alice: Detections, bob: Detections) -> Stretch:
    """Over the length that both have, and over matching bases if both have bases."""
    length = min(len(alice.bits), len(bob.bits))
    wrong = alice.bits[:length] ^ bob.bits[:length]
    if alice.bases is not None and bob.bases is not None:
        wrong = wrong.select(~(alice.bases[:length] ^ bob.bases[:length]))
    return Stretch(0, length, len(wrong), wrong.count())


def each_basis(alice: Detections, bob: Detections) -> list[Stretch]:
    """Over the rows in which both sides chose it; none unless both have bases."""
    length = min(len(alice), len(bob))
    if alice.bases is None or bob.bases is None:
        return []
    hers, his, wrong = (
        alice.bases[:length],
        bob.bases[:length],
        alice.bits[:length] ^ bob.bits[:length],
    )
    return [
        Stretch(0, length, rows.count(), (rows & wrong).count())
        for rows in (~hers & ~his, hers & his)
    ]


def count_errors(alice: Iterable[Detections], bob: Iterable[Detections]) -> Errors:
    """Compares the keys position by position, and reads the longer one to its end too."""
    errors = Errors()
    others = iter(bob)
    theirs = Detections(Bits.zeros(0))
    for ours in alice:
        while len(ours.bits) and len((theirs := _refilled(theirs, others)).bits):
            length = min(len(ours.bits), len(theirs.bits))
            errors.add(ours[:length], theirs[:length])
            ours, theirs = ours[length:], theirs[length:]
    for _ in others:
        pass
    return errors


def _refilled(chunk: Detections, chunks: Iterator[Detections]) -> Detections:
    return chunk if len(chunk.bits) else next(chunks, chunk)
