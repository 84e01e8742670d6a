import itertools
from fractions import Fraction
from math import comb

import numpy as np
import pytest

from winnow_qkd.study.trials import Trials
from winnow_qkd.theory import schedule, syndromes
from winnow_qkd.theory.models import MODELS, secret_fraction
from winnow_qkd.theory.one_pass import odd_share, rate_from_odd_share, winnow_pass
from winnow_qkd.theory.rivals import binary_pass, hamming_pass, nonzero_share


def every_pattern(bits):
    return np.arange(1 << bits)[:, None] >> np.arange(bits) & 1


def hamming_corrected(words):
    """Column j is position j + 1."""
    positions = np.arange(1, words.shape[1] + 1)
    return words ^ (np.bitwise_xor.reduce(words * positions, axis=1)[:, None] == positions)


def survivors(size):
    return np.array([position & (position - 1) != 0 for position in range(1, size)])


def chances(patterns, rate):
    errors = patterns.sum(axis=1)
    return rate**errors * (1 - rate) ** (patterns.shape[1] - errors)


@pytest.mark.parametrize("size", [8, 16])
def test_syndrome_counts_by_enumeration(size):
    words = every_pattern(size - 1)
    before, after = words.sum(axis=1), hamming_corrected(words).sum(axis=1)
    for errors in range(size):
        changes = (after - before)[before == errors]
        assert syndromes.patterns(size, errors) == tuple((changes == c).sum() for c in (1, 0, -1))


@pytest.mark.parametrize("size", [8, 16])
def test_a_winnow_pass_by_enumeration(size):
    blocks = every_pattern(size)
    before, rest = blocks.sum(axis=1), blocks[:, 1:]
    odd = before % 2 == 1
    corrected = np.where(odd[:, None], hamming_corrected(rest), rest)
    kept = ~odd[:, None] | survivors(size)
    for errors in range(size + 1):
        assert syndromes.errors_left(size, errors) == tuple(
            Fraction(int(stage[before == errors].sum()), comb(size, errors))
            for stage in (rest, corrected, corrected * kept)
        )
    for rate in [0.001, 0.05, 0.375]:
        chance = chances(blocks, rate)
        bits, errors = chance @ kept.sum(axis=1), chance @ (corrected * kept).sum(axis=1)
        assert winnow_pass(size, rate) == pytest.approx((bits / size, errors / bits))
        assert odd_share(size, rate) == pytest.approx(chance @ odd)
        assert rate_from_odd_share(size, chance @ odd) == pytest.approx(rate)
        disclosed = chance @ (1 + np.log2(size) * odd) / size
        assert binary_pass(size, rate) == pytest.approx(
            (1 - disclosed, chance @ (before - odd) / size)
        )


@pytest.mark.parametrize("size", [8, 16])
@pytest.mark.parametrize("rate", [0.001, 0.05, 0.375])
def test_a_hamming_pass_by_enumeration(size, rate):
    words = every_pattern(size - 1)
    chance, corrected = chances(words, rate), hamming_corrected(words)
    left = chance @ corrected[:, survivors(size)].mean(axis=1)
    assert hamming_pass(size, rate) == pytest.approx((survivors(size).mean(), left))
    assert nonzero_share(size, rate) == pytest.approx(chance @ (corrected != words).any(axis=1))


def test_the_closed_form_is_the_sum_over_counts_for_long_blocks():
    size, rate = 128, 0.01
    weights = [comb(size, n) * rate**n * (1 - rate) ** (size - n) for n in range(size + 1)]
    errors = sum(w * syndromes.errors_left(size, n).final for n, w in enumerate(weights))
    bits = sum(w * syndromes.bits_left(size, n).final for n, w in enumerate(weights))
    assert winnow_pass(size, rate) == pytest.approx((bits / size, errors / bits))


def test_reference_values_for_blocks_of_16():
    assert [round(float(syndromes.errors_left(16, n).final), 6) for n in range(17)] == [
        *(0, 0, 1.875, 2.75, 3.75, 3.596154, 5.625, 4.961538, 7.5),
        *(6.038462, 9.375, 7.403846, 11.25, 8.25, 13.125, 11, 15),
    ]
    assert [round(value, 10) for value in winnow_pass(16, 0.05)] == [0.8356627524, 0.0298736927]


@pytest.mark.parametrize(
    ("method", "eve", "rate", "counts", "expected"),
    [
        ("winnow", "breidbart", 0.1322, (3, 1, 0, 1, 3), "0.313656 4.350e-08 0.001664"),
        ("winnow", "bbbss", 0.1222, (3, 0, 1, 0, 4), "0.347359 1.922e-07 0.001726"),
        ("winnow", "full", 0.1037, (2, 1, 1, 0, 3), "0.416767 4.681e-07 0.001967"),
        ("binary", "breidbart", 0.114, (2, 1, 0, 2, 1), "0.277066 9.981e-07 0.008026"),
    ],
)
def test_the_papers_schedules(method, eve, rate, counts, expected):
    end = schedule.steps(method, rate, counts)[-1]
    secret = secret_fraction(end.kept, rate, eve)
    assert f"{end.kept:.6f} {end.error_rate:.3e} {secret:.6f}" == expected


def test_binary_has_a_better_schedule_than_the_papers():
    kept = schedule.steps("binary", 0.114, (2, 0, 1, 2, 2))[-1].kept
    assert round(secret_fraction(kept, 0.114, "breidbart"), 6) == 0.012713


def test_thresholds():
    found = [round(schedule.threshold("winnow", eve), 4) for eve in ("breidbart", "bbbss", "full")]
    assert found == [0.1325, 0.1225, 0.1040]


@pytest.mark.parametrize(
    ("rate", "counts", "kept"),
    [
        (0.01, (0, 0, 1, 1, 2), 0.886654),
        (0.03, (0, 1, 1, 0, 4), 0.748715),
        (0.08, (2, 0, 1, 1, 2), 0.507082),
    ],
)
def test_best_schedules(rate, counts, kept):
    assert schedule.best_schedule("winnow", rate) == counts
    assert round(schedule.steps("winnow", rate, counts)[-1].kept, 6) == kept


@pytest.mark.parametrize(
    ("method", "rate"), [("winnow", 0.11), ("hamming", 0.05), ("binary", 0.114)]
)
def test_no_schedule_beats_the_best(method, rate):
    ends = {
        counts: schedule.steps(method, rate, counts)[-1]
        for counts in itertools.product(*map(range, (4, 4, 4, 4, 8)))
    }
    good = [counts for counts, end in ends.items() if end.error_rate <= 1e-6]
    assert schedule.best_schedule(method, rate) == max(good, key=lambda counts: ends[counts].kept)


def test_no_schedule_when_the_first_pass_adds_errors():
    assert schedule.best_schedule("winnow", 0.3) is None


def test_block_sizes():
    assert schedule.block_sizes((3, 1, 0, 1, 3)) == (8, 8, 8, 16, 64, 128, 128, 128)


@pytest.mark.parametrize("method", MODELS)
@pytest.mark.parametrize("rate", [0.02, 0.08])
def test_every_real_pass_is_within_its_statistical_error_of_the_model(method, rate):
    trials, counts = Trials(1 << 21, seed=1), schedule.best_schedule(method, rate)
    sizes = schedule.block_sizes(counts)
    for number, step in enumerate(schedule.steps(method, rate, counts)[1:], 1):
        run = trials.passes(method, rate, sizes[:number])
        # Short last blocks move the fraction kept by a few bits in each pass.
        slack = 8 * number / trials.key_bits
        assert abs(run.kept.value - step.kept) <= 4 * run.kept.error + slack
        assert abs(run.error_rate.value - step.error_rate) <= 4 * run.error_rate.error
