"""Bob's side of the link: he follows Alice's lead, and stores each key before she commits it."""

from ..protocol.conversation import checked, require
from ..protocol.link.admission import Admitted
from ..protocol.link.events import KeyStored, Received, Routine, write
from ..protocol.link.machine import Link
from ..protocol.link.messages import (
    CONTROL,
    MAX_BLOCKS_IN_FLIGHT,
    Close,
    Committed,
    Deposit,
    Files,
    Hello,
    Open,
    Stored,
)
from ..protocol.link.storage import NewKey
from ..protocol.reconcile import METHODS
from ..protocol.spans import END
from ..protocol.terms import LIVE
from ..protocol.wire import Message


class BobLink(Link):
    def pads_needed(self, hello: Hello) -> int:
        return 0  # Alice knows what her blocks take

    def prepare(self, admitted: Admitted) -> Routine[None]:
        # By block: either may come first, since Alice does not wait for his hash.
        self._keys: dict[int, NewKey] = {}
        self._deposits: dict[int, Deposit] = {}
        self._pending: dict[int, int] = {}  # the blocks that he has stored, by serial
        if self.agreement.misplaced_stocks():
            yield (yield from write(lambda store: store.ledger.holdings()))

    def list_files(self, files: Files) -> None:
        """Where it may, the list goes as a note: he checks each piece that Alice then asks for."""
        self._note(files) if self.has(LIVE) else self.send(CONTROL, files)

    def close_if_due(self) -> None:
        if self._heard_close and not self.blocks:
            self._post(CONTROL, Close(self.finished))

    def deposit(self, channel: int, key: NewKey) -> None:
        with self._step():
            self._keys[channel] = key
            self._hold_if_whole(channel)

    def handle(self, channel: int, message: Message) -> None:
        if isinstance(message, Deposit):
            require(bool(message.sources) == (channel == CONTROL), "a deposit out of place")
            self._deposits[channel] = message
            if channel == CONTROL:
                self._keys[channel] = NewKey()
            self._hold_if_whole(channel)
        elif channel != CONTROL:
            ended = channel in self._keys or channel in self._pending.values()
            require(not ended, "a block was given up after its verification")
            self.events.append(Received(channel, message))
        elif isinstance(message, Open):
            self._open(message)
        else:
            serial = checked(message, Committed).serial
            self._write(
                lambda store: store.ledger.confirm(serial), lambda _: self._confirmed(serial)
            )

    def _open(self, order: Open) -> None:
        bits = sum(piece.stop - piece.start for piece in order.pieces)
        require(len(self.blocks) < 2 * MAX_BLOCKS_IN_FLIGHT, "too many blocks at once")
        require(all(piece.start < piece.stop for piece in order.pieces), "an empty piece")
        require(len(order.by_number) in (0, len(order.pieces)), "flags that do not fit the pieces")
        # A piece that counts pulses may be long. Its rows are counted when they are claimed.
        most = END if order.by_number else self.agreement.alice.block_bits
        require(0 < bits <= most and order.method in (None, *METHODS), "a block of the wrong kind")
        require(order.block == self._begin_block(), "blocks out of order")
        self.events.append(Received(CONTROL, order))

    def _hold_if_whole(self, channel: int) -> None:
        if channel in self._keys and channel in self._deposits:
            deposit, key = self._deposits.pop(channel), self._keys.pop(channel)
            if channel != CONTROL:
                self._pending[deposit.serial] = channel
            self._write(
                lambda store: store.ledger.hold(deposit, key),
                lambda _: self._post(channel, Stored()),
            )

    def _confirmed(self, serial: int) -> None:
        self._refilled()
        for pending in [pending for pending in self._pending if pending <= serial]:
            self.blocks.discard(channel := self._pending.pop(pending))
            self.events.append(KeyStored(channel))
