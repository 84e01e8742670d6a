"""The bound for attenuated lasers: vectors, an independent program, simulation and the planner."""

import math

import numpy as np
import pytest
from scipy.stats import poisson

from winnow_qkd import api
from winnow_qkd.theory.bounds import decoy
from winnow_qkd.theory.length import Counts, Intensity

THREE = {"mu": [0.5, 0.17, 0.0002], "p": [0.65, 0.28, 0.07]}
VECTORS = {
    "C": (
        THREE
        | {
            "leaked_bits": 714000,
            "n": [[6355369, 932715, 412], [1167313, 171315, 76]],
            "m": [[64175, 9596, 71], [11787, 1762, 13]],
        },
        ([4314569, 769774], [None, 12838], [78850, None], 3032355),
    ),
    "D": (
        {
            "mu": [0.5, 0.17],
            "p": [0.6, 0.4],
            "leaked_bits": 1402000,
            "n": [[5996071, 1411073], [1101319, 259177]],
            "m": [[117556, 52520], [21592, 9647]],
        },
        ([4162200, 738089], [None, 25566], [153787, None], 1810485),
    ),
    "E": (
        {
            "mu": [0.05],
            "p": [1],
            "pulses": 10**9,
            "q": [0.64, 0.04],
            "leaked_bits": 312000,
            "n": [[3192650], [199541]],
            "m": [[32239], [2015]],
        },
        ([2404318, 147516], [None, 2015], [40633, None], 1794769),
    ),
    "F": (
        {
            "mu": [0.5, 0.15, 0],
            "p": [0.6, 0.3, 0.1],
            "leaked_bits": 8000,
            "key_bases": [0, 1],
            "n": [[36579, 5583, 0], [36211, 5640, 1]],
            "m": [[366, 56, 0], [402, 49, 1]],
        },
        ([19704, 20265], [422, 452], [774, 772], 22301),
    ),
    "G": (
        THREE
        | {
            "leaked_bits": 164000,
            "n": [[1588525, 97952, 0], [291770, 17991, 0]],
            "m": [[15885, 980, 0], [2918, 180, 0]],
        },
        ([0, 0], [None, 1994], [0, None], 0),
    ),
}
STEPS = "single_photon_rows", "single_photon_errors", "phase_errors", "secret_bits"


@pytest.mark.parametrize("name", VECTORS)
def test_vectors(name):
    counts, steps = VECTORS[name]
    assert tuple(map(api.plan_counts(counts).get, STEPS)) == steps


def test_a_range_gives_its_worst_case():
    counts, (*_, exact) = VECTORS["C"]
    ranged = api.plan_counts(counts | {"mu": [[0.495, 0.505], [0.1683, 0.1717], 0.0002]})
    assert 0.95 * exact < ranged["secret_bits"] < 0.97 * exact


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"mu": [0.5, 0.5]}, "must differ"),
        ({"mu": [0.5, 0]}, "above 0"),
        ({"p": [0.6, 0.6]}, "add up"),
        ({"p": [1, 0]}, "chance above 0"),
        ({"m": [[10**7, 0], [0, 0]]}, "exceeds"),
        ({"n": [[1.5, 2], [3, 4]]}, "whole numbers"),
        ({"n": [1, 2]}, "whole numbers"),
        ({"mu": [float("nan"), 0.1]}, "photons"),
        ({"key_bases": [0, 0]}, "key_bases"),
        ({"leaked_bits": -1}, "leaked_bits"),
        ({"leak": 1}, "unknown keys"),
        ({"epsilon": 2}, "epsilon"),
        ({"mu": [0.17, 0.5], "m": [[0, 0], [0, 0]]}, "no channel"),
    ],
)
def test_wrong_counts_are_refused(change, words):
    with pytest.raises(api.WinnowError, match=words):
        api.plan_counts(VECTORS["D"][0] | change)


def test_random_counts_agree_with_the_reference(reference):
    theirs, rng, keys = reference("decoy"), np.random.default_rng(2), 0
    for number in range(45):
        size, share = 1 + number % 3, rng.uniform(0.1, 0.5)
        mu = (
            [rng.uniform(0.3, 0.7), rng.uniform(0.05, 0.25), rng.choice([0, 1e-3])][:size]
            if size > 1
            else [0.02]
        )
        p, q = rng.dirichlet([6, 3, 1][:size]).tolist(), [(1 - share) ** 2, share**2]
        pulses, epsilon = int(10 ** rng.uniform(6, 10)), 10 ** -rng.uniform(3, 15)
        n, m = theirs.expected(mu, p, q, pulses, rng.uniform(3, 25))
        key = [(0,), (1,), (0, 1)][number // 3 % 3]
        entropy = theirs.recommended(mu, p, n, m, epsilon, key, pulses, q)["bits"]
        counts = {"mu": mu, "p": p, "n": n, "m": m, "q": q, "pulses": pulses, "epsilon": epsilon}
        ours = api.plan_counts(counts | {"key_bases": key, "leaked_bits": 100})["secret_bits"]
        assert ours == theirs.length(entropy, 100, epsilon)
        keys += ours > 0
    assert keys > 25


PHOTONS = np.arange(12)
ATTACKS = {  # by photon number: the chance of a detection, and of an error in it
    "none": (1 - 0.998 * 0.75**PHOTONS, np.where(PHOTONS, 0.02, 0.5)),
    "splitting": (0.8 * (PHOTONS > 1), 0 * PHOTONS),
    "singles alone": (0.25 * (PHOTONS == 1), 0.04 * (PHOTONS == 1)),
    "singles and pairs": (0.1 * (PHOTONS == 1) + 0.9 * (PHOTONS == 2), 0.05 * (PHOTONS == 1)),
}


@pytest.mark.parametrize("attack", ATTACKS)
@pytest.mark.parametrize(
    ("mu", "p"), [((0.5, 0.15, 0), (0.5, 0.3, 0.2)), ((0.5, 0.15), (0.6, 0.4)), ((0.1,), (1,))]
)
def test_the_limits_fail_no_more_often_than_allowed(attack, mu, p):
    """The simulation knows each pulse's photon number. Epsilon 2 allows failure in a quarter."""
    (yields, error_rates), rng, runs, pulses = (
        ATTACKS[attack],
        np.random.default_rng(4),
        150,
        200_000,
    )
    chances = np.array([p]).T * poisson.pmf(PHOTONS, np.array([mu]).T) * yields / 4
    good, failures, claims = (PHOTONS == 1) if mu[1:] else (PHOTONS <= 1), 0, 0
    for _ in range(runs):
        drawn = rng.multinomial(pulses, [*chances.ravel(), *chances.ravel(), 0])
        rows = drawn[:-1].reshape(2, *chances.shape)
        errors, phase_errors = rng.binomial(rows, error_rates), rng.binomial(rows, error_rates)
        tables = (tuple(map(tuple, table.sum(2).tolist())) for table in (rows, errors))
        counts = Counts(
            0, 0, 1, 0, 0, *tables, intensities=tuple(map(Intensity, mu, mu, p)), pulses=pulses
        )
        try:
            found = decoy.steps(counts, mu, 2.0)
        except decoy.Impossible:
            failures += 1
            continue
        singles, wrong = rows[..., good].sum((1, 2)), phase_errors[..., good].sum((1, 2))
        too_few = np.multiply(found.phase_errors, singles) < wrong * found.singles
        failures += (np.greater(found.singles, singles) | too_few).any()
        claims += found.entropy > 0
    assert failures <= runs / 4 + 3 * math.sqrt(runs / 4)
    assert claims <= failures if attack == "splitting" else claims > runs / 2


@pytest.mark.parametrize(
    ("loss", "intensities", "even", "rate"),
    [
        (10, 3, False, 8.4e-3),
        (40, 3, False, 3.3e-6),
        (30, 3, True, 6.2e-5),
        (20, 2, False, 7.9e-4),
        (40, 2, True, 3.1e-6),
        (10, 1, False, 2.3e-3),
        (20, 1, False, 1.7e-5),
        (30, 1, False, 0),
    ],
)
def test_the_planner_finds_the_known_rates(loss, intensities, even, rate):
    bases = {"basis_share": 0.5} if even else {"key_basis": 0}
    assert api.plan_laser(loss, intensities=intensities, **bases).key_rate == pytest.approx(
        rate, rel=0.1
    )
