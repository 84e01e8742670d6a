"""How much more key the two stores may take, so that neither passes its --max-store-bytes."""

from collections.abc import Callable
from typing import NamedTuple

from ..protocol.link.messages import DELIVERY, MAX_BLOCKS_IN_FLIGHT, Stock

FULL = "paused: the store is full. Take key out, or raise --max-store-bytes"
_NEARLY = 16  # with less than one part in so many left, blocks would be short and wasteful
_MOST_EXPORT_SHARE = 0.5  # of the limit, on a link that serves


class Allowance(NamedTuple):
    """A block's most rows, and the room that is set aside for its key."""

    rows: int
    key_bits: int


class Room:
    """The room at one moment, in bytes.

    A side's limit covers all of its stocks together. On a link that serves, each stock also has
    a quota, so that one which nobody draws from cannot crowd out the others.
    """

    def __init__(
        self,
        limits: dict[str, int],
        held: dict[str, dict[Stock, int]],
        servers: list[str],
        export_share: float,
    ) -> None:
        smaller_limit = min(limits.values())
        self._free = min(limit - sum(held[side].values()) for side, limit in limits.items())
        self._quota = self._export_quota = smaller_limit
        if servers:
            self._export_quota = int(smaller_limit * min(export_share, _MOST_EXPORT_SHARE))
            self._quota = (smaller_limit - self._export_quota) // 2
            to_draw = [held[side][DELIVERY[side]] for side in servers]
            self._free = min(self._free, sum(max(0, self._quota - size) for size in to_draw))
        self._exportable = max(stocks[Stock.EXPORT] for stocks in held.values())
        self._export_share = export_share

    def export_share(self, key_bytes: int) -> float:
        """The share of a new key that goes to export on a link that serves."""
        export_room = max(0, self._export_quota - self._exportable)
        return min(self._export_share, export_room / max(key_bytes, 1))

    def is_full(self, rows: int, least_rows: Callable[[], int]) -> bool:
        """Whether so many rows must wait until key is taken out.

        `least_rows` gives the shortest block that is worth its pads, which is slow to find.
        """
        if self._free <= self._quota // _NEARLY:
            return True
        room_bits = 8 * self._free
        return 2 * self._free < self._quota and room_bits < rows and room_bits < least_rows()

    def allow(
        self, rows: int, least_rows: Callable[[], int], promised_bits: int
    ) -> Allowance | None:
        """For a block of so many rows. None if it must wait.

        A row gives at most one bit, so a block with no more rows than the room loses no key.
        Only a limit that is too small for the shortest block makes the room cut a key.
        """
        room_bits = 8 * self._free - promised_bits
        if rows <= room_bits:
            # The rows of a lossy link are an estimate, so a block gets more where there is more.
            return Allowance(rows, max(rows, room_bits // MAX_BLOCKS_IN_FLIGHT))
        if promised_bits or self.is_full(rows, least_rows):
            return None
        return Allowance(max(room_bits, least_rows()), room_bits)
