"""The guard against lengths that a program wrote among the bytes of a binary record.

A length is public, so it must not be read as key. Each way of writing lengths is tried by going
from one to the next. In a key, the bytes at those places are like any others. Lengths resemble
each other, or lead exactly to the end of the file.
"""

import itertools
import math
import re
import struct
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ..protocol.errors import InputError
from .detect import SAMPLE_BYTES
from .source import Source

# Evidence is -log2 of the chance that a key looks so by accident. An exact end can happen only
# once in a file, and four bytes cannot give more than 32.
_ENOUGH_EVIDENCE, _ENOUGH_AT_THE_END = 40, 28
_MOST_LENGTHS = 256  # that are followed, for each way of writing them
_LEAST_BLOCK_BYTES, _MOST_BLOCK_BYTES = 8, 1 << 34
_HEADER_BYTES = 64  # how far into the file the first length may stand
_OTHER_FIELD_BYTES = range(-16, 33)  # of a block, that its length leaves out or counts in excess
_NEARBY_BYTES = 96
_MARK_BYTES = range(1, 9)  # that stand before each length, and begin alike in every block


class _Number(NamedTuple):
    """One way of writing a number. `read` gives None for bytes that are no such number."""

    width: int
    name: str
    read: Callable[[bytes], int | None]
    more: re.Pattern[bytes] | None = None  # what belongs to the number beyond its width


def _read_float(layout: str, field: bytes) -> int | None:
    [value] = struct.unpack(layout, field)
    return int(value) if value >= 0 and value.is_integer() else None


def _read_varint(field: bytes) -> int | None:
    if min(field[:-1]) < 0x80 or field[-1] >= 0x80:
        return None
    return sum((byte & 0x7F) << 7 * place for place, byte in enumerate(field))


def _read_digits(field: bytes) -> int | None:
    return int(field) if field.isdigit() else None


def _integers(*widths: int) -> list[_Number]:
    return [
        _Number(width, f"{width} bytes, {order}-endian", read)
        for width in widths
        for order, read in (
            ("big", partial(int.from_bytes, byteorder="big")),
            ("little", partial(int.from_bytes, byteorder="little")),
        )
    ]


_SHORT_NUMBERS = [
    *_integers(3, 2),
    _Number(1, "1 byte", int.from_bytes),
    *(_Number(width, "a varint", _read_varint) for width in (2, 3)),
]
_FLOATS = [
    _Number(struct.calcsize(layout), "a floating-point number", partial(_read_float, layout))
    for layout in ("<d", ">d", "<f", ">f")
]
_DIGITS = _Number(2, "decimal digits", _read_digits, more=re.compile(rb"\d{0,8}"))


@dataclass(frozen=True)
class _Framing:
    """One way of writing a length before each block."""

    number: _Number
    unit_bits: int  # of what is counted
    extra_bytes: int = 0  # between the block and the next length
    repeated: bool = False  # after the block, as Fortran does

    @property
    def width(self) -> int:
        return self.number.width

    def block_bytes(self, data: bytes) -> int | None:
        """The size of the block, past the length's width. None if `data` begins with no length."""
        end = self.width
        if self.number.more and (more := self.number.more.match(data, end)):
            end = more.end()
        count = self.number.read(data[:end])
        if count is None or count * self.unit_bits > 8 * _MOST_BLOCK_BYTES:
            return None
        return end - self.width + (count * self.unit_bits + 7) // 8


class _Chain:
    """The lengths that a record holds if it has this framing. `place` is that of the next one."""

    def __init__(self, framing: _Framing, place: int, shares_below: list[float]) -> None:
        self.framing, self.place, self.possible = framing, place, True
        self.count = 0
        self._shares_below = shares_below
        self._lowest, self._highest = [255] * framing.width, [0] * framing.width
        self._witnesses = 0  # the lengths that count as evidence
        self._last, self._last_is_witness = b"", False
        self._evidence = self._evidence_before_last = 0.0
        self._nearby: set[bytes] = set()  # what follows each length

    def take(self, data: bytes) -> bool:
        """Go past the length with which `data` begins. Returns whether the framing is proved."""
        framing, field = self.framing, data[: self.framing.width]
        block_bytes = framing.block_bytes(data)
        closes = framing.repeated and self.count % 2 == 1
        if block_bytes is None or (closes and field != self._last):
            self.possible = False
            return False
        small = block_bytes + min(0, framing.extra_bytes) < _LEAST_BLOCK_BYTES
        if small and not self.count:
            self.possible = False
            return False

        # These prove nothing: a header is full of small numbers, a run of zeros reads as many
        # empty blocks, and a pattern that repeats reads as many equal ones.
        following = data[framing.width :]
        repeats = following in self._nearby
        in_header = self.place < 0 or (self.place > 0 and not self.count)
        self._last, self._last_is_witness = field, not (in_header or small or repeats)
        self._witnesses += self._last_is_witness
        self._lowest = [*map(min, self._lowest, field)]
        self._highest = [*map(max, self._highest, field)]
        self._nearby.add(following)
        self.count += 1
        self.place += framing.width
        if not closes:
            self.place += max(0, block_bytes + framing.extra_bytes)
        self.possible = self.count < _MOST_LENGTHS and math.prod(self._shares()) < 0.6
        self._evidence_before_last, self._evidence = self._evidence, self._weigh()
        return self._evidence >= _ENOUGH_EVIDENCE and self._rare_nearby(_ENOUGH_EVIDENCE)

    def proved_by_end(self, size: int) -> bool:
        """Whether the last block ends exactly with the record, which chance cannot explain."""
        if self.place != size or not self._last_is_witness:
            return False
        exactness = -sum(math.log2(self._share(byte, byte)) for byte in self._last)
        needed = _ENOUGH_EVIDENCE if self.framing.width < 4 else _ENOUGH_AT_THE_END
        return self._evidence_before_last + exactness >= needed and self._rare_nearby(0)

    def _share(self, lowest: int, highest: int) -> float:
        return self._shares_below[highest + 1] - self._shares_below[lowest]

    def _shares(self) -> list[float]:
        """For each byte of a length, the share of the record's bytes that lie in its range."""
        return [*map(self._share, self._lowest, self._highest)]

    def _weigh(self) -> float:
        """The evidence in how much the lengths resemble each other."""
        if not self._witnesses:
            return 0.0
        total = 0.0
        for lowest, highest in zip(self._lowest, self._highest, strict=True):
            surprise = -math.log2(self._share(lowest, highest))
            if highest == 0:
                total += surprise * self._witnesses
            elif lowest == highest:  # the first length sets the value
                total += surprise * min(self._witnesses, self.count - 1)
            else:  # any two of the lengths set the range
                within = min(self._witnesses, self.count - 2)
                total += max(0.0, surprise * within - 2 * math.log2(self.count))
        return total

    def _rare_nearby(self, evidence: float) -> bool:
        """Whether the evidence stands beside the bytes that follow the lengths.

        Where a link fades, those are not like the record's first bytes.
        """
        nearby = np.frombuffer(b"".join(sorted(self._nearby)), np.uint8)
        if len(nearby) < self.framing.width:
            return True
        fields = np.lib.stride_tricks.sliding_window_view(nearby, self.framing.width)
        alike = np.all((fields >= self._lowest) & (fields <= self._highest), axis=1)
        share = max(0, int(alike.sum()) - self.count) / len(fields)
        return bool(share**self._witnesses <= 2.0 ** -max(evidence, 8))


def _beginnings(before: bytes, head: bytes, zero_share: float) -> Iterator[tuple[_Framing, int]]:
    """Each framing to try, with the place of its first length. Skipped bytes lie below 0."""
    is_packed = zero_share <= 0.25
    for number in [*_integers(8, 4), *_FLOATS, *(_SHORT_NUMBERS if is_packed else _integers(2))]:
        width = number.width
        units = (8, 1, 2) if width < 4 else (8, 1, 2, 16, 32, 64)
        for place in (-width, 0) if len(before) >= width else (0,):
            yield _Framing(number, 8, repeated=True), place
            yield _Framing(number, 8, extra_bytes=-width), place
            yield from ((_Framing(number, unit), place) for unit in units)
    if is_packed:
        yield from _near_zeros(before, head)
        yield from _after_marks(before, head)
        yield from _in_digits(before, head)


def _near_zeros(before: bytes, head: bytes) -> Iterator[tuple[_Framing, int]]:
    """In packed bytes two zeros are rare, so more is tried where they could belong to a length."""
    for zeros in re.finditer(rb"(?=\0\0)", before + head[:_HEADER_BYTES]):
        start = zeros.start() - len(before)
        for number, place in zip(_integers(4), (start, start - 2), strict=True):
            if place >= -len(before):
                for unit, extra in itertools.product((8, 1, 2), _OTHER_FIELD_BYTES):
                    yield _Framing(number, unit, extra), place


def _after_marks(before: bytes, head: bytes) -> Iterator[tuple[_Framing, int]]:
    """A short length after a mark, such as a sync word, which comes again after the block."""
    data = before + head
    for first, mark_bytes, number in itertools.product(
        {0, len(before)}, _MARK_BYTES, _SHORT_NUMBERS
    ):
        mark, place = data[first : first + min(2, mark_bytes)], first + mark_bytes
        field = data[place : place + number.width]
        if len(field) < number.width or not (count := number.read(field)):
            continue
        end = place + number.width + count
        # The length may count the mark and itself, and a checksum may follow the block.
        for uncounted in (-mark_bytes - number.width, 0, 1, 2, 4):
            if data.startswith(mark, end + uncounted):
                yield _Framing(number, 8, mark_bytes + uncounted), place - len(before)


def _in_digits(before: bytes, head: bytes) -> Iterator[tuple[_Framing, int]]:
    """A length as text: on a line of its own, in a netstring, or in an instrument's `#41024`."""
    for start in {0, -len(before)}:
        text = (before + head[:_HEADER_BYTES])[len(before) + start :]
        if re.match(rb"#[2-9]\d\d", text):  # the first digit counts the others
            number, mark_bytes = _DIGITS._replace(width=int(text[1:2]), more=None), 2
        elif text[:2].isdigit():
            number, mark_bytes = _DIGITS, 0
        else:
            continue
        for unit, extra in itertools.product((8, 1), range(5)):
            yield _Framing(number, unit, mark_bytes + extra), start + mark_bytes


class _Guard:
    def __init__(self, source: Source) -> None:
        self._name = source.name
        counts = np.bincount(np.frombuffer(source.head[:SAMPLE_BYTES], np.uint8), minlength=256)
        shares = _byte_shares(counts)
        shares_below = [0.0, *np.cumsum(shares).tolist()]
        before = source.skipped[-_HEADER_BYTES:]
        self._chains = [
            _Chain(framing, place, shares_below)
            for framing, place in _beginnings(before, source.head, shares[0])
        ]
        self._seen, self._last_bytes = 0, before
        self._lone: _Chain | None = None  # proved by its first length, and may have no other

    def see(self, data: bytes) -> None:
        """Follow the lengths through the next bytes of the record."""
        if not self._chains:
            return
        start, self._seen = self._seen - len(self._last_bytes), self._seen + len(data)
        data = self._last_bytes + data
        for chain in self._chains:
            while chain.possible and chain.place + chain.framing.width <= self._seen:
                self._step(chain, data[chain.place - start : chain.place - start + _NEARBY_BYTES])
        self._last_bytes = data[-8:]
        self._check_end(self._seen)

    def see_rest(self, source: Source, size: int) -> None:
        """Follow the lengths to the end of a file, without reading what lies between them."""
        for chain in self._chains:
            while chain.possible and chain.place + chain.framing.width <= size:
                data = source.peek(chain.place, _NEARBY_BYTES)
                if len(data) < chain.framing.width:
                    break
                self._step(chain, data)
        self._check_end(size)

    def refuse_lone_length(self) -> None:
        if self._lone:
            width = self._lone.framing.width
            raise InputError(
                f"{self._name} begins with a length of {width} bytes, which is public and no part "
                f"of the key. Give --skip-bytes {width} more, or save the record without it."
            )

    def _step(self, chain: _Chain, data: bytes) -> None:
        if chain.take(data):
            self._proved(chain)

    def _check_end(self, size: int) -> None:
        for chain in self._chains:
            if chain.proved_by_end(size):
                self._proved(chain)
        self._chains = [chain for chain in self._chains if chain.possible]

    def _proved(self, chain: _Chain) -> None:
        framing = chain.framing
        if chain.count == 1 and not framing.repeated:
            self._lone = self._lone or chain
        elif chain.count > 1:
            where = "before and after" if framing.repeated else "before"
            raise InputError(
                f"{self._name} is written in blocks, with a length {where} each "
                f"({framing.number.name}). The lengths are public and no part of the key, and "
                "--skip-bytes passes over only the first. Save the blocks without them: in "
                "LabVIEW turn off 'prepend array or string size', and in Fortran open the file "
                "with access='stream'."
            )


def _byte_shares(counts: np.ndarray[tuple[int, ...], np.dtype[np.intp]]) -> list[float]:
    """How often each byte occurs. Counts that chance explains are taken for even ones."""
    total = int(counts.sum())
    expected = total / 256
    if np.sum((counts - expected) ** 2) < 400 * expected:  # chi-square, 255 degrees of freedom
        return [1 / 256] * 256
    shares: list[float] = ((counts + 0.5) / (total + 128)).tolist()
    return shares


def refuse_lengths(source: Source) -> None:
    """Refuse a record with lengths in it: a file at once, and a stream as soon as they show."""
    guard = _Guard(source)
    guard.see(source.head)
    if source.size is not None and source.can_peek:
        guard.see_rest(source, source.size)
    else:

        def see(data: bytes) -> None:
            guard.see(data)
            guard.refuse_lone_length()

        source.on_arrival = see
    guard.refuse_lone_length()
