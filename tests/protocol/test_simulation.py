"""The link under every fault, without a socket. `make soak` runs 100,000 schedules."""

import itertools
from collections import Counter

import numpy as np
import pytest

from winnow_qkd.alice import block as alice_block
from winnow_qkd.alice.link import AliceLink
from winnow_qkd.bob import block as bob_block
from winnow_qkd.kernels import Bits
from winnow_qkd.protocol.detections import Detections
from winnow_qkd.protocol.link.messages import Stored
from winnow_qkd.protocol.link.pads import Pads
from winnow_qkd.protocol.terms import Context
from winnow_qkd.store.spent import BlockUsage

from harness import SOAK
from simulation import World, random_schedule
from sources import bb84

SCHEDULES, PARTS = 100_000 if SOAK else 1000, 10
RUN = bb84(16_000)


def run_schedules(seeds):
    tally = Counter()
    for seed in seeds:
        try:
            tally.update(random_schedule(seed))
        except Exception as error:
            error.add_note(f"To see it again: simulation.random_schedule({seed})")
            raise
    return tally


@pytest.mark.parametrize("part", range(PARTS))
def test_random_schedules(part):
    tally, count = run_schedules(range(part, SCHEDULES, PARTS)), SCHEDULES // PARTS
    assert tally["stored by bob"] > 2 * count and tally["in flight"] > 2 * count
    assert min(tally[kind] for kind in ("refills", "rollbacks", "moves")) > count / 20


def test_a_seed_decides_everything():
    assert random_schedule(7) == random_schedule(7) != random_schedule(8)


def real_block(side, number):
    """The same rows each time, so that only the record keeps them from giving key twice."""
    rows = Detections(*(Bits.from_array(both[side.role]) for both in (RUN.bits, RUN.bases)))
    random = np.random.default_rng([number, len(side.role)]).bytes
    context = Context(side.link.agreement.terms, random, usage=BlockUsage(side.db, rows))
    return (alice_block if side.role == "alice" else bob_block).distil(rows, context)


@pytest.mark.parametrize("fault", ["cut", "alice", "bob"])
def test_a_fault_at_every_message_and_every_write_of_a_real_block(fault):
    outcomes = Counter()
    for steps in itertools.count():
        world, sent = World(0, real_block, splits=False), Counter()
        world.on_message = lambda side, _, message, sent=sent: sent.update([type(message).__name__])
        world.blocks_wanted = 1
        world.connect()
        if not world.run(steps):
            break
        world.cut() if fault == "cut" else world.crash(fault)
        world.finish()
        assert sent["ProbeBits"] <= 1 and sent["Proceed"] <= 1, f"used twice, after {steps} steps"
        outcomes[sent["Amplify"], len(world.promised)] += 1
    assert steps > 100 and set(outcomes) == {(0, 0), (1, 0), (1, 1)}


def test_a_commit_that_does_not_wait_for_bob_is_caught(monkeypatch):
    deposit, handle = AliceLink.deposit, AliceLink.handle

    def hasty(link, channel, key):
        deposit(link, channel, key)
        handle(link, channel, Stored())

    monkeypatch.setattr(AliceLink, "deposit", hasty)
    with pytest.raises(AssertionError, match="one side only") as caught:
        run_schedules(range(20))
    assert "random_schedule(" in caught.value.__notes__[0]


def test_a_pad_that_the_peer_has_not_granted_is_caught(monkeypatch):
    monkeypatch.setattr(Pads, "can_send", lambda pads: len(pads._sending) > 1)
    with pytest.raises(AssertionError, match="a disk still held it"):
        run_schedules(range(20))
