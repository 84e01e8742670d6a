"""A column that bears on secrecy is used, or refused by name."""

import numpy as np
import pytest

from winnow_qkd import api
from winnow_qkd.records import Reading, from_values, read_key

from harness import ROLES, as_text
from sources import bb84, noisy, tosses, write_table

BITS, BASES = tosses(400), tosses(400, 1)
LETTERS = np.array(["Z", "X"])[BASES]


def read(tmp_path, header, *columns, **options):
    write_table(tmp_path / "table", header, *columns)
    return read_key(tmp_path / "table", Reading(**options))


@pytest.mark.parametrize(
    ("header", "bases"),
    [("bit,basis", BASES), ("key,TxBases", LETTERS), ("bit,setting", LETTERS), ("", LETTERS)],
)
def test_bases_are_found_by_name_or_by_label(tmp_path, header, bases):
    rows = read(tmp_path, header, BITS, bases)
    assert (rows.bits, rows.bases) == (from_values(BITS), from_values(BASES))


def test_of_several_columns_of_bases_each_side_takes_its_own(tmp_path):
    columns = BITS, BASES, 1 - BASES, BITS, BITS
    header = "alice_bit,alice_basis,bob_basis,bob_bit,eve_basis"
    assert read(tmp_path, header, *columns, column="bob_bit").bases == from_values(1 - BASES)
    assert read(tmp_path, header, *columns, column="1").bases == from_values(BASES)
    with pytest.raises(api.InputError, match=r"several columns of bases: 2 \(basis1\)"):
        read(tmp_path, "bit,basis1,basis2", *columns[:3])


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("intensity", np.array([0.5, 0.1])[BASES]),
        ("decoy_level", 2 * BASES),
        ("isDecoy", BASES),
        ("mu", np.full(400, 0.5)),
        ("kind", np.array(["signal", "vacuum"])[BASES]),
    ],
)
def test_a_laser_is_noticed(tmp_path, name, cells):
    assert name in read(tmp_path, f"bit,{name}", BITS, cells).laser


@pytest.mark.parametrize(
    ("name", "good"),
    [
        ("click", 1),
        ("bob_detected", 1),
        ("valid", 1),
        ("basis_match", 1),
        ("lost", 0),
        ("revealed", 0),
    ],
)
def test_rows_that_a_flag_sets_apart_are_never_key(tmp_path, name, good):
    flags = np.full(400, good)
    assert read(tmp_path, f"bit,{name}", BITS, flags).bits == from_values(BITS)
    flags[300] = 1 - good
    rows = read(tmp_path, f"bit,{name}", BITS, flags)
    assert rows.bits == from_values(np.delete(BITS, 300)) and 300 not in rows.numbers


@pytest.mark.parametrize("name", ["detection_time", "sample", "detector_id", "loss_db", "baseline"])
def test_other_columns_are_left_alone(tmp_path, name):
    rows = read(tmp_path, f"received_bit,{name}", BITS, 5 + np.arange(400))
    assert (rows.bits, rows.bases, rows.laser) == (from_values(BITS), None, None)


@pytest.mark.parametrize(
    "options",
    [
        {"column": "basis"},
        {"column": "2", "basis_column": "1"},
        {"column": "3", "basis_column": "1"},
    ],
)
def test_bits_and_bases_are_not_taken_for_each_other(tmp_path, options):
    with pytest.raises(
        api.InputError, match=r"column (2 \(basis|1 \(bit)\)(?: holds|, by its name)"
    ):
        read(tmp_path, "bit,basis,x", BITS, BASES, BITS, **options)


@pytest.mark.parametrize("separator", [" ", "\n", ", "])
@pytest.mark.parametrize("states", [["00", "01", "10", "11"], ["10", "01"] * 2])
def test_states_of_two_digits_are_refused(tmp_path, states, separator):
    (tmp_path / "states").write_text(separator.join(np.array(states)[2 * BASES + BITS]))
    with pytest.raises(api.InputError, match="groups of 2 digits"):
        read_key(tmp_path / "states", Reading())


def test_the_library_reads_one_column_but_does_not_distil_it_alone(tmp_path):
    run = bb84(40_000)
    files = [tmp_path / role for role in ROLES]
    for role, file in zip(ROLES, files, strict=True):
        write_table(file, "bit,basis", run.bits[role], run.bases[role])
    bits = [api.read_key(file) for file in files]
    bases = tuple(api.read_key(file, column="basis") for file in files)
    for keys in (bits, bases):
        with pytest.raises(api.InputError, match="holds bases"):
            api.distil(*keys)
    assert api.distil(*bits, bases=bases).secret_bits
    assert api.distil(*(side[bases[0] == bases[1]] for side in bits)).secret_bits


async def test_an_eve_who_measures_in_the_common_basis_gets_no_key(sites):
    run = bb84(200_000, second_basis=0.04)
    resent = (run.bases["alice"] | run.bases["bob"]).astype(bool)
    run.bits["bob"] = np.where(resent, tosses(200_000, 9), run.bits["bob"])
    run.bases = {role: np.array(["Z", "X"])[run.bases[role]] for role in ROLES}
    run.write(sites)
    for side in await sites.run_here():
        assert (side["status"], side["secret_bits"]) == (3, 0)


async def test_a_laser_gives_key_only_with_the_users_bound(sites):
    bits = tosses(100_000)
    write_table(sites.input["alice"], "bit,intensity", bits, np.full(len(bits), 0.5))
    sites.input["bob"].write_bytes(as_text(noisy(bits)))
    for side in await sites.run_here():
        assert (side["status"], side["sample_bits"]) == (3, 0) and "(intensity)" in side["error"]
    for side in await sites.run_here({"min_entropy": "0.4"}):
        assert 0 < side["secret_bits"] < 40_000 and "given rate" in side["assumptions"]


@pytest.mark.parametrize("role", ROLES)
@pytest.mark.parametrize(("second_basis", "status"), [(0.5, 0), (0.1, 3)])
async def test_bases_on_one_side_alone_must_be_even(sites, role, second_basis, status):
    run = bb84(100_000, second_basis=second_basis)
    run = run[run.matching]
    sites.write(*run.bits.values())
    write_table(sites.input[role], "bit,basis", run.bits[role], run.bases[role])
    for side in await sites.run_here():
        assert side["status"] == status and ("unevenly" in side["error"]) == bool(status)
