"""Rows that are left out, or that Eve lets through, must not follow a bit, basis or intensity."""

import json

import numpy as np
import pytest
from laboratory import table

from winnow_qkd import api
from winnow_qkd.daemon.intake import spool
from winnow_qkd.protocol.check import periods
from winnow_qkd.theory.bounds import decoy
from winnow_qkd.theory.length import Counts, Intensity

from harness import ROLES, winnow
from sources import bb84, tosses

LASER = ["signal:0.5:0.7", "decoy:0.12:0.3"]


def columns(run, role, **more):
    return {"bit": run.bits[role], "basis": run.bases[role], **more}


def only(rows, columns):
    """These rows, with their pulses' numbers."""
    return {"pulse": np.flatnonzero(rows)} | {name: all[rows] for name, all in columns.items()}


def distil(folder, alice, bob, **options):
    for role, arrays in zip(ROLES, (alice, bob), strict=True):
        np.savez(folder / role, **arrays)
    return api.distil(
        api.read_record(folder / "alice.npz", side="alice", **options),
        api.read_record(folder / "bob.npz", side="bob"),
    )


def blinded(rows=30_000):
    """Eve resends bright pulses, which fire both of Bob's detectors in the other basis."""
    run, his_bases = bb84(rows), tosses(rows, 70)
    double = his_bases != run.bases["bob"]
    run.bases["bob"] = his_bases
    return run, double


@pytest.mark.parametrize(
    "names",
    [("double", "valid"), ("valid", "double"), ("discard", "double"), ("word", "no basis")],
)
def test_a_double_click_stays_whatever_else_is_said_of_it(tmp_path, names):
    run, double = blinded()
    forms = {
        "double": {"double_click": double},
        "valid": {"valid": ~double},
        "discard": {"discard": double},
        "word": {"bit": np.where(double, "double", run.bits["bob"].astype(str))},
        "no basis": {"basis": np.where(double, "", run.bases["bob"].astype(str))},
    }
    with pytest.raises(api.NoKey, match=r"differ in 2\d"):
        distil(
            tmp_path, columns(run, "alice"), columns(run, "bob") | forms[names[0]] | forms[names[1]]
        )


@pytest.mark.parametrize("names", ["both_fired", "multiplicity", "d0 d1"])
def test_double_clicks_are_known_in_other_forms(tmp_path, names):
    run, double = blinded()
    bits = run.bits["bob"]
    marks = {
        "both_fired": double,
        "multiplicity": 1 + double,
        "d0": double | (bits == 0),
        "d1": double | (bits == 1),
    }
    his = columns(run, "bob", bit=np.where(double, -1, bits.astype(int)))
    with pytest.raises(api.NoKey, match=r"differ in 2\d"):
        distil(tmp_path, columns(run, "alice"), his | {name: marks[name] for name in names.split()})


@pytest.mark.parametrize(
    ("name", "labels"), [("dc", [0, 1]), ("why", ["", "two clicks"]), ("single_click", [1, 0])]
)
def test_a_column_that_tells_why_rows_are_invalid_needs_a_meaning(tmp_path, name, labels):
    run, double = blinded()
    his = columns(run, "bob", valid=~double, **{name: np.array(labels)[1 * double]})
    with pytest.raises(api.InputError, match=rf"\({name}\).*`double`"):
        distil(tmp_path, columns(run, "alice"), his)


@pytest.mark.parametrize("labels", [[1, 2], ["single", "coincidence"], ["OK", "DC"]])
def test_a_column_that_tells_why_rows_have_no_bit_needs_a_meaning(tmp_path, labels):
    run, double = blinded()
    bits = np.where(double, -1, run.bits["bob"].astype(int))
    his = columns(run, "bob", bit=bits, event=np.array(labels)[1 * double])
    with pytest.raises(api.InputError, match=r"\(event\).*`double`"):
        distil(tmp_path, columns(run, "alice"), his)


def test_double_clicks_are_not_dropped_by_the_other_side_or_by_an_option(tmp_path):
    run, double = blinded()
    with pytest.raises(api.NoKey, match="double clicks are missing"):
        distil(tmp_path, columns(run, "alice", valid=~double), columns(run, "bob", double=double))
    with pytest.raises(api.InputError, match="double click"):
        api.read_record(tmp_path / "bob.npz", lost="double")


@pytest.mark.parametrize(
    "how", ["alice flags", "bob flags", "both flag", "bob omits", "alice omits"]
)
def test_the_errors_of_one_basis_cannot_be_left_out(tmp_path, how):
    """Eve measures every pulse in basis 0, so only basis 1 shows her."""
    run = bb84(40_000)
    run.bits["bob"] = np.where(run.bases["bob"], tosses(40_000, 71), run.bits["bob"])
    good = ~(run.matching & (run.bases["bob"] == 1) & (run.bits["alice"] != run.bits["bob"]))
    sides = [columns(run, role) for role in ROLES]
    for number, role in enumerate(ROLES):
        if how in (f"{role} flags", "both flag"):
            sides[number]["valid"] = good
        if how == f"{role} omits":
            sides[number] = only(good, sides[number])
    with pytest.raises(api.WinnowError, match="depends on their basis"):
        distil(tmp_path, *sides)


def test_all_errors_cannot_be_flagged_away(tmp_path):
    run = bb84(40_000, rate=0.2)
    wrong = run.matching & (run.bits["alice"] != run.bits["bob"])
    sides = columns(run, "alice"), columns(run, "bob", discard=wrong)
    with pytest.raises(api.NoKey, match="no errors at all"):
        distil(tmp_path, *(only(run.matching, side) for side in sides))


@pytest.mark.parametrize("among", ["all rows", "sifted rows"])
def test_most_errors_cannot_be_flagged_away(tmp_path, among):
    run = bb84(80_000, rate=0.15)
    hidden = (run.bits["alice"] != run.bits["bob"]) & (tosses(80_000, 90, 0.9) == 1)
    hidden &= run.matching | (among == "all rows")
    his = columns(run, "bob", valid=~hidden, revealed=tosses(80_000, 96, 0.002))
    with pytest.raises(api.NoKey, match="whether the bases match"):
        distil(tmp_path, columns(run, "alice", valid=tosses(80_000, 97, 0.998)), his)


@pytest.mark.parametrize("drawn_by", ROLES)
def test_a_sample_of_the_sifted_rows_is_not_taken_for_hidden_errors(tmp_path, drawn_by):
    run = bb84(80_000)
    sides = {role: columns(run, role) for role in ROLES}
    sides["bob"]["valid"] = tosses(80_000, 91, 0.9)
    sides[drawn_by]["revealed"] = run.matching & (tosses(80_000, 92, 0.3) == 1)
    assert not distil(tmp_path, *sides.values()).warnings


def test_a_flag_that_follows_the_bit_is_charged(tmp_path):
    run = bb84(100_000)
    public = np.where(run.bits["bob"], tosses(100_000, 72, 0.1), tosses(100_000, 73, 0.2))
    result = distil(tmp_path, columns(run, "alice"), columns(run, "bob", revealed=public))
    assert any("depends on their bit" in warning for warning in result.warnings)


@pytest.mark.parametrize("second_basis", [0.5, 0.2])
def test_honest_reasons_cost_nothing(tmp_path, second_basis):
    """Loss with a filler, a sample at random, and a side that has sifted its own record."""
    run = bb84(100_000, second_basis=second_basis)
    click, test = tosses(100_000, 74, 0.7), tosses(100_000, 75, 0.1)
    filled = {name: values * click for name, values in columns(run, "bob").items()}
    alice = columns(run, "alice", test=test)
    for bob in (filled | {"click": click}, only(run.matching, columns(run, "bob"))):
        assert not distil(tmp_path, alice, bob).warnings


def looped(period, rows=30_000, spacing=10, what=("bits", "bases")):
    pulses = np.cumsum(np.random.default_rng(period).geometric(1 / spacing, rows))
    patterns = {name: tosses(period, seed)[pulses % period] for seed, name in enumerate(what)}
    run = bb84(rows, **patterns)
    return [columns(run, role, pulse=pulses) for role in ROLES]


@pytest.mark.parametrize("spacing", [2, 100, 10_000])
@pytest.mark.parametrize("period", [127, 1024, 1531, 32_767, 1 << 16])
def test_a_loop_shows_in_the_numbers_of_the_pulses(tmp_path, period, spacing):
    what = [("bits",), ("bases",), ("bits", "bases")][(period + spacing) % 3]
    with pytest.raises(api.NoKey, match="pulse"):
        distil(tmp_path, *looped(period, 100_000, spacing, what))


CLOCKS = {
    "tick": lambda pulses: pulses,
    "time_ps": lambda pulses: 1250 * pulses + 300,
    "place": lambda pulses: pulses % 1000,
}


def with_clock(name, period):
    sides = looped(period)
    for side in sides:
        side[name] = CLOCKS[name](side.pop("pulse"))
    return sides


@pytest.mark.parametrize("name", CLOCKS)
def test_a_loop_shows_in_any_clock_or_counter(tmp_path, name):
    with pytest.raises(api.NoKey, match="pulse"):
        distil(tmp_path, *with_clock(name, 1024))
    assert not distil(tmp_path, *with_clock(name, 400_000)).warnings


@pytest.mark.parametrize("first_place", [0, 1])
def test_places_in_a_frame_give_the_pulses_true_distances(first_place):
    pulses = np.cumsum(np.random.default_rng(1).geometric(0.1, 30_000))
    places = pulses % 1000 + first_place
    offsets = (periods.pulses_by_counter(places) - pulses)[places > 0]
    assert np.ptp(offsets) == 0


def test_faulty_cells_do_not_spoil_a_clock(tmp_path):
    sides = with_clock("time_ps", 1024)
    for side in sides:
        side["time_ps"] = side["time_ps"].astype(str)
        side["time_ps"][[100, 5000]] = ""
    with pytest.raises(api.NoKey, match="pulse"):
        distil(tmp_path, *sides)


@pytest.mark.parametrize("period_ps", [1000, 13_158])
def test_time_tags_that_tell_the_detector_are_no_flaw_of_the_source(tmp_path, period_ps):
    run, rng = bb84(60_000), np.random.default_rng(5)
    times = period_ps * np.cumsum(rng.geometric(0.1, 60_000)) + 300 * run.bits["bob"].astype(int)
    his = columns(run, "bob", time_ps=times + rng.normal(0, 40, 60_000).astype(int))
    assert not distil(tmp_path, columns(run, "alice"), his).warnings


async def test_the_daemons_keep_a_clock_with_rows_that_wait_on_the_disk(sites, monkeypatch):
    monkeypatch.setattr(spool, "IN_MEMORY_BYTES", -1)
    for role, side in zip(ROLES, with_clock("time_ps", 1024), strict=True):
        lost = np.arange(30_000) % 10 == 3
        sites.input[role].write_bytes(table(**side, lost=lost))
    for side in await sites.run_here():
        assert (side["status"], side["sample_bits"]) == (3, 0) and "pulse" in side["error"]


@pytest.mark.parametrize("bob_lacks_some", [False, True])
async def test_the_daemons_check_by_pulse_number(sites, bob_lacks_some):
    alice, bob = looped(1000)
    sites.input["alice"].write_bytes(table(**alice))
    sites.input["bob"].write_bytes(table(",", np.arange(30_000) % 100 >= bob_lacks_some, **bob))
    for side in await sites.run_here():
        assert (side["status"], side["sample_bits"]) == (3, 0) and "pulse" in side["error"]


@pytest.mark.parametrize("period", [32, 37, 1000])
def test_markers_are_judged_among_the_rows_that_eve_lets_through(tmp_path, period):
    marker = np.arange(640_000) % period < max(1, period // 32)
    run = bb84(len(marker), bases=tosses(len(marker), 76) * ~marker)
    click = marker | (tosses(len(marker), 77, 0.016) == 1)
    with pytest.raises(api.NoKey, match="Alice's bases can be guessed"):
        distil(tmp_path, columns(run, "alice"), only(click, columns(run, "bob")))


def test_compare_checks_the_rows_before_it_selects_them(tmp_path):
    for role, side in zip(ROLES, looped(1024), strict=True):
        (tmp_path / role).write_bytes(table(**side))
    shown = winnow("compare", *(tmp_path / role for role in ROLES), "--method=winnow", status=3)
    assert "can be guessed" in shown.stdout


class Pulses:
    """Every pulse of a laser, and which of them Bob detects."""

    def __init__(self, weak=None, arrives=0.3, count=1_000_000, weak_share=0.3):
        self.run = bb84(count)
        self.weak = tosses(count, 78, weak_share) if weak is None else weak
        photons = np.random.default_rng(79).poisson(np.where(self.weak, 0.12, 0.5))
        self.click = np.random.default_rng(80).random(count) > (1 - arrives) ** photons
        self.alice = columns(self.run, "alice", intensity=np.where(self.weak, b"decoy", b"signal"))
        self.bob = columns(self.run, "bob")


@pytest.fixture(scope="module")
def laser():
    return Pulses()


@pytest.mark.parametrize("how", ["alice omits", "bob omits", "bob flags", "both flag", "untested"])
def test_signals_cannot_be_left_out(tmp_path, laser, how):
    good = (laser.weak == 1) | (tosses(len(laser.weak), 81, 0.9) == 1)
    alice = laser.alice | ({"valid": good} if how == "both flag" else {})
    if how == "untested":  # a flag of her own is no test of his
        alice["valid"] = np.arange(len(good)) != 5
    bob = laser.bob | ({} if "omits" in how else {"valid": good})
    if how != "untested":  # a record of every pulse cannot tell his flag from loss
        alice = only(laser.click & (good | (how != "alice omits")), alice)
    bob = only(laser.click & (good | (how != "bob omits")), bob)
    with pytest.raises(api.NoKey, match="intensity"):
        distil(tmp_path, alice, bob, intensity=LASER)


@pytest.mark.parametrize("vacuum", [False, True])
@pytest.mark.parametrize("alice_lists", ["every pulse", "the same rows"])
def test_signals_that_no_record_misses_show_in_the_counts(tmp_path, laser, alice_lists, vacuum):
    sent = ~(vacuum & (tosses(len(laser.weak), 89, 0.1) == 1))
    alice = laser.alice | {"intensity": np.where(sent, laser.alice["intensity"], b"vacuum")}
    stated = ["signal:0.5:0.63", "decoy:0.12:0.27", "vacuum:0:0.1"] if vacuum else LASER
    kept = laser.click & sent & ((laser.weak == 1) | (tosses(len(sent), 81, 0.74) == 1))
    if alice_lists == "the same rows":
        alice = only(kept, alice)
    with pytest.raises(api.NoKey, match="fewer detections than the weaker ones imply"):
        distil(tmp_path, alice, only(kept, laser.bob), intensity=stated)


def test_a_laser_needs_the_bases_of_both_sides(tmp_path, laser):
    bob = only(laser.click, {"bit": laser.bob["bit"]})
    with pytest.raises(api.InputError, match="Bob's input has no bases, and --intensity needs"):
        distil(tmp_path, only(laser.click, laser.alice), bob, intensity=LASER)


def test_a_laser_may_lose_rows_at_random_or_in_a_gap(tmp_path, laser):
    pulse = np.arange(len(laser.weak))
    alice = only(laser.click & (abs(pulse - 500_000) > 20_000), laser.alice)
    bob = only(laser.click, laser.bob | {"revealed": tosses(len(pulse), 82, 0.1)})
    assert not distil(tmp_path, alice, bob, intensity=LASER).warnings


def test_alice_may_sift_her_own_record_of_a_laser_or_lose_packets_of_it(tmp_path, laser):
    packets = tosses(len(laser.weak) // 400, 93, 0.98).repeat(400) == 1
    bob = only(laser.click, laser.bob)
    whole = distil(tmp_path, only(laser.click, laser.alice), bob, intensity=LASER)
    for rows in (laser.run.matching, packets):
        result = distil(tmp_path, only(laser.click & rows, laser.alice), bob, intensity=LASER)
        assert result.secret_bits > 0.7 * whole.secret_bits


def test_a_time_gate_that_takes_a_few_dark_counts_is_charged_and_not_refused(tmp_path, laser):
    sent = tosses(len(laser.weak), 89, 0.1) == 0
    click = np.where(sent, laser.click, tosses(len(sent), 94, 0.0006) == 1)
    alice = laser.alice | {"intensity": np.where(sent, laser.alice["intensity"], b"vacuum")}
    bob = laser.bob | {"valid": sent | (tosses(len(sent), 95) == 1)}
    stated = ["signal:0.5:0.63", "decoy:0.12:0.27", "vacuum:0:0.1"]
    [charge] = distil(tmp_path, only(click, alice), only(click, bob), intensity=stated).warnings
    assert "depends on their intensity" in charge


def test_pulses_without_a_state_may_be_lost_more_often(tmp_path, laser):
    level = np.where(tosses(len(laser.weak), 89, 0.1), b"vacuum", laser.alice["intensity"])
    sent = level != b"vacuum"
    alice = laser.alice | {
        "intensity": level,
        "bit": np.where(sent, laser.alice["bit"], np.int8(-1)),
    }
    stated = ["signal:0.5:0.63", "decoy:0.12:0.27", "vacuum:0:0.1"]
    assert not distil(
        tmp_path, alice, only(laser.click & sent, laser.bob), intensity=stated
    ).warnings


def test_a_record_of_every_pulse_shows_the_true_chances(tmp_path, laser):
    records = tmp_path, laser.alice, only(laser.click, laser.bob)
    with pytest.raises(api.NoKey, match=r"shares 0\.70\d, 0\.29\d.*chances 0\.75, 0\.25"):
        distil(*records, intensity=["signal:0.5:0.75", "decoy:0.12:0.25"])
    nearly = distil(*records, intensity=["signal:0.5:0.71", "decoy:0.12:0.29"])
    sent = Intensity(0.5, 0.5, 1 - laser.weak.mean()), Intensity(0.12, 0.12, laser.weak.mean())
    counts = Counts(0, 0, 1, 0, rows=nearly.rows, errors=nearly.errors, intensities=sent)
    true_singles = sum(decoy.least_steps(counts, 1e-10).singles)
    assert nearly.single_photon_bits == pytest.approx(true_singles, abs=2)


@pytest.mark.parametrize("every_pulse", [False, True])
@pytest.mark.parametrize("period", [64, 100, 997])
def test_fixed_slots_of_decoys_are_never_free(tmp_path, period, every_pulse):
    slots = np.arange(1_000_000) % period < max(1, period // 100)
    link = Pulses(weak=tosses(len(slots), 83, 0.293) | slots)
    link.click |= slots & (tosses(len(slots), 84, 0.1) == 1)  # Eve favours them
    alice = link.alice if every_pulse else only(link.click, link.alice)
    with pytest.raises(api.NoKey, match="intensities can be guessed"):
        distil(tmp_path, alice, only(link.click, link.bob), intensity=LASER)


def test_a_fading_link_is_not_taken_for_a_faulty_source(tmp_path):
    link = Pulses(count=2_000_000)
    late = np.arange(len(link.weak)) >= 1_500_000
    dark = late & (tosses(len(late), 85, 0.004) == 1)  # these follow no intensity
    click = (link.click & (~late | (tosses(len(late), 86, 0.02) == 1))) | dark
    link.bob["bit"] = np.where(dark, tosses(len(late), 87), link.bob["bit"])
    sides = only(click, link.alice), only(click, link.bob)
    assert not distil(tmp_path, *sides, intensity=LASER).warnings


def test_intensities_that_are_switched_slowly_are_refused(tmp_path):
    link = Pulses(weak=np.repeat(tosses(200, 88, 0.3), 5000))
    with pytest.raises(api.NoKey, match="intensities"):
        distil(tmp_path, only(link.click, link.alice), only(link.click, link.bob), intensity=LASER)


@pytest.mark.parametrize("number", range(13))
def test_the_independent_slips(tmp_path, reference, number):
    slips = reference("slips")
    folder, facts = slips.make(slips.CASES[number], tmp_path, seed=1)
    stated = facts["options"]["alice"][1::2]
    try:
        bits = api.distil(
            api.read_record(folder / "alice.csv", side="alice", intensity=stated),
            api.read_record(folder / "bob.csv", side="bob"),
        ).secret_bits
    except api.WinnowError:
        bits = 0
    assert facts["least_secret_bits"] <= bits <= facts["most_secret_bits"], json.dumps(facts)
