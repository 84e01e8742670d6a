"""Requests that share a commit: one that fails, or whose client leaves, costs no key."""

import asyncio
import random
from contextlib import closing
from functools import partial

import pytest

from winnow_qkd.delivery import keys
from winnow_qkd.delivery.batches import Batches, ClientLeft, Job
from winnow_qkd.protocol.link.messages import Deposit, Share, Stock
from winnow_qkd.protocol.link.storage import NewKey
from winnow_qkd.protocol.spans import Span
from winnow_qkd.store import Database, ledger
from winnow_qkd.store.status import link_status, status

OURS, THEIRS = (random.Random(seed).randbytes(100) for seed in (0, 1))


@pytest.fixture
def db(sites):
    shares = Share(Stock.DELIVERY_ALICE, 0, 100), Share(Stock.DELIVERY_BOB, 0, 100)
    with closing(Database(sites.state["alice"])) as db:
        ledger.Ledger(db).commit(Deposit(1, 0, shares, ()), NewKey(OURS + THEIRS))
        yield db


def client(leaves):
    """One that leaves is there when its key is taken, and has gone after the commit."""
    return partial(next, iter([False]), leaves)


def draw(number, leaves=False):
    return Job(partial(keys.draw, number=number, size=32), keys.undo_draw, client(leaves))


def fetch(span, leaves=False):
    return Job(partial(keys.fetch, wanted=[span]), keys.undo_fetch, client(leaves))


async def together(db, *jobs):
    return await asyncio.gather(*map(Batches(db).run, jobs), return_exceptions=True)


def joined(taken):
    return b"".join(data for _, data in taken)


async def test_a_request_that_fails_halfway_takes_nothing_from_its_batch(db):
    first, refusal, second = await together(db, draw(1), draw(3), draw(2))
    assert isinstance(refusal, keys.NotInStore)
    assert joined(first + second) == OURS[:96]
    assert status(db)["stored_bits"] == 8 * 104


async def test_keys_go_back_if_their_client_leaves_during_the_commit(db):
    span = Span(10, 42)
    outcomes = await together(db, draw(2, leaves=True), fetch(span, True), draw(1, leaves=True))
    assert all(isinstance(outcome, ClientLeft) for outcome in outcomes)
    assert status(db)["stored_bits"] == 8 * 200 and link_status(db, 1000).drawn == 0
    drawn, fetched = await together(db, draw(3), fetch(span))
    assert (joined(drawn), joined(fetched)) == (OURS[:96], THEIRS[10:42])


async def test_no_key_goes_back_behind_one_that_was_handed_out(db):
    left, served = await together(db, draw(1, leaves=True), draw(1))
    assert isinstance(left, ClientLeft) and link_status(db, 1000).drawn == 64
    [later] = await together(db, draw(1))
    assert joined(served + later) == OURS[32:96]
