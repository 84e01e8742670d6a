"""Decides what each byte of a new key is for: the pool, export, or delivery at either end."""

from ..auth import pool
from ..auth.tag import PAD_BYTES
from ..protocol.link.greeting import Agreement
from ..protocol.link.messages import DELIVERY, POOL_STOCKS, Accounts, Deposit, Share, Status, Stock
from ..protocol.link.pads import Pads


class Shares:
    """Its figures run ahead of the store's: they count deposits that are still on their way."""

    def __init__(self, accounts: Accounts, pads: Pads, levels: list[int], goals: list[int]) -> None:
        self._pads, self._levels, self._goals = pads, list(levels), goals
        self._free, self._previous = list(accounts.free), accounts.last
        self._first, self._serial = accounts, accounts.next_serial
        self.added = [0] * len(Stock)  # to each stock, on this connection
        self._promised = [0] * len(POOL_STOCKS)

    def levels(self, promised: bool = True) -> list[int]:
        """With or without the refills that are not committed yet."""
        levels = [a + b * promised for a, b in zip(self._levels, self._promised, strict=True)]
        for side, lane in self._pads.stocks.items():
            levels[lane] -= PAD_BYTES * self._pads.used(side)
        return levels

    def held_bytes(self, side: str, stock: Stock, status: Status, agreement: Agreement) -> int:
        """The most that a side holds of export key, or of the key that its applications draw.

        Key from before this connection may have gaps in its positions. Newer key has none.
        """
        hers, his = agreement.alice.accounts, agreement.bob.accounts
        # A greeting still counts the key that is dropped after a return to a backup.
        bob_went_back = hers.last > max([his.last, *his.pending])
        at_first = self._first if side == "alice" or bob_went_back else his
        given = status.exported if stock == Stock.EXPORT else status.drawn
        new = self._free[stock] - self._first.free[stock]
        moved_away = new - self.added[stock]
        old_left = min(at_first.held[stock] - moved_away, hers.settled[stock] - given)
        if stock != Stock.EXPORT:
            old_left = min(old_left, status.undrawn_bytes)
        new_left = min(new, self._free[stock] - given)
        return max(0, old_left) + max(0, new_left)

    def pool_restored(self) -> bool:
        return all(
            4 * level >= 3 * goal for level, goal in zip(self.levels(), self._goals, strict=True)
        )

    def new_key(self, size: int, undrawn: dict[str, int], export_share: float) -> Deposit:
        refill = pool.refill(size, self.levels(), self._goals)
        for lane in POOL_STOCKS:
            self._promised[lane] += refill[lane]
        sizes = dict(zip(POOL_STOCKS, refill, strict=True))
        return self._deposit(sizes | _divide(size - sum(refill), undrawn, export_share), ())

    def committed(self, deposit: Deposit) -> None:
        for lane, _, size in deposit.shares:
            if lane in POOL_STOCKS:
                self._promised[lane] -= size
                self._levels[lane] += size

    def move(self, sources: tuple[Share, ...], undrawn: dict[str, int]) -> Deposit:
        return self._deposit(_divide(sum(share.size for share in sources), undrawn, 0), sources)

    def _deposit(self, sizes: dict[Stock, int], sources: tuple[Share, ...]) -> Deposit:
        shares = tuple(Share(int(stock), self._free[stock], n) for stock, n in sizes.items() if n)
        for share in shares:
            self._free[share.stock] += share.size
            self.added[share.stock] += share.size
        for source in sources:
            self.added[source.stock] -= source.size
        deposit = Deposit(self._serial, self._previous, shares, sources)
        self._previous, self._serial = self._serial, self._serial + 1
        return deposit


def _divide(size: int, undrawn: dict[str, int], export_share: float) -> dict[Stock, int]:
    """`undrawn` has the stock of each side that serves; the lower stock is made up first."""
    if not undrawn:
        return {Stock.EXPORT: size}
    export = int(size * export_share)
    size -= export
    if len(undrawn) == 1:
        return {Stock.EXPORT: export, DELIVERY[next(iter(undrawn))]: size}
    hers = min(max((size + undrawn["bob"] - undrawn["alice"]) // 2, 0), size)
    return {Stock.EXPORT: export, DELIVERY["alice"]: hers, DELIVERY["bob"]: size - hers}
