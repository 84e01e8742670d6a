"""The key length, against reference values and against SciPy's hypergeometric distribution."""

import numpy as np
import pytest

from winnow_qkd.theory import forecast
from winnow_qkd.theory.bounds.sampled import BOUND
from winnow_qkd.theory.length import Counts, Security, log_failure, secret_length
from winnow_qkd.theory.tails import most_errors

from independent import independent_length


@pytest.mark.parametrize(
    ("block", "k", "x", "ones", "leak", "total", "length"),
    [
        (10_000, 2_000, 60, 4_000, 2_000, 763, 2_338),
        (1_048_576, 40_000, 1_200, 504_288, 250_000, 40_601, 518_315),
        (1_048_576, 40_000, 0, 504_288, 3_000, 1_254, 991_438),
        (2_154_816, 40_000, 218, 786_712, 130_000, 20_976, 1_120_891),
        (16_777_216, 240_000, 12_000, 8_268_608, 5_900_000, 911_609, 5_596_482),
        (65_536, 16_384, 1_475, 24_576, 26_000, 7_201, 0),
    ],
)
def test_reference_lengths(block, k, x, ones, leak, total, length):
    assert most_errors(block, k, x, log_failure(1e-10)) == total
    assert (
        max(0, secret_length(BOUND, Counts(k, x, block - k, ones), Security(), leak, 1)) == length
    )


def test_random_cases_agree_with_scipy():
    rng = np.random.default_rng(1)
    for _ in range(60):
        block = int(10 ** rng.uniform(1, 5.5))
        k = max(1, int(block * rng.uniform(0.02, 0.6)))
        x, ones = (
            int(k * rng.choice([0, 0.02, 0.08, 0.5, 1])),
            int((block - k) * rng.uniform(0.4, 0.6)),
        )
        eps, tags = float(rng.choice([1e-3, 1e-10, 1e-30])), int(rng.integers(1, 4))
        ours = max(
            0, secret_length(BOUND, Counts(k, x, block - k, ones), Security(eps), block // 20, tags)
        )
        assert ours == independent_length(block, k, x, ones, block // 20, tags, eps)


@pytest.mark.parametrize("block", [30_000, 1 << 20, 1 << 24])
def test_the_chosen_sample_is_within_a_percent_of_the_best(block):
    def length(k):
        outlook = forecast.Outlook(BOUND, Security(), 1.25)
        return forecast.expected_length(
            forecast.typical_counts(block, int(k), 0.03, outlook), outlook
        )

    best = max(map(length, np.geomspace(100, block // 2, 80)))
    assert (
        length(forecast.sample_size(block, 0.03, forecast.Outlook(BOUND, Security(), 1.25)))
        > 0.99 * best
    )
