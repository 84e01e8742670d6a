"""Bits and bases that are not random give less key or none, and good ones pay nothing."""

import math

import numpy as np
import pytest
from scipy.stats import entropy

from winnow_qkd.api import NoKey, distil, read_key
from winnow_qkd.kernels import Bits, tally
from winnow_qkd.protocol.check import check_rows, error_places, shortfall
from winnow_qkd.protocol.detections import Detections
from winnow_qkd.theory import evidence

from sources import bb84, noisy, shift_register, sticky, tosses

N = 1 << 20


def h(share):
    return entropy([share, 1 - share], base=2)


def run_rows(run, **options):
    return distil(*run.bits.values(), bases=tuple(run.bases.values()), **options)


def written_twice(width, length=N):
    return np.repeat(tosses(length // 2 // width * width).reshape(-1, width), 2, axis=0).ravel()


def framed(word, frame, length=N):
    bits = tosses(length // frame * frame).reshape(-1, frame)
    bits[:, :word] = tosses(word, 5)
    return bits.ravel()


def stuck(count, size, length=N, pattern=None):
    bits = tosses(length)
    for number in range(count):
        start = number * (length // count) + 777
        bits[start : start + size] = number % 2 if pattern is None else np.resize(pattern, size)
    return bits


def with_parity(width):
    words = tosses(N // width * width).reshape(-1, width)
    words[:, -1] = words[:, :-1].sum(axis=1) % 2
    return words.ravel()


def by_place(period, ones):
    bits = tosses(N)
    bits[::period] = tosses(len(bits[::period]), 3, ones)
    return bits


GROSS = {
    "sticky": (lambda: sticky(1 << 18, 0.8), "the (one|[0-9]+) before"),
    "restless": (lambda: sticky(1 << 18, 0.2), "before"),
    "sticky at a distance": (lambda: sticky(N, 0.8, 5000), "5,000"),
    **{
        f"every {width} bits twice": (lambda width=width: written_twice(width), "not random")
        for width in (1, 8, 16, 100, 512, 3000, 50_000)
    },
    "stuck in turn": (lambda: stuck(16, 28_000), "not random"),
    "a sync word": (lambda: framed(32, 128), "not random"),
    "a long header": (lambda: framed(256, 20_000), "repeat after 20,000"),
    "time bins": (lambda: np.c_[tosses(N // 2), 1 - tosses(N // 2)].ravel(), "not random"),
    "a counter": (lambda: np.unpackbits(np.arange(N // 32, dtype=">u4").view(np.uint8)), "not ra"),
    "PRBS31": (lambda: shift_register(N), "linear rule"),
    "a bias that turns": (lambda: np.r_[tosses(N, 1, 0.8), tosses(N, 2, 0.2)], "stretch"),
}


@pytest.mark.parametrize("fault", GROSS)
def test_gross_structure_is_refused_with_its_cause(fault):
    make, cause = GROSS[fault]
    bits = make()
    with pytest.raises(NoKey, match=f"Alice's bits .*({cause}|too biased)"):
        distil(bits, noisy(bits))


# Each with the entropy per bit that it lacks.
SLIGHT = {
    "sticky": (lambda: sticky(N, 0.53), 1 + math.log2(0.53)),
    "sticky at a distance": (lambda: sticky(N, 0.56, 700), 1 + math.log2(0.56)),
    "sticky at a long distance": (lambda: sticky(N, 0.62, 6000), 1 + math.log2(0.62)),
    "a sync byte": (lambda: framed(8, 160), 8 / 160),
    "a sync word at an odd period": (lambda: framed(32, 8 * 53), 32 / (8 * 53)),
    "a flag in each word": (lambda: framed(1, 64), 1 / 64),
    "a parity in each byte": (lambda: with_parity(8), 1 / 8),
    "a parity in each word": (lambda: with_parity(32), 1 / 32),
    "a parity after nine": (lambda: with_parity(10), 1 / 11),
    "one place biased": (lambda: by_place(8, 0.7), (1 + math.log2(0.7)) / 8),
    "stuck now and then": (lambda: stuck(10, 2000), 20_000 / N),
    "a fill pattern": (lambda: stuck(4, 5000, pattern=[0, 1]), 20_000 / N),
}


@pytest.mark.parametrize("fault", SLIGHT)
def test_slight_structure_shortens_the_key_by_what_it_lacks(fault):
    make, lacking = SLIGHT[fault]
    bits = make()
    flaws, _ = check_rows(Detections(Bits.from_array(bits)), "Alice", own_bound=False)
    by_bias = 1 + math.log2(max(bits.mean(), 1 - bits.mean()))
    assert 0.95 * lacking <= by_bias + shortfall(flaws) <= 10 * lacking
    result = distil(bits, noisy(bits))
    key_bits = len(bits) - result.sample_bits
    assert 0 < result.secret_bits < key_bits * (1 - lacking - h(0.01)) - result.leaked_bits
    assert any("Alice's bits" in warning for warning in result.warnings)


ROWS = 400_000
BASES, LOOP = tosses(ROWS, 1), np.arange(ROWS) % 1024
RARE = tosses(ROWS, 1, 0.04)
RAW_FAULTS = {
    "the bit is the basis": ({"bits": noisy(BASES, 0.05)}, "from their basis"),
    "the bit is the next basis": ({"bits": noisy(np.roll(BASES, -1), 0.1)}, "row nearby"),
    "all loops": ({"bits": tosses(1024)[LOOP], "bases": BASES[LOOP]}, "repeat"),
    "the bits loop": ({"bits": tosses(1024)[LOOP]}, "Alice's bits repeat after 1,024"),
    "the bases loop": ({"bases": BASES[np.arange(ROWS) % 30_001]}, "Alice's bases repeat"),
    "rare bases loop": ({"bases": RARE[np.arange(ROWS) % 30_000]}, "Alice's bases"),
    "the bases alternate": ({"bases": np.arange(ROWS) % 2}, "Alice's bases"),
    "every tenth is a test": ({"bases": np.arange(ROWS) % 10 == 0}, "Alice's bases"),
    "one basis, then the other": ({"bases": np.arange(ROWS) > 300_000}, "Alice's bases"),
    "Bob's bases change slowly": ({"his_bases": sticky(ROWS, 0.95)}, "Bob's bases"),
    "PRBS bases": ({"bases": shift_register(ROWS)}, "Alice's bases follow a linear rule"),
    "three states": ({"bits": tosses(ROWS) & ~BASES & 1}, "three states"),
    "three states, rarely": ({"bits": tosses(ROWS) & ~RARE & 1, "bases": RARE}, "three states"),
    "one basis's bits alternate": (
        {"bits": np.where(BASES, np.cumsum(BASES) % 2, tosses(ROWS)).astype(np.uint8)},
        "bits in basis 1",
    ),
}


@pytest.mark.parametrize("fault", RAW_FAULTS)
def test_faulty_raw_rows_are_refused(fault):
    options, cause = RAW_FAULTS[fault]
    with pytest.raises(NoKey, match=cause):
        run_rows(bb84(ROWS, **options))


def test_three_states_give_key_from_one_basis_under_the_users_bound():
    run = bb84(ROWS, bits=tosses(ROWS) & ~BASES & 1)
    for key_basis in (None, 1):
        with pytest.raises(NoKey, match="give --key-basis 0"):
            run_rows(run, min_entropy=0.5, key_basis=key_basis)
    assert 0 < run_rows(run, min_entropy=0.5, key_basis=0).secret_bits < 0.5 * ROWS / 4


def test_the_rows_whose_basis_eve_can_foresee_are_no_key():
    """Each basis repeats the last 60% of the time, so a fifth of them might be mere copies."""
    good, poor = run_rows(bb84(ROWS)), run_rows(bb84(ROWS, bases=sticky(ROWS, 0.6)))
    assert 0.16 < (good.secret_bits - poor.secret_bits) / (ROWS / 2 - good.sample_bits) < 0.24


@pytest.mark.parametrize("period", [2, 3, 8, 10, 64])
def test_errors_that_spare_some_places_of_a_word_give_no_key(period):
    bits = tosses(300_000)
    measured = np.arange(len(bits)) % period >= period / 2
    with pytest.raises(NoKey, match=f"some places in every {period} bits"):
        distil(bits, np.where(measured, noisy(bits, 0.03), bits))


@pytest.mark.parametrize("start", [0, 400_000, N - 300_000])
def test_a_long_part_without_errors_is_not_key(start):
    bits, his = tosses(N), noisy(tosses(N), 0.02)
    his[start : start + 300_000] = bits[start : start + 300_000]
    result = distil(bits, his)
    assert 0 < result.secret_bits < (N - 300_000) * (1 - 2 * h(0.02))
    assert any("no errors at all" in warning for warning in result.warnings)
    his[: N * 3 // 4] = bits[: N * 3 // 4]
    his[N * 3 // 4 :] = noisy(bits[N * 3 // 4 :], 0.02)
    with pytest.raises(NoKey, match="no errors at all"):
        distil(bits, his)


def test_a_rate_that_drifts_or_bursts_is_no_flaw():
    rng = np.random.default_rng(0)
    for rates in (np.geomspace(0.002, 0.08, N), np.where(np.arange(N) < N // 10, 0.5, 0.01)):
        errors = np.flatnonzero(rng.random(N) < 0.04 * rates)
        assert error_places.flaws_of_errors(errors, N) == []


@pytest.mark.parametrize("length", [6000, 100_000])
def test_a_sample_without_errors_gives_key_and_a_warning(length):
    result = distil(tosses(length), tosses(length))
    assert result.secret_bits and any("same file" in warning for warning in result.warnings)


def test_a_given_rate_only_shortens_the_key():
    bits = tosses(1 << 18)
    with pytest.raises(NoKey, match="too high"):
        distil(bits, noisy(bits, 0.12), min_entropy=0.8)
    with pytest.raises(NoKey, match=r"above the 5\.0% of --max-qber"):
        distil(bits, noisy(bits, 0.07), min_entropy=0.8, max_qber=0.05)
    with pytest.raises(NoKey, match="do not show that the error rate is within"):
        distil(bits[:20_000], noisy(bits[:20_000], 0.02), min_entropy=0.8, max_qber=0.03)
    assert distil(bits, noisy(bits, 0.12), min_entropy=0.8, max_qber=0.16).secret_bits > 10_000


@pytest.mark.parametrize("max_qber", [None, 0.05])
def test_bias_counts_against_a_given_rate(max_qber):
    bits = tosses(1 << 18, ones=0.73)
    result = distil(bits, noisy(bits), min_entropy=0.9, max_qber=max_qber)
    assert 0 < result.secret_bits < 98_000 - result.leaked_bits


@pytest.mark.parametrize("name", ["entangled", "biased"])
def test_real_keys_pay_nothing(data, name):
    hers, his = (read_key(path) for path in sorted((data / name).iterdir()))
    for bits in (hers, his):
        assert check_rows(Detections(Bits.from_array(bits)), "Alice", False) == ([], [])
    assert error_places.flaws_of_errors(np.flatnonzero(hers != his), len(hers)) == []


def test_independent_bits_of_any_bias_and_length_raise_no_alarm():
    rng = np.random.default_rng(1)
    for seed in range(150):
        length, ones = int(10 ** rng.uniform(2.8, 5.6)), rng.uniform(0.32, 0.68)
        bases = Bits.from_array(tosses(length, seed + 1000, rng.choice([0.5, 0.3, 0.1, 0.01])))
        rows = Detections(Bits.from_array(tosses(length, seed, ones)), bases)
        assert check_rows(rows, "Alice", own_bound=False) == ([], [])
        errors = np.flatnonzero(tosses(length, seed, 0.01))
        assert error_places.flaws_of_errors(errors, length) == []


@pytest.mark.parametrize("ones", [0.5, 0.1])
def test_a_model_errs_no_more_often_than_its_evidence_allows(monkeypatch, ones):
    """At a threshold so low that false alarms can be counted."""
    monkeypatch.setattr(evidence, "EVIDENCE_BITS", 2)
    rng, seen = np.random.default_rng(2), np.array([3, 5])
    tables = rng.binomial(seen, ones, (4000, 2))
    alarms = sum(evidence.telling_contexts(seen, table) is not None for table in tables)
    assert 0 < alarms < len(tables) / 2**2


def test_the_counts_agree_with_a_plain_loop(kernel_path):
    bits = tosses(64 * 30, ones=0.4)
    packed = Bits.from_array(bits)
    both, alone = tally.lagged(packed.words[:20], packed.words, 300)
    assert both.tolist() == [(bits[:1280] & bits[lag : lag + 1280]).sum() for lag in range(300)]
    assert alone.tolist() == [bits[lag : lag + 1280].sum() for lag in range(300)]
    values = [bits[at : at + 5] @ (1 << np.arange(5)) for at in range(64 * 29)]
    assert tally.patterns(packed.words, 5).tolist() == np.bincount(values, minlength=32).tolist()
    ones = np.flatnonzero(bits)
    assert packed.positions().tolist() == ones.tolist()
    assert packed.nth_ones(np.arange(0, len(ones), 3)).tolist() == ones[::3].tolist()
