"""Each column is used, refused by name, or examined and listed as unused."""

import json

import numpy as np
import pytest
from laboratory import table

from winnow_qkd import api

from harness import ROLES, wait_for, winnow
from sources import bb84, tosses

ROWS = 30_000
RUN, ROW = bb84(ROWS), np.arange(ROWS)
SOME = tosses(ROWS, 50, 0.3)
LATE = (ROW >= 0.7 * ROWS) * 1
NOISE = np.random.default_rng(1).normal(size=ROWS)
NAMES = [first + second for first in "pqrstuvw" for second in "aeiou"]


def words(labels, values):
    return np.array(labels)[values]


def save(folder, alice=None, bob=None):
    """Both sides' tables, with these further columns."""
    for role, more in zip(ROLES, (alice, bob), strict=True):
        content = table(bit=RUN.bits[role], basis=RUN.bases[role], **more or {})
        (folder / role).write_bytes(content)
    return [folder / role for role in ROLES]


def distil(paths, alice=None, bob=None):
    sides = zip(paths, ROLES, (alice, bob), strict=True)
    return api.distil(*(api.read_record(path, side=role, **own or {}) for path, role, own in sides))


SUSPECT = {
    "amplitude": words([0.5, 0.1], SOME),
    "attenuation": words([70, 77, 99], ROW * 7919 % 10007 % 3),
    "status": SOME,
    "use": words(["secret", "shown"], SOME),
    "mark": words(["", "*"], SOME),
    "rare": tosses(ROWS, 51, 0.001),
    "every_tenth": (ROW % 10 == 0) * 1,
    "bursts": (ROW // 3000 % 2),
    "late": LATE * SOME,
    "last_part": LATE,
    "stage": words(["first", "second"], LATE),
    "block": words(["signal", "decoy"], LATE),
    "monitor": (words([0.5, 0.1], SOME) * (1 + 0.02 * NOISE)).round(5),
    "Same outcome as Bob": words(["-", "True"], SOME),
    "error": words(["", "0"], SOME),
    "attenuation_dB": words([70.5, 73.5], SOME),
    "rate": words([0.5, 0.1], SOME),
    "dac": words([2048, 2100], SOME),
    "volts": (words([3.2, 1.1], SOME) + 0.02 * NOISE).round(2),
    "code": 4 * (SOME + LATE * SOME) + 2 * RUN.bases["alice"] + RUN.bits["alice"],
    "frame_type": words(["data", "pe"], LATE),
    "file": words(["key_1", "test_1"], LATE),
    "test_index": np.where(SOME, np.cumsum(SOME), -1),
    "check_no": (1 - LATE) * (ROW + 1),
    "revealed_at": np.where(SOME, (0.37 * ROW).astype(str), ""),
    "key_index": np.where(SOME, -1, np.cumsum(1 - SOME)),
    "known_to_eve": SOME,
}
HARMLESS = {
    "time_s": np.cumsum(np.abs(NOISE) + 1e-3).round(6),
    "timestamp": words(
        ["2026-03-01 10:00", "2026-03-01 10:01", "2026-03-01 10:02"], ROW * 3 // ROWS
    ),
    "id": ROW + 1,
    "run": LATE,
    "frame": ROW // 64,
    "n": ROW * 3 // ROWS,
    "place": ROW % 8,
    "operator": words(["day shift", "night shift"], LATE),
    "path": np.full(ROWS, "a folder with a name of more than thirty-two letters/1"),
    "temperature": (21 + 0.1 * NOISE).round(1),
    "wavelength": (1550.1 + 0.03 * NOISE).round(1),
    "drift": 40 + np.abs(ROW // 500 % 12 - 6),
    "counts": (1000 + 30 * NOISE).astype(int),
    "power_mW": (1 + 0.03 * NOISE).round(2),
    "dt": NOISE.round().astype(int),
    "fine": ROW * 7919 % 10007 % 16,
    "singles": words([512, 480, 505], ROW * 3 // ROWS),
    "iteration": LATE,
    "sample": ROW % 1000,
    "humidity": np.where(ROW % 100, "", (40 + NOISE).round().astype(str)),
    "eve_basis": SOME,
    "fine_time": ROW * 7919 % 10007 % 8,
    "satellites": 7 + ROW // 2000 * 7919 % 10007 % 4,
    "notes": words(["", "realigned"], (ROW % 4000 == 17) * 1),
    "remark": words(["", "realigned"], (ROW == 7) * 1),
    "angle": words([0, 45], RUN.bases["alice"]),
    "diode": 1 + 2 * RUN.bases["alice"] + RUN.bits["alice"],
    "outcome_of_sifting": words(["mismatch", "sifted"], RUN.matching * 1),
}


@pytest.mark.parametrize("name", SUSPECT)
def test_a_column_that_may_bear_on_secrecy_is_refused_by_name(tmp_path, name):
    path, _ = save(tmp_path, {name: SUSPECT[name]})
    with pytest.raises(api.InputError, match=rf"column 3 \({name}\).*--ignore-column"):
        api.read_record(path, side="alice")
    record = api.read_record(path, side="alice", ignore_column=name)
    assert (len(record), record.unused_columns) == (ROWS, (f"3 ({name})",))


@pytest.mark.parametrize("name", HARMLESS)
def test_a_harmless_column_is_listed_and_needs_no_option(tmp_path, name):
    record = api.read_record(save(tmp_path, {name: HARMLESS[name]})[0], side="alice")
    assert (len(record), record.unused_columns) == (ROWS, (f"3 ({name})",))


@pytest.mark.parametrize("name", ["run", "frame"])
def test_bits_without_bases_are_found_beside_a_count_of_runs(tmp_path, name):
    (path := tmp_path / "table").write_bytes(table(**{name: LATE, "bit": RUN.bits["alice"]}))
    assert "column 2 (bit)" in api.read_record(path).form


@pytest.mark.parametrize("form", ["npz", "json", "sideways", "folder"])
def test_every_form_of_table_is_examined_to_its_end(tmp_path, form):
    columns = {"bit": RUN.bits["alice"], "basis": RUN.bases["alice"], "pe": LATE * SOME}
    path = tmp_path / "record"
    if form == "npz":
        np.savez(path := tmp_path / "record.npz", **columns)
    elif form == "json":
        path.write_text(json.dumps({name: values.tolist() for name, values in columns.items()}))
    elif form == "sideways":
        path.write_text("".join(f"{k},{','.join(map(str, v))}\n" for k, v in columns.items()))
    else:
        path.mkdir()
        (path / "1").write_bytes(table(",", LATE == 0, **columns))
        (path / "2").write_bytes(table(",", LATE == 1, **columns))
    with pytest.raises(api.InputError, match=r"3 \(pe\)"):
        api.read_record(path)


@pytest.mark.parametrize(
    ("name", "cells", "options"),
    [
        ("status", words(["key", "test"], LATE * SOME), {}),
        ("revealed_bit", np.where(LATE * SOME, RUN.bits["alice"].astype(str), ""), {}),
        ("use", words(["secret", "shown"], LATE * SOME), {"leave_out": "use=shown"}),
        ("keep", 1 - LATE * SOME, {"leave_out": "keep=0"}),
        ("part", np.where(LATE * SOME, 99, ROW % 50), {"leave_out": "part=99"}),
        ("who", np.where(LATE * SOME, "test", words(NAMES, ROW // 300 % len(NAMES))), {}),
    ],
)
def test_public_rows_are_left_out_wherever_they_begin(tmp_path, name, cells, options):
    result = distil(save(tmp_path, {name: cells}), options)
    assert result.sifted_bits == (RUN.matching & (LATE * SOME == 0)).sum()


def test_a_derived_column_stays_so_when_labels_take_effect_late_in_a_long_file(tmp_path):
    padded = words(["key" + 80 * " ", "test"], LATE)
    path, _ = save(tmp_path, {"status": padded, "diode": HARMLESS["diode"]})
    assert api.read_record(path).left_out == {"public": LATE.sum()}


def test_a_note_may_stand_in_a_row_that_is_left_out(tmp_path):
    path, _ = save(tmp_path, {"valid": 1 - LATE, "note": words(["", "warm"], (ROW == 29_000) * 1)})
    assert api.read_record(path).unused_columns == ("4 (note)",)


def test_a_label_that_is_mistyped_leaves_the_column_refused(tmp_path):
    path, _ = save(tmp_path, {"use": SUSPECT["use"]})
    with pytest.raises(api.InputError, match=r"3 \(use\)"):
        api.read_record(path, leave_out="use=shwon")


def test_rows_that_are_not_kept_count_as_public_and_keep_their_errors(tmp_path):
    plain = distil(save(tmp_path))
    flagged = distil(save(tmp_path, bob={"keep": 1 - SOME}))
    public = (RUN.matching & (SOME == 1)).sum()
    assert flagged.secret_bits < plain.secret_bits - 0.85 * public
    errors = RUN.bits["alice"] != RUN.bits["bob"]
    assert distil(save(tmp_path, bob={"keep": 1 - errors})).error_rate > 0.005


@pytest.mark.parametrize("name", ["match", "sifted"])
def test_a_flag_that_only_repeats_the_sifting_costs_nothing(tmp_path, name):
    assert not distil(save(tmp_path, {name: RUN.matching * 1})).warnings


@pytest.mark.parametrize("name", ["bob_bit", "heard"])
def test_bits_that_the_other_side_has_told_count_as_public(tmp_path, name):
    plain = distil(save(tmp_path))
    told = np.where(RUN.matching & (SOME == 1), RUN.bits["bob"].astype(str), "")
    result = distil(save(tmp_path, {name: told}), {"column": "bit"})
    assert result.secret_bits < plain.secret_bits - 0.85 * (RUN.matching & (SOME == 1)).sum()


def test_pulse_numbers_may_begin_again_in_each_frame_if_they_skip_none(tmp_path):
    framed = {"frame": ROW // 1000, "slot": ROW % 1000}
    assert distil(save(tmp_path, framed, framed)).sifted_bits == RUN.matching.sum()
    with pytest.raises(api.InputError, match=r"do not rise.*row 1,001"):
        distil(save(tmp_path, {"slot": 2 * (ROW % 1000)}))


@pytest.mark.parametrize("name", ["basis", "revealed", "intensity", "nowhere"])
def test_a_known_meaning_cannot_be_ignored(tmp_path, name):
    path, _ = save(tmp_path, {"revealed": SOME, "intensity": words(["signal", "decoy"], SOME)})
    with pytest.raises(api.InputError, match="--ignore-column"):
        api.read_record(path, ignore_column=name)


def test_rows_are_left_out_as_asked_or_the_option_is_refused(tmp_path):
    path, _ = save(tmp_path, {"pulse": ROW, "eve_present": SOME})
    assert len(api.read_record(path, leave_out="eve_present=1")) == ROWS - SOME.sum()
    with pytest.raises(api.InputError, match="--leave-out cannot be given"):
        api.read_record(path, leave_out="pulse=5")


def test_a_second_setting_is_not_taken_for_the_other_sides_bases(tmp_path):
    path, _ = save(tmp_path, {"setting": SOME, "basis of the peer": RUN.bases["bob"]})
    with pytest.raises(api.InputError, match=r"column 3 \(setting\) changes"):
        api.read_record(path, basis_column="basis")


def test_a_list_of_public_places_is_not_passed_over(tmp_path):
    arrays = {"bits": RUN.bits["alice"], "test_indices": np.flatnonzero(SOME)}
    np.savez(path := tmp_path / "run.npz", **arrays)
    with pytest.raises(api.InputError, match="test_indices"):
        api.read_record(path)
    np.savez(path, bits=RUN.bits["alice"], bases=RUN.bases["alice"][1:])
    with pytest.raises(api.InputError, match="differ in length"):
        api.read_record(path)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("bases", np.packbits(RUN.bases["alice"])),
        ("bases", tosses(4 * ROWS, 52, 0.1)),
        ("amplitude", words([0.5, 0.1], tosses(4 * ROWS, 52, 0.3))),
        ("pe_indices", np.flatnonzero(SOME)),
    ],
)
def test_an_array_of_another_length_is_not_passed_over(tmp_path, name, values):
    np.savez(path := tmp_path / "run.npz", bits=RUN.bits["alice"], **{name: values})
    with pytest.raises(api.InputError, match=rf"\({name}\).*--ignore-column 2"):
        api.read_record(path)
    assert len(api.read_record(path, ignore_column=2)) == ROWS


def test_sifted_bits_may_lie_beside_even_raw_bases(tmp_path):
    sifted = RUN.bits["alice"][RUN.matching]
    np.savez(path := tmp_path / "run.npz", key=sifted, bases=RUN.bases["alice"])
    assert api.read_record(path).unused_columns == ("2 (bases)",)


def save_in_parts(folder, role, name, labels):
    """A file for each label, with a column that is constant in each."""
    folder.mkdir(exist_ok=True)
    columns = {"bit": RUN.bits[role], "basis": RUN.bases[role]}
    for number, label in enumerate(labels):
        rows = ROW * len(labels) // ROWS == number
        content = table(",", rows, **columns, **{name: np.full(ROWS, label)})
        (folder / f"{number}.csv").write_bytes(content)
    return folder


@pytest.mark.parametrize(
    ("name", "labels", "is_refused"),
    [
        ("hwp", [0, 0, 22.5], True),
        ("offen", [1, 0, 0], True),
        ("offen", [0, 0, 1], True),
        ("stage", ["calibration", "qkd"], True),
        ("k", [3, 5, 3], True),
        ("k", [0, 1, 2], False),
        ("run", [7, 3, 7], False),
        ("snr", [12.3, 9.8, 14.0, 11.1], False),
        ("t0", [1_700_000_000, 1_700_000_060], False),
    ],
)
def test_a_folder_is_examined_as_one_table(tmp_path, name, labels, is_refused):
    folder = save_in_parts(tmp_path / "run", "alice", name, labels)
    if is_refused:
        with pytest.raises(api.InputError, match=f"file to file.*--ignore-column {name}"):
            api.read_record(folder)
    assert len(api.read_record(folder, ignore_column=name if is_refused else None)) == ROWS


def test_a_watched_folder_is_examined_as_one_table(sites):
    for role in ROLES:
        sites.input[role] = save_in_parts(sites.folder / f"{role}-in", role, "aux", [0, 0, 1])
    alice, _ = sites.start_both()
    wait_for(lambda: "2.csv: column 'aux' differs from file to file" in alice.log)


def test_a_file_whose_rows_are_all_left_out_is_not_called_empty(tmp_path):
    with pytest.raises(api.InputError, match="all its 30,000 rows are marked as public"):
        api.read_record(save(tmp_path, {"title": np.full(ROWS, "test")})[0])


def test_one_column_of_a_table_is_no_key_while_another_is_unknown(tmp_path):
    paths = [tmp_path / role for role in ROLES]
    for path, role in zip(paths, ROLES, strict=True):
        path.write_bytes(table(out=RUN.bits[role], s=RUN.bases[role]))
    bits = [api.read_key(path, column="out") for path in paths]
    with pytest.raises(api.InputError, match=r"2 \(s\) may hold bases"):
        api.distil(*bits)
    bases = tuple(api.read_key(path, column="s") for path in paths)
    assert api.distil(*bits, bases=bases).secret_bits


def test_one_intensity_is_stated_only_for_a_record_with_one(tmp_path):
    path, _ = save(tmp_path, {"intensity": words(["a", "b"], LATE)})
    with pytest.raises(api.InputError, match="only one intensity was stated"):
        api.read_record(path, intensity=["a:0.1:1"])
    path, _ = save(tmp_path, {"photon_number": 1 + SOME, "intensity": np.full(ROWS, 0.1)})
    assert len(api.read_record(path, intensity=["a:0.1:1"])) == ROWS


@pytest.mark.parametrize(
    ("alice", "bob", "cause"),
    [
        ({"mu": np.full(ROWS, 0.5)}, {}, "pulses of 0.5 photons"),
        ({}, {"intensity": words(["signal", "decoy"], SOME)}, "several intensities"),
    ],
)
def test_what_is_stated_of_a_laser_must_fit_either_record(tmp_path, alice, bob, cause):
    pulses = {"pulse": 100 * ROW}
    with pytest.raises(api.NoKey, match=cause):
        distil(save(tmp_path, alice | pulses, bob | pulses), {"intensity": ["on:0.1:1"]})


def test_photon_numbers_beside_the_labels_must_fit_what_is_stated(tmp_path):
    laser = {"intensity": words(["signal", "decoy"], SOME), "mu": words([0.9, 0.27], SOME)}
    options = {"intensity": ["signal:0.5:0.7", "decoy:0.15:0.3"], "intensity_column": "intensity"}
    with pytest.raises(api.NoKey, match=r"pulses of 0\.27 photons"):
        distil(save(tmp_path, laser), options)


def test_the_other_sides_columns_need_no_names(tmp_path):
    columns = [both[role] for role in ROLES for both in (RUN.bits, RUN.bases)]
    np.savetxt(path := tmp_path / "run", np.transpose(columns), "%d")
    options = [{"column": 1, "basis_column": 2}, {"column": 3, "basis_column": 4}]
    assert distil([path, path], *options).sifted_bits == RUN.matching.sum()


async def test_the_summary_lists_the_unused_columns_and_the_rows_left_out(sites):
    sites.input = dict(zip(ROLES, save(sites.folder, {"run": LATE, "test": SOME}), strict=True))
    alice, bob = await sites.run_here()
    assert (alice["unused_columns"], alice["left_out"]) == (["3 (run)"], {"public": SOME.sum()})
    assert (bob["unused_columns"], bob["left_out"]) == ([], {"unmatched": SOME.sum()})


def test_the_demo_ignores_a_column_that_only_one_side_has(tmp_path):
    paths = save(tmp_path, bob={"status": SOME})
    assert "(status)" in winnow("demo", *paths, status=2).stderr
    assert (
        "unused columns: 3 (status)" in winnow("demo", *paths, "--ignore-column", "status").stdout
    )
    assert (
        "no column 'state'" in winnow("inspect", *paths, "--ignore-column=state", status=2).stderr
    )
