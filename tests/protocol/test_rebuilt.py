"""Every method leads Bob back to the bits that Alice began with."""

from contextlib import suppress

import numpy as np
import pytest

from winnow_qkd.kernels import Bits
from winnow_qkd.protocol.reconcile import METHODS
from winnow_qkd.protocol.reconcile.method import Setup
from winnow_qkd.records.simulate import simulated_pair

SEED = bytes(range(32))


def correct_once(alice, bob):
    asking, reply = bob.correct(), None
    with suppress(StopIteration):
        while True:
            reply = alice.answer(asking.send(reply))


def check_rebuilding(name, hers, his, setup):
    """Returns how often Bob had to correct."""
    alice, bob = METHODS[name].alice(hers, SEED), METHODS[name].bob(his, setup)
    for attempts in range(1, 17):
        correct_once(alice, bob)
        key = bob.key.to_wire()
        rebuilt = bob.rebuilt()
        assert len(rebuilt) == len(hers) and bob.rebuilt() == rebuilt and bob.key.to_wire() == key
        assert (rebuilt == hers) == (bob.key == alice.key)
        if rebuilt == hers:
            return attempts
    raise AssertionError("the keys never became equal")


@pytest.mark.parametrize("name", METHODS)
@pytest.mark.parametrize("length", [0, 1, 2, 9, 65, 1000, 4097, 12_289])
def test_the_original_bits_come_back(kernel_path, name, length):
    rng = np.random.default_rng(length)
    hers = rng.integers(0, 2, length)
    his = hers ^ (rng.random(length) < 0.03)
    check_rebuilding(name, Bits.from_array(hers), Bits.from_array(his), Setup(SEED, 0.03, 1000))


@pytest.mark.parametrize("name", METHODS)
@pytest.mark.parametrize(("rate", "guess"), [(0, 0.01), (0.001, 0.001), (0.08, 0.002)])
def test_a_long_key_comes_back_whatever_the_estimate(name, rate, guess):
    pair = simulated_pair(300_007, rate, np.random.default_rng(1))
    check_rebuilding(name, *pair, Setup(SEED, guess, 1000))


@pytest.mark.parametrize("name", [name for name in METHODS if METHODS[name].takes_schedule])
def test_rebuilding_too_early_does_not_disturb_further_passes(name):
    pair = simulated_pair(50_001, 0.03, np.random.default_rng(2))
    assert check_rebuilding(name, *pair, Setup(SEED, 0.03, 1000, (16,))) > 1


def test_a_key_longer_than_the_pieces_that_numpy_unpacks(kernel_path):
    pair = simulated_pair(600_001, 0.03, np.random.default_rng(3))
    check_rebuilding("winnow", *pair, Setup(SEED, 0.03, 1000))
