"""The pads of one connection. One is sent under only when it has left the disks of both sides."""

from ...auth.pool import Lane
from ...auth.tag import PAD_BYTES, Tagger
from ..conversation import require
from ..errors import LinkError
from ..spans import END
from . import frames
from .admission import Admitted
from .messages import PEER, Beat, Status, Stock
from .storage import Run


class Pads:
    def __init__(self, role: str, admitted: Admitted) -> None:
        self._role, self._connection = role, admitted.connection
        self.stocks = dict(zip(("alice", "bob"), admitted.lanes, strict=True))
        self._lanes = {side: Lane() for side in self.stocks}
        self._sending, self._receiving = self._lanes[role], self._lanes[PEER[role]]
        self._on_disk = {side: admitted.levels[s] // PAD_BYTES for side, s in self.stocks.items()}
        self._taggers: dict[str, Tagger] = {}
        self._granted = 0  # how many of our pads have left the peer's disk

    def used(self, side: str) -> int:
        return self._lanes[side].used

    def left(self, side: str) -> int:
        return len(self._lanes[side]) + self._on_disk[side]

    def wanted(self) -> dict[Stock, int]:
        """How many to take from the disk now. Nothing, until a lane runs low."""
        if not any(lane.runs_low(self._on_disk[side]) for side, lane in self._lanes.items()):
            return {}
        return {self.stocks[s]: lane.top_up(self._on_disk[s]) for s, lane in self._lanes.items()}

    def add(self, withdrawn: dict[Stock, tuple[list[Run], int]]) -> None:
        for side, stock in self.stocks.items():
            runs, self._on_disk[side] = withdrawn[stock]
            self._lanes[side].add(runs)

    def give_back(self) -> dict[Stock, list[Run]]:
        return {self.stocks[side]: lane.give_back() for side, lane in self._lanes.items()}

    def beat(self, status: Status) -> Beat:
        return Beat(max(0, self._sending.used - 1), self._receiving.taken, status)

    def hear(self, beat: Beat) -> None:
        if beat.messages_sent != max(0, self._receiving.used - 1):
            raise LinkError("a message was lost on the way: the link is tampered with")
        self._granted = beat.pads_granted

    def can_send(self) -> bool:
        return max(self._sending.used, 1) < min(self._sending.taken, self._granted)

    def seal(self, body: bytes) -> bytes:
        tagger, place, pad = self._next(self._role)
        header = frames.header(body, place)
        return b"".join((header, body, tagger.tag(pad, header, body)))

    def check(self, frame: frames.Frame) -> None:
        require(self._receiving.taken > max(self._receiving.used, 1), "a pad that was not granted")
        tagger, place, pad = self._next(PEER[self._role])
        if frame.position != place:
            raise LinkError("a message was lost, repeated or reordered: the link is tampered with")
        if not tagger.passes(pad, frame.header, frame.body, frame.tag):
            raise LinkError(
                "a message failed authentication: the link is tampered with, or the pools differ"
            )

    def _next(self, side: str) -> tuple[Tagger, int, bytes]:
        if side not in self._taggers:  # a direction's first pad is its hash key
            self._taggers[side] = Tagger(self._lanes[side].use()[1], self._connection, side)
        position, pad = self._lanes[side].use()
        return self._taggers[side], self.stocks[side] * END + position, pad
