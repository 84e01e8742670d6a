"""The first messages: agree on the terms, and bring the two stores into step."""

from dataclasses import replace
from typing import NamedTuple

from ..conversation import expect, require
from ..errors import InputError
from ..laser import check_intensities
from ..reconcile import METHODS
from ..settings import Secrecy, check
from ..terms import COUNT, Terms
from .applications import name_warnings
from .events import Notice, Routine, write
from .messages import DELIVERY, KEY_STOCKS, Accounts, Hello, Holdings, Stock


class Agreement(NamedTuple):
    alice: Hello
    bob: Hello
    terms: Terms

    def hello(self, side: str) -> Hello:
        return self.alice if side == "alice" else self.bob

    @property
    def servers(self) -> list[str]:
        """The sides whose applications draw key."""
        return [side for side, said in (("alice", self.alice), ("bob", self.bob)) if said.serving]

    @property
    def keeps_running(self) -> bool:
        """Whether both daemons stay when the input is done."""
        return self.alice.folder or len(self.servers) == 2

    def misplaced_stocks(self) -> list[Stock]:
        """Where both sides hold key that was set aside for what the link no longer does."""
        if not self.servers:
            stocks = list(DELIVERY.values())
        else:
            stocks = [] if self.alice.export_share else [Stock.EXPORT]
        return [s for s in stocks if self.alice.accounts.held[s] and self.bob.accounts.held[s]]


def greet(role: str, version: int, ours: Hello) -> Routine[Agreement]:
    ours = replace(ours, accounts=(yield from write(lambda store: store.ledger.accounts())))
    if version > 1:
        yield ours
    theirs = yield from expect(Hello)
    if version == 1:  # such a peer sifts only when told to, while we find bases by their name
        yield ours.for_version_1(sifting=ours.sifting or theirs.sifting)
    _, _, _, *columns = theirs.accounts
    require(all(len(column) == len(Stock) for column in columns), "the wrong number of stocks")
    alice, bob = (ours, theirs) if role == "alice" else (theirs, ours)
    yield from _resume(role, _side_behind(alice.accounts, bob.accounts), theirs.accounts)
    if version == 1 and ours.sifting and not theirs.sifting:
        raise InputError("only one side has bases: give --basis-column to both")
    yield from name_warnings(ours, theirs)
    return Agreement(alice, bob, _agree(alice, bob))


def expect_holdings() -> Routine[Holdings]:
    held = yield from expect(Holdings)
    require(len(held.shelves) == len(KEY_STOCKS), "the wrong number of stocks")
    return held


def _side_behind(alice: Accounts, bob: Accounts) -> str | None:
    """Which side has gone back to an older copy of its state, if any."""
    if alice.last == bob.last or alice.last in bob.pending:
        return None
    return "alice" if alice.last < bob.last else "bob"


def _resume(role: str, behind: str | None, theirs: Accounts) -> Routine[None]:
    dropped = yield from write(lambda store: store.ledger.resume(theirs, in_step=not behind))
    if behind == role:
        held = yield from expect_holdings()
        dropped += yield from write(lambda store: store.ledger.catch_up(theirs, held))
    elif behind:
        dropped += yield from write(lambda store: store.ledger.drop_forgotten(theirs))
        yield (yield from write(lambda store: store.ledger.holdings()))
    if behind or dropped:
        yield Notice(
            f"the state of {(behind or role).title()} has gone back to an older copy. "
            f"{8 * dropped:,} stored bits that are no longer safe to use were dropped here",
            {"event": "rollback", "dropped_bits": 8 * dropped},
        )


def _agree(alice: Hello, bob: Hello) -> Terms:
    if alice.method not in METHODS:
        raise InputError(f"Bob does not know the method {alice.method!r}: upgrade him")
    if alice.folder != bob.folder:
        raise InputError(
            "one side's --input is a folder and the other's is a file: give both the same kind, "
            "or add --once to read the folder as one key"
        )
    method = METHODS[alice.method]
    require(0 < alice.block_bits <= method.max_block_bits, "a block size past the limit")
    sizes_known = all(8 <= size <= 128 and size.bit_count() == 1 for size in alice.schedule)
    require(sizes_known and len(alice.schedule) <= method.max_round_trips, "a bad schedule")
    features = frozenset(alice.features) & frozenset(bob.features)
    if alice.intensities:
        check_intensities(alice.intensities)
        check(COUNT in features, "--intensity needs a newer daemon on Bob's side: upgrade him")
    return replace(
        Secrecy.stated_in(alice).terms(method, Secrecy.stated_in(bob)),
        schedule=alice.schedule,
        intensities=alice.intensities,
        needs_bases=alice.sifting or bob.sifting,
        features=features,
    )
