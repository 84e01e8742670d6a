"""No way of giving the input gets past a guard, or lets both sides read the same bits."""

import os

import numpy as np
import pytest
from laboratory import table

from winnow_qkd import api

from harness import ROLES, as_text, winnow
from sources import bb84

RUN = bb84(30_000)
BASES = {f"{role}_basis": RUN.bases[role] for role in ROLES}
DETECTORS = {f"D{k}": (2 * RUN.bases["bob"] + RUN.bits["bob"] == k) * 1 for k in range(4)}


def distil(path, alice=None, bob=None):
    return api.distil(
        api.read_record(path, side="alice", **alice or {}),
        api.read_record(path, side="bob", **bob or {}),
    )


def test_bob_reads_his_detectors_and_never_her_column(tmp_path):
    (path := tmp_path / "run").write_bytes(table(bit=RUN.bits["alice"], **BASES, **DETECTORS))
    states = {"states": "D0,D1,D2,D3"}
    assert distil(path, bob=states).error_rate > 0.005
    with pytest.raises(api.InputError, match=r"\(D0\).*--states"):
        distil(path)
    with pytest.raises(api.InputError, match="Leave out --column"):
        distil(path, bob=states | {"column": "bit"})


@pytest.mark.parametrize("column", ["bit", "alice_bit"])
async def test_one_column_for_both_daemons_gives_no_key(make_sites, column):
    """Each has a copy of the table, as on two machines."""
    sites = make_sites()
    content = table(**{column: RUN.bits["alice"]}, bob_bit=RUN.bits["bob"], **BASES)
    for role in ROLES:
        sites.input[role].write_bytes(content)
    flags = [{"column": column, "basis_column": f"{role}_basis"} for role in ROLES]
    for side in await sites.run_here(*flags):
        assert (side["status"], side["secret_bits"]) == (3, 0)
        assert "may have read the same bits" in side["error"]


def test_one_sides_bits_and_bases_are_no_pair(tmp_path):
    bits, bases, link = tmp_path / "ours", tmp_path / "settings", tmp_path / "link"
    bits.write_bytes(as_text(RUN.bits["alice"]))
    bases.write_bytes(as_text(RUN.bases["alice"]))
    link.hardlink_to(bits)
    for words in (["demo", bits], ["demo", bits, link], ["compare", bits, bits]):
        assert "the same bits" in winnow(*words, "--basis-file", bases, status=2).stderr
    with pytest.raises(api.InputError, match="the same bits"):
        api.distil(api.read_record(bits, basis_file=bases), api.read_record(link))


def test_one_path_may_hold_each_sides_record_in_turn(tmp_path):
    records = []
    for number, role in enumerate(ROLES):
        (path := tmp_path / "key").write_bytes(as_text(RUN.bits[role][RUN.matching]))
        os.utime(path, (number, number))
        records.append(api.read_record(path))
    assert api.distil(*records).secret_bits


def write_apart(folder, prefix, role="alice"):
    (folder / f"{prefix}_bits.txt").write_bytes(as_text(RUN.bits[role]))
    (folder / f"{prefix}_bases.txt").write_bytes(as_text(RUN.bases[role]))
    return folder / f"{prefix}_bits.txt"


@pytest.mark.parametrize("flags", [[], ["--follow"]])
def test_forgotten_bases_stop_a_daemon(sites, flags):
    path = write_apart(sites.folder, "alice")
    words = "alice", "--state", sites.state["alice"], "--listen", sites.port, "--input", path
    assert "--basis-file" in winnow(*words, *flags, status=2).stderr


def test_files_beside_the_bits_are_not_passed_over(tmp_path):
    path = write_apart(tmp_path, "run")
    for wrong in (tmp_path, tmp_path / "run_bases.txt"):
        with pytest.raises(api.InputError, match="--basis-file"):
            api.read_record(wrong)
    (tmp_path / "run_bases.txt").unlink()
    np.packbits(RUN.bases["alice"]).tofile(bases := tmp_path / "run_bases.bin")
    with pytest.raises(api.InputError, match="--basis-file"):
        api.read_record(path)
    (tmp_path / "run_intensities.txt").write_bytes(as_text(RUN.bases["bob"]))
    with pytest.raises(api.InputError, match="--intensity-file"):
        api.read_record(path, basis_file=bases)


def test_options_for_columns_need_a_table(tmp_path):
    (path := tmp_path / "key").write_bytes(as_text(RUN.bits["alice"]))
    for option in ("ignore_column", "pulse_column", "intensity_column"):
        with pytest.raises(api.InputError, match="has no columns"):
            api.read_record(path, **{option: "2"})
