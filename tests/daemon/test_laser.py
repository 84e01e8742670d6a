"""Two daemons on the records of an attenuated laser."""

import json

import numpy as np
import pytest
from laboratory import Run, hers, table

from winnow_qkd import api
from winnow_qkd.protocol.reconcile import METHODS

from harness import ROLES, Sites, as_words, wait_for, winnow

LASER = ["signal:0.55:0.7", "decoy:0.14:0.3"]


def simulate(sites, rows, *more, intensity=LASER):
    flags = as_words({"intensity": intensity, "bits": rows, "misalignment": "1.2%", "seed": 1})
    winnow("simulate", *sites.input.values(), *flags, *more)
    sites.flags["alice"]["intensity"] = intensity


def true_counts(sites):
    ours, his = (np.loadtxt(sites.input[role], "S1", delimiter=",", skiprows=1) for role in ROLES)
    match, wrong = ours[:, 2] == his[:, 2], ours[:, 1] != his[:, 1]
    kinds = [
        [match & (ours[:, 2] == b) & (ours[:, 3] == k) for k in (b"s", b"d")] for b in (b"Z", b"X")
    ]
    return np.sum(kinds, 2), np.sum(kinds & wrong, 2)


async def test_the_length_is_just_below_that_of_the_true_counts(sites, reference):
    simulate(sites, 2_000_000, "--loss", 20)
    alice, bob = await sites.run_here()
    n, m = true_counts(sites)
    theirs = reference("decoy")
    entropy = theirs.recommended([0.55, 0.14], [0.7, 0.3], n.tolist(), m.tolist(), 1e-10, (0, 1))[
        "bits"
    ]
    most = theirs.length(entropy, alice["leaked_bits"], 1e-10)
    assert 0.95 * most <= alice["secret_bits"] == bob["secret_bits"] <= most
    assert alice["sifted_bits"] == n.sum() and alice["counts"] == bob["counts"]
    assert np.sum(alice["counts"]["errors"]) + alice["sample_errors"] <= m.sum()
    assert np.all(alice["counts"]["errors"] >= 0.95 * m) and sites.equal_keys()


async def test_an_eve_who_splits_photons_leaves_no_key(sites):
    simulate(sites, 400_000, "--split-photons")
    for side in await sites.run_here():
        assert side["status"] == 3 and "too few single photons" in side["error"]
        assert side["leaked_bits"] == 0


@pytest.mark.parametrize(
    "labels", [["decoy:0.55:0.7", "signal:0.14:0.3"], ["decoy:0.55:0.3", "signal:0.14:0.7"]]
)
async def test_exchanged_labels_give_no_key(sites, labels):
    simulate(sites, 400_000)
    for side in await sites.run_here({"intensity": labels}):
        assert side["status"] == 3 and "no channel gives these counts" in side["error"]


async def test_the_advice_for_a_short_block_is_enough(make_sites):
    simulate(short := make_sites(), 12_000)
    alice, _ = await short.run_here()
    assert alice["status"] == 3 and alice["leaked_bits"] == 0
    needed = int(alice["error"].partition("about ")[2].split()[0].replace(",", ""))
    simulate(enough := make_sites(), 2 * needed)
    assert (await enough.run_here())[0]["secret_bits"] > 0


async def test_one_intensity_counts_the_pulses_that_were_sent(sites):
    simulate(sites, 200_000, "--loss", 6, intensity=["on:0.1:1"])
    alice, _ = await sites.run_here()
    several, gain = 1 - np.exp(-0.1) * 1.1, 1 - np.exp(-0.1 * 10**-0.6)
    assert 0.7 < alice["counts"]["single_photon_share"] < 1 - several / gain


def test_a_live_link_gathers_enough_by_itself(sites: Sites):
    sites.watch(intensity=LASER)
    sides = sites.start_both()
    flags = as_words({"intensity": LASER, "bits": 8000, "files": 60, "rate": 100_000})
    winnow("simulate", *sites.input.values(), *flags)
    wait_for(lambda: sides[1].events("stored"))
    for side in sides:
        side.stop()
    assert sites.equal_keys() and sides[0].summary["failed_blocks"] == 0


@pytest.mark.parametrize("method", METHODS)
def test_every_method_in_the_library(method):
    run = api.distil(*api.simulate_laser(500_000, LASER, seed=2), method=method)
    counts = {"mu": [0.55, 0.14], "p": [0.7, 0.3], "n": run.rows, "m": run.errors}
    most = api.plan_counts(counts | {"key_bases": [0, 1], "leaked_bits": run.leaked_bits})
    assert np.array_equal(run.alice, run.bob) and 0 < run.secret_bits <= most["secret_bits"]


def test_the_commands(tmp_path):
    counts = {"mu": [0.5, 0.15, 0], "p": [0.6, 0.3, 0.1], "epsilon": 1e-10, "leaked_bits": 8000}
    counts |= {
        "key_bases": [0, 1],
        "n": [[36579, 5583, 0], [36211, 5640, 1]],
        "m": [[366, 56, 0], [402, 49, 1]],
    }
    (file := tmp_path / "counts.json").write_text(json.dumps(counts))
    assert json.loads(winnow("plan", "--counts", file, "--json").stdout)["secret_bits"] == 22301
    flags = winnow("plan", "--loss", 20).stdout.partition("tell Alice:")[2].split()
    shown = winnow("demo", *flags, "--bits", 300_000).stdout
    assert "Single photons: at least" in shown and "keys are equal" in shown


async def test_detections_do_not_pass_for_pulses(sites):
    run = Run(100_000).lossless()
    run.click[500] = False
    sites.input["alice"].write_bytes(hers(run))
    sites.input["bob"].write_bytes(
        table(bit=np.where(run.click, run.his_bit, -1), basis=run.his_basis)
    )
    for side in await sites.run_here({"intensity": ["on:0.5:1"]}):
        assert side["status"] == 3 and "more than hold a photon" in side["error"]


def test_no_row_is_dropped_by_its_intensity(tmp_path):
    run, path = Run(3000), tmp_path / "alice.csv"
    level = np.array(["signal", "decoy", "vacuum"])[run.pulse % 3]
    laser = ["signal:0.5:0.6", "decoy:0.1:0.3", "vacuum:0:0.1"]
    path.write_bytes(
        table(state=np.where(level == "vacuum", "-", run.states([*"HVDA"])[0]), intensity=level)
    )
    rows = api.read_record(path, intensity=laser)._rows
    assert len(rows) == 3000 and rows.doubles == rows.levels[1]
    assert 400 < rows.bases.select(rows.doubles).count() < 600
    path.write_bytes(
        table(bit=run.bit, basis=run.basis, intensity=level, revealed=1 * (level == "vacuum"))
    )
    with pytest.raises(api.InputError, match="needs every detection"):
        api.read_record(path, intensity=laser)


def test_dark_counts_do_not_make_an_honest_link_impossible():
    laser = ["signal:0.5:0.6", "decoy:0.15:0.3", "vacuum:0:0.1"]
    assert api.distil(*api.simulate_laser(10**6, laser, loss=40, dark=2e-6, seed=1)).secret_bits > 0


@pytest.mark.parametrize("form", ["packed", "bytes"])
def test_three_files_of_bits(tmp_path, form):
    run, paths = Run(8000), [tmp_path / name for name in "abc"]
    for path, bits in zip(paths, (run.bit, run.basis, run.his_basis), strict=True):
        path.write_bytes((np.packbits(bits) if form == "packed" else np.uint8(bits)).tobytes())
    options = {
        "basis_file": paths[1],
        "intensity_file": paths[2],
        "intensity": ["1:0.5:0.5", "0:0.1:0.5"],
    }
    found = [bits.to_array() for bits in api.read_record(paths[0], **options)._rows.strings()]
    assert np.array_equal(found, [run.bit, run.basis, 1 - run.his_basis])
    paths[2].write_bytes(paths[2].read_bytes()[:-1])
    with pytest.raises(api.InputError, match="differ in length"):
        api.read_record(paths[0], **options)
