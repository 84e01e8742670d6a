"""An immutable string of bits, kept packed."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from . import paths

__all__ = ["WORD", "Bits", "Words", "impl", "room"]

if TYPE_CHECKING:
    from .fallback import strings as impl
else:
    impl = paths.load("strings")

Words = NDArray[np.uint64]
WORD = np.dtype("<u8")


def room(length: int) -> Words:
    """Unset words for a kernel to write `length` bits to, with the spare word that C needs."""
    return np.empty((length + 63) // 64 + 1, WORD)


class Bits:
    """Bit i is bit i % 64 of word i // 64, and the bits past the end are zero."""

    __slots__ = ("length", "words")

    def __init__(self, words: Words, length: int) -> None:
        """Take over `words`, which the caller must not use again."""
        count = (length + 63) // 64
        if not 0 <= length <= 64 * len(words):
            raise ValueError(f"{len(words)} words do not hold {length} bits")
        self.words = words[:count]
        self.length = length
        if length % 64:
            self.words[-1] = self.words.item(-1) & ((1 << length % 64) - 1)

    @classmethod
    def zeros(cls, length: int) -> "Bits":
        return cls(np.zeros((length + 63) // 64, WORD), length)

    @classmethod
    def from_array(cls, values: NDArray[Any]) -> "Bits":
        """From one bool or integer per bit."""
        return cls.from_wire(np.packbits(values, bitorder="little").data, len(values))

    @classmethod
    def from_positions(cls, positions: NDArray[np.int64], length: int) -> "Bits":
        """With ones at these positions, which rise."""
        words, index = np.zeros((length + 63) // 64, WORD), positions >> 6
        first = np.flatnonzero(np.diff(index, prepend=-1))
        words[index[first]] = np.bitwise_or.reduceat(
            np.uint64(1) << (positions & 63).astype(WORD), first
        )
        return cls(words, length)

    @classmethod
    def from_wire(cls, data: bytes | memoryview, length: int | None = None) -> "Bits":
        """From bytes whose first bit is the lowest."""
        words = np.zeros((len(data) + 7) // 8, WORD)
        words.view(np.uint8)[: len(data)] = np.frombuffer(data, np.uint8)
        return cls(words, 8 * len(data) if length is None else length)

    @classmethod
    def from_packed(cls, data: bytes | memoryview, length: int | None = None) -> "Bits":
        """From bytes whose first bit is the highest."""
        words = cls.from_wire(data).words
        impl.mirror_bytes(words)
        return cls(words, 8 * len(data) if length is None else length)

    @classmethod
    def join(cls, parts: Iterable["Bits"]) -> "Bits":
        parts = list(parts)
        if len(parts) == 1:
            return parts[0]
        length = sum(part.length for part in parts)
        words = np.zeros(length // 64 + 2, WORD)
        position = 0
        for part in parts:
            first, shift = divmod(position, 64)
            words[first : first + len(part.words)] |= part.words << shift
            if shift:
                words[first + 1 : first + 1 + len(part.words)] |= part.words >> (64 - shift)
            position += part.length
        return cls(words, length)

    def to_array(self) -> NDArray[np.uint8]:
        return np.unpackbits(self.words.view(np.uint8), count=self.length, bitorder="little")

    def to_wire(self) -> bytes:
        return self.words.view(np.uint8)[: (self.length + 7) // 8].tobytes()

    def to_packed(self) -> bytes:
        words = self.words.copy()
        impl.mirror_bytes(words)
        return words.view(np.uint8)[: (self.length + 7) // 8].tobytes()

    def count(self) -> int:
        """The number of ones."""
        return impl.count(self.words)

    def bit(self, position: int) -> int:
        return int(self.words[position // 64]) >> position % 64 & 1

    def positions(self) -> NDArray[np.int64]:
        """Of the ones."""
        busy = np.flatnonzero(self.words)
        each = np.unpackbits(self.words[busy].view(np.uint8), bitorder="little")
        found = np.flatnonzero(each.view(bool))
        places: NDArray[np.int64] = 64 * busy[found >> 6] + (found & 63)
        return places

    def ones_before(self, positions: NDArray[np.int64]) -> NDArray[np.int64]:
        words, index = np.append(self.words, np.zeros(1, WORD)), positions >> 6
        through = np.cumsum(np.bitwise_count(words), dtype=np.int64)
        later = np.bitwise_count(words[index] >> (positions & 63).astype(WORD))
        return np.asarray(through[index] - later, np.int64)

    def nth_ones(self, numbers: NDArray[np.int64]) -> NDArray[np.int64]:
        """The positions of the ones with these numbers, counted from 0."""
        counts = np.bitwise_count(self.words)
        through = np.cumsum(counts, dtype=np.int64)
        index = np.searchsorted(through, numbers, side="right")
        words, skipped = self.words[index], numbers - through[index] + counts[index]
        places: NDArray[np.int64] = 64 * index
        for width in (32, 16, 8, 4, 2, 1):
            below = np.bitwise_count(words & np.uint64((1 << width) - 1))
            past = skipped >= below
            skipped -= below * past
            words >>= (shift := past * np.uint8(width))
            places += shift
        return places

    def select(self, mask: "Bits") -> "Bits":
        """The bits at which `mask` is one, in order."""
        self._match(mask)
        length = mask.count()
        out = room(length)
        impl.select(self.words, mask.words, out)
        return Bits(out, length)

    def __getitem__(self, span: slice) -> "Bits":
        start, stop, step = span.indices(self.length)
        if step != 1:
            raise ValueError("bits are sliced without a step")
        length = max(0, stop - start)
        if length == self.length:
            return self
        first, shift = divmod(start, 64)
        source = self.words[first : first + length // 64 + 2]
        words: Words = np.right_shift(source, shift)
        if shift:
            words[:-1] |= source[1:] << (64 - shift)
        return Bits(words, length)

    def __xor__(self, other: "Bits") -> "Bits":
        self._match(other)
        return Bits(np.bitwise_xor(self.words, other.words), self.length)

    def __and__(self, other: "Bits") -> "Bits":
        self._match(other)
        return Bits(np.bitwise_and(self.words, other.words), self.length)

    def __invert__(self) -> "Bits":
        return Bits(~self.words, self.length)

    def __len__(self) -> int:
        return self.length

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Bits)
            and self.length == other.length
            and np.array_equal(self.words, other.words)
        )

    def __repr__(self) -> str:
        return f"<{self.length} bits>"  # never the bits: a repr ends up in logs

    def _match(self, other: "Bits") -> None:
        if other.length != self.length:
            raise ValueError(f"lengths differ: {self.length} and {other.length} bits")
