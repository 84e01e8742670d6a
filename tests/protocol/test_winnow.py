"""Winnow in memory: its efficiency, and that it always ends with equal keys."""

import numpy as np
import pytest

from winnow_qkd import api
from winnow_qkd.api import memory
from winnow_qkd.kernels import Bits, paths
from winnow_qkd.protocol.check import check_key
from winnow_qkd.protocol.check.repeats import find_repetition
from winnow_qkd.protocol.detections import Detections
from winnow_qkd.protocol.reconcile import METHODS
from winnow_qkd.protocol.terms import Terms
from winnow_qkd.records.simulate import simulated_pair
from winnow_qkd.theory.entropy import efficiency

WINNOW = METHODS["winnow"]


@pytest.mark.parametrize("rate", [0.01, 0.03, 0.05, 0.08])
def test_efficiency_and_round_trips(rate):
    rng, records = np.random.default_rng(1), []
    for seed in range(30):
        alice, bob = simulated_pair(1 << 20, rate, rng)
        first_estimate = rng.binomial(40_000, rate) / 40_000
        outcome = memory.reconcile(alice, bob, WINNOW, first_estimate, memory.seeded(seed))
        assert outcome.alice == outcome.bob
        assert len(outcome.alice) == len(alice) - outcome.report.leaked_bits
        records.append(outcome.report)
    assert max(efficiency(report.leaked_bits, 1 << 20, rate) for report in records) <= 1.30
    assert np.mean([report.round_trips for report in records]) <= 9


def test_a_thousand_awkward_blocks_end_with_equal_keys():
    rng = np.random.default_rng(2)
    for seed in range(1000):
        length = int(2 ** rng.uniform(10, 18))
        rate = rng.choice([0, 1e-4, 0.005, 0.03, 0.08, 0.11])
        alice, bob = simulated_pair(length, rate, rng)
        if seed % 3 == 0:
            errors = np.zeros(length, bool)
            for start in rng.integers(0, length, 1 + length // 20_000):
                errors[start : start + rng.integers(1, min(200, length // 50))] = True
            bob ^= Bits.from_array(errors)
        guess = rng.choice([rate, 0, rate / 10, 0.2])
        outcome = memory.reconcile(alice, bob, WINNOW, guess, memory.seeded(seed))
        assert outcome.alice == outcome.bob and len(outcome.alice) > length // 20


def test_failed_verification_means_more_passes():
    alice, bob = simulated_pair(100_000, 0.03, np.random.default_rng(3))
    outcome = memory.reconcile(alice, bob, WINNOW, 0.03, memory.seeded(3), schedule=(16,))
    assert outcome.report.tags > 1 and outcome.alice == outcome.bob


def test_every_path_gives_the_same_secret_key(kernel_path):
    alice, bob = simulated_pair(70_001, 0.03, np.random.default_rng(4))
    outcome = memory.distil(Detections(alice), Detections(bob), Terms(WINNOW), memory.seeded(4))
    paths.use("numpy")
    twin = memory.distil(Detections(alice), Detections(bob), Terms(WINNOW), memory.seeded(4))
    assert outcome.alice == outcome.bob == twin.alice


@pytest.mark.parametrize("ones", [0.26, 0.5, 0.74])
def test_random_bits_pass_the_input_check(ones):
    rng = np.random.default_rng(5)
    for length in [2048, 5000, 40_000, 1 << 18] * 25 + [1 << 22]:
        assert find_repetition(Bits.from_array(rng.random(length) < ones)) is None


def test_a_noisy_echo_or_a_stuck_stretch_fails_it():
    rng = np.random.default_rng(6)
    bits = rng.integers(0, 2, 1 << 20)
    echo, stuck = bits.copy(), bits.copy()
    echo[900_000:1_000_000] = bits[123:100_123] ^ (rng.random(100_000) < 0.08)
    stuck[5000:60_000] = 1
    assert find_repetition(Bits.from_array(echo)) == 899_877
    with pytest.raises(api.NoKey, match="stuck"):
        check_key(Bits.from_array(stuck), None, "Alice")


def test_the_library_refuses_what_it_cannot_do():
    alice, bob = api.simulate(50_000, 0.03, seed=1)
    for call, error, cause in [
        (lambda: api.distil(alice, bob[1:]), api.InputError, "50,000 bits and Bob 49,999"),
        (lambda: api.distil(alice, 1 - bob), api.NoKey, "inverted"),
        (lambda: api.distil(alice * 2, bob), api.InputError, "0"),
        (lambda: api.distil(alice, bob, method="ldpc"), api.InputError, "choose from"),
        (lambda: api.reconcile(alice, bob, qber=3), api.InputError, "0.03"),
        (lambda: api.reconcile(alice, np.roll(bob, 1)), api.NoKey, "noisy"),
    ]:
        with pytest.raises(error, match=cause):
            call()
    assert "array" not in repr(api.distil(alice.tolist(), bob.astype(bool)))
