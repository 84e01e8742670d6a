"""Alice's side of the link: she opens blocks that the pool can pay for, and commits their keys."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from ..auth.tag import PAD_BYTES
from ..protocol import spans
from ..protocol.conversation import checked, expect, require
from ..protocol.errors import LinkError
from ..protocol.link.admission import Admitted, pool_low
from ..protocol.link.events import KeyStored, Notice, Received, Routine, write
from ..protocol.link.greeting import expect_holdings
from ..protocol.link.machine import Link
from ..protocol.link.messages import (
    CONTROL,
    DELIVERY,
    KEY_STOCKS,
    MAIN_LANES,
    PEER,
    Close,
    Committed,
    Deposit,
    Files,
    Hello,
    Holdings,
    Open,
    Share,
    Stock,
    Stored,
)
from ..protocol.link.storage import NewKey, Storage
from ..protocol.reconcile import METHODS
from ..protocol.terms import Terms
from ..protocol.wire import Message
from .room import Room
from .shares import Shares

_MOVE_BYTES = 1 << 22
_PADS_TO_CONNECT, _PADS_TO_CLOSE = 6, 2


class AliceLink(Link):
    def pads_needed(self, hello: Hello) -> int:
        return _PADS_TO_CONNECT + Terms(METHODS[hello.method], schedule=hello.schedule).pads

    def prepare(self, admitted: Admitted) -> Routine[None]:
        assert self.pads
        accounts = yield from write(lambda store: store.ledger.accounts())
        goals = yield from write(lambda store: store.pool.goals())
        self._shares = Shares(accounts, self.pads, admitted.levels, goals)
        self._deposits: dict[int, tuple[Deposit, NewKey]] = {}  # by block, in order of serial
        self._at_bob: set[int] = set()  # the blocks whose deposit he has stored
        self._closing: Close | None = None
        if self.agreement.misplaced_stocks():
            yield from self._move_misplaced_key()

    def open_block(self, order: Open) -> int:
        """The order gets its number here."""
        channel = self._begin_block()
        self.send(CONTROL, replace(order, block=channel))
        return channel

    def room(self) -> Room:
        hellos = {"alice": self.agreement.alice, "bob": self.agreement.bob}
        stated = {side: hello.max_store_bytes for side, hello in hellos.items()}
        limits = {side: spans.END if limit is None else limit for side, limit in stated.items()}
        # Both sides hold each delivery stock. Drawn key that is not yet fetched has its own limit.
        to_draw = {stock: self.held_bytes(side, stock) for side, stock in DELIVERY.items()}
        held = {
            side: to_draw | {Stock.EXPORT: self.held_bytes(side, Stock.EXPORT)} for side in PEER
        }
        return Room(limits, held, self.agreement.servers, self.agreement.alice.export_share)

    def has_deposited(self, channel: int) -> bool:
        return channel in self._deposits or channel not in self.blocks

    def stocks_in_use(self) -> list[tuple[str, Stock]]:
        servers = self.agreement.servers
        return [(side, DELIVERY[side]) for side in servers] or [(s, Stock.EXPORT) for s in PEER]

    def held_bytes(self, side: str, stock: Stock) -> int:
        """Deposits on their way count too."""
        status = self.status if side == "alice" else self.peer_status
        return self._shares.held_bytes(side, stock, status, self.agreement)

    def can_pay(self, pads: int | None = None) -> bool:
        """For one more block, without counting on refills. Ends the link if it never will."""
        assert self.pads
        levels = self._shares.levels(promised=False)
        needed = PAD_BYTES * (
            _PADS_TO_CLOSE + (len(self.blocks) + 1) * (pads or self.agreement.terms.pads)
        )
        enough = all(levels[stock] >= needed for stock in self.pads.stocks.values())
        if not (enough or self.blocks or pads):
            self.fail(pool_low(levels, needed))
        return enough

    def can_leave_reserve(self) -> bool:
        assert self.pads
        return self.pads.stocks["alice"] not in MAIN_LANES and self._shares.pool_restored()

    def close(self, finished: bool) -> None:
        """Once the blocks in flight have ended."""
        with self._step():
            self._closing = Close(finished)

    def close_if_due(self) -> None:
        if self._closing and not self.blocks:
            self._post(CONTROL, self._closing)

    def deposit(self, channel: int, key: NewKey) -> None:
        with self._step():
            full = self.status.export_full or self.peer_status.export_full
            share = 0.0 if full else self.room().export_share(len(key.data))
            deposit = self._shares.new_key(len(key.data), self._undrawn(), share)
            self._deposits[channel] = deposit, key
            self._post(channel, deposit)

    def handle(self, channel: int, message: Message) -> None:
        if channel not in self._deposits:
            return self.events.append(
                Received(channel, message if channel else checked(message, Files))
            )
        require(isinstance(message, Stored), "a block was given up after its verification")
        self._at_bob.add(channel)
        # The key exists from her commit on, so that waits for Bob, and for all earlier deposits.
        while (oldest := next(iter(self._deposits), None)) in self._at_bob:
            self._at_bob.remove(oldest)
            deposit, key = self._deposits.pop(oldest)
            self._write(partial(_commit, deposit, key), partial(self._committed, oldest))

    def _committed(self, channel: int, deposit: Deposit) -> None:
        self._shares.committed(deposit)
        self._refilled()
        self._post(CONTROL, Committed(deposit.serial))
        self.blocks.discard(channel)
        self.events.append(KeyStored(channel))

    def _undrawn(self) -> dict[str, int]:
        return {side: self.held_bytes(side, DELIVERY[side]) for side in self.agreement.servers}

    def _move_misplaced_key(self) -> Routine[None]:
        """Stored key follows what the link now does: serve applications, or keep key for export."""
        assert self.pads
        ours = yield from write(lambda store: store.ledger.holdings())
        for sources in self._batches(ours, (yield from expect_holdings())):
            if self.pads.left("alice") < self.agreement.terms.pads:
                raise LinkError("the key pool is too low to move stored key: `winnow pool add`")
            yield (deposit := self._shares.move(sources, self._undrawn()))
            yield from expect(Stored)
            yield from write(partial(_commit, deposit, NewKey()))
            yield Committed(deposit.serial)
            bits = 8 * sum(source.size for source in sources)
            purpose = "delivery" if self.agreement.servers else "export"
            yield Notice(f"{bits:,} stored bits are now for {purpose}", warning=False)

    def _batches(self, ours: Holdings, theirs: Holdings) -> Iterator[tuple[Share, ...]]:
        batch: list[Share] = []
        for stock, *held in zip(KEY_STOCKS, ours.shelves, theirs.shelves, strict=True):
            for start, stop in spans.common(*held) * (stock in self.agreement.misplaced_stocks()):
                for at in range(start, stop, _MOVE_BYTES):
                    if sum(source.size for source in batch) >= _MOVE_BYTES:
                        yield tuple(batch)
                        batch.clear()
                    batch.append(Share(int(stock), at, min(_MOVE_BYTES, stop - at)))
        if batch:
            yield tuple(batch)


def _commit(deposit: Deposit, key: NewKey, store: Storage) -> Deposit:
    store.ledger.commit(deposit, key)
    return deposit
