"""A block that fails on its errors or its single photons: the figure, and the true cause."""

import re

import numpy as np
import pytest

from winnow_qkd import api

from harness import as_words, keys, wait_for, winnow
from sources import bb84, noisy, tosses

LASER = ["signal:0.55:0.7", "decoy:0.14:0.3"]
OWN_PROOF = {"min_entropy": 0.35, "max_qber": 0.05}


def link(rows, second_basis, rates):
    """With an error rate for each basis."""
    run = bb84(rows, 0.0, second_basis)
    flips = [tosses(rows, 20 + basis, rate) for basis, rate in enumerate(rates)]
    run.bits["bob"] ^= np.where(run.bases["bob"], flips[1], flips[0])
    return run


def distil(run, **options):
    return api.distil(*run.bits.values(), bases=tuple(run.bases.values()), **options)


def figure(cause, pattern=r"differ in ([\d.]+)%"):
    return float(re.search(pattern, cause)[1]) / 100


@pytest.mark.parametrize(
    ("rows", "second_basis", "rates", "flags"),
    [
        (100_000, 0.04, (0, 0.5), {}),
        (30_000, 0.04, (0, 0.5), {}),
        (100_000, 0.04, (0.03, 0.5), {}),
        (100_000, 0.96, (0.5, 0.01), {}),
        (200_000, 0.3, (0.01, 0.5), {}),
        (100_000, 0.04, (0, 0.5), {"key_basis": 0}),
        (100_000, 0.04, (0, 0.5), OWN_PROOF),
    ],
)
async def test_a_tapped_basis_is_named_and_no_more_bits_are_advised(
    sites, rows, second_basis, rates, flags
):
    link(rows, second_basis, rates).write(sites)
    for side in await sites.run_here(flags, flags):
        cause = side["error"]
        assert side["status"] == 3 and "eavesdropper" in cause and "would do" not in cause
        assert 0.25 < figure(cause, rf"differ in ([\d.]+)% of basis {rates.index(0.5)}") < 0.75


def test_the_advice_for_a_rare_basis_with_more_errors_is_enough():
    with pytest.raises(api.NoKey, match=r"of basis 1 .* too short") as refusal:
        distil(link(60_000, 0.05, (0.02, 0.12)))
    needed = int(re.search(r"about ([\d,]+) fresh", str(refusal.value))[1].replace(",", ""))
    assert distil(link(round(needed / 0.9), 0.05, (0.02, 0.12))).secret_bits > 0


@pytest.mark.parametrize(
    ("rows", "rate", "has_bases", "flags"),
    [
        (100_000, 0.25, True, {}),  # at the probe
        (100_000, 0.25, False, {}),  # at the estimate
        (100_000, 0.5, False, {}),
        (100_000, 0.97, False, {}),
        (8000, 0.07, False, {}),  # a longer block would have given key
        (100_000, 0.06, False, {"max_qber": "4%"}),
        (100_000, 0.041, True, {"max_qber": "4%", "min_entropy": "0.5"}),
    ],
)
async def test_both_sides_give_the_error_rate_and_name_eve(sites, rows, rate, has_bases, flags):
    bb84(rows, rate).write(sites) if has_bases else sites.write(*keys(rows, rate))
    for side in await sites.run_here(flags, flags):
        assert side["status"] == 3 and "eavesdropper" in side["error"]
        assert figure(side["error"]) == pytest.approx(side["error_rate"], abs=0.001)


def test_a_key_basis_with_far_more_errors_than_its_sample_is_not_too_short():
    with pytest.raises(api.NoKey, match=r"an error rate of 1\d% or more.*eavesdropper"):
        distil(link(200_000, 0.5, (0.19, 0.03)), key_basis=0)


def test_files_that_are_set_aside_name_eve_too(sites):
    sites.watch(block_bits=1 << 17)
    sites.feed(3, length=1 << 15)
    name, _ = sites.feed(length=1 << 15, rate=0.5)
    for side in sites.start_both():
        [event] = wait_for(lambda side=side: side.events("set_aside"))
        assert event["files"] == [name] and re.search(r"15% errors.*eavesdropper", event["message"])


@pytest.mark.parametrize("flags", [{}, OWN_PROOF])
async def test_split_photons_give_their_share_and_name_eve(sites, flags):
    words = as_words({"intensity": LASER, "bits": 100_000, "seed": 1})
    winnow("simulate", *sites.input.values(), *words, "--split-photons")
    for side in await sites.run_here(flags | {"intensity": LASER}, flags):
        assert side["status"] == 3 and "eavesdropper" in side["error"]
        assert figure(side["error"], r"only ([\d.]+)% of the rows") < 0.05


def test_a_laser_with_many_errors_does_not_lack_single_photons():
    with pytest.raises(api.NoKey, match=r"error rate is too high.*eavesdropper"):
        api.distil(*api.simulate_laser(200_000, LASER, misalignment=0.09, seed=1))


@pytest.mark.parametrize("key_basis", [None, 0])
@pytest.mark.parametrize("detections", [60_000, 200_000])
def test_max_qber_is_about_all_of_a_lasers_errors(detections, key_basis):
    """The limit on the errors of its single photons is above 5% here."""
    records = api.simulate_laser(detections, LASER, misalignment=0.0124, seed=1)
    run = api.distil(*records, key_basis=key_basis, **OWN_PROOF)
    rows = np.sum(run.rows if key_basis is None else run.rows[key_basis])
    assert run.phase_error_limit > 0.05
    assert 0 < 0.35 * rows - run.leaked_bits - run.secret_bits < 500


@pytest.mark.parametrize(
    ("detections", "key_basis", "max_qber"), [(6000, None, 0.05), (60_000, 0, 0.022)]
)
def test_a_laser_must_still_show_its_range(detections, key_basis, max_qber):
    records = api.simulate_laser(detections, LASER, misalignment=0.0124, seed=1)
    with pytest.raises(api.NoKey, match="do not show that the error rate is within"):
        api.distil(*records, key_basis=key_basis, min_entropy=0.35, max_qber=max_qber)


def test_a_rate_that_a_lasers_counts_contradict_gives_way_to_our_bound():
    records = api.simulate_laser(400_000, LASER, seed=1)
    run = api.distil(*records, min_entropy=0.9, max_qber=0.05)
    counts = {"mu": [0.55, 0.14], "p": [0.7, 0.3], "n": run.rows, "m": run.errors}
    ours = api.plan_counts(counts | {"key_bases": [0, 1], "leaked_bits": run.leaked_bits})
    assert 0 < run.secret_bits <= ours["secret_bits"] and "our bound" in run.warnings[0]


def test_a_given_rate_that_the_leak_uses_up_is_named():
    with pytest.raises(api.NoKey, match=r"leaves nothing of --min-entropy 0\.02"):
        api.distil(*api.simulate_laser(200_000, LASER, misalignment=0.02, seed=1), min_entropy=0.02)


def test_a_small_basis_share_is_named_where_more_bits_would_not_help():
    bits = tosses(200_000)
    with pytest.raises(api.NoKey, match="might all be in the rarer basis"):
        api.distil(bits, noisy(bits, 0.02), basis_share=0.15, **OWN_PROOF)
