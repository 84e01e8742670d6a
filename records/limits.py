"""How much a packed file may unpack to, by its size on the disk."""

from dataclasses import dataclass

from ..protocol.errors import InputError
from .base import MEMORY_BYTES, STREAM_BYTES

_ANY_FILE_BYTES = 1 << 24
_MOST_RATIO = 2000  # deflate packs a run of zeros 1,032 times
_HELD_RATIO, _ANY_HELD_RATIO_BYTES = 200, 1 << 28


@dataclass(frozen=True)
class Limits:
    file: str
    stored_bytes: int

    @property
    def unpacked_bytes(self) -> int:
        """Of all that the file holds."""
        return min(max(_ANY_FILE_BYTES, _MOST_RATIO * self.stored_bytes), STREAM_BYTES)

    @property
    def held_bytes(self) -> int:
        """Of what must be in memory at once."""
        by_ratio = max(_ANY_HELD_RATIO_BYTES, _HELD_RATIO * self.stored_bytes)
        return min(by_ratio, self.unpacked_bytes, MEMORY_BYTES)

    def check_unpacked(self, size: int) -> None:
        if size > self.unpacked_bytes:
            raise self._exceeded(self.unpacked_bytes)

    def check_held(self, size: int) -> None:
        if size > self.held_bytes:
            raise self._exceeded(self.held_bytes)

    def _exceeded(self, limit_bytes: int) -> InputError:
        return InputError(
            f"{self.file} unpacks to more than the {limit_bytes >> 20:,} MiB that a file of its "
            "form and size may. If it is not damaged, split it, or save it as plain CSV or packed "
            "bytes, which have no limit."
        )
