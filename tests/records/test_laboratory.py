"""Records with losses, states and containers give the exact sifted bits, or name what they lack."""

import gzip
import io
import json
import sys
import zipfile

import numpy as np
import pytest
from laboratory import WRITERS, Run, hdf5_of, hers, table, write

from winnow_qkd import api

from harness import ROLES, winnow


def distil(paths, **options):
    return api.distil(
        *(api.read_record(p, side=side, **options) for p, side in zip(paths, ROLES, strict=True))
    )


@pytest.mark.parametrize("name", WRITERS)
def test_the_count_is_exact_and_nothing_is_guessed(tmp_path, name):
    paths, needed = write(name, tmp_path, run := Run()), WRITERS[name][1]
    if needed:
        with pytest.raises(api.WinnowError, match=r"--states|--skip-bytes"):
            distil(paths)
    result = distil(paths, **needed)
    assert result.sifted_bits == run.sifted_bits and result.error_rate < 0.015


@pytest.mark.parametrize(
    "name",
    [
        "lost as ''",
        "clicks_by_number",
        "both_numbered_from_far",
        "codes_in_bytes",
        "sender_and_receiver",
        "gzipped",
    ],
)
async def test_the_daemons_agree_on_the_pulses_and_use_them_once(sites, name):
    sites.input = dict(zip(ROLES, write(name, sites.folder, run := Run(60_000)), strict=True))
    flags = WRITERS[name][1]
    for side in await sites.run_here(flags | {"block_bits": 20_000}, flags):
        assert (side["status"], side["sifted_bits"], side["failed_blocks"]) == (
            0,
            run.sifted_bits,
            0,
        )
    assert sites.equal_keys()
    assert all("already used" in side["error"] for side in await sites.run_here(flags, flags))


async def test_a_double_click_is_counted_and_becomes_a_random_bit(sites):
    run = Run(60_000)
    state, double = run.states([*"HVDA"])[1], run.click & (run.pulse % 25 == 0)
    fired = {
        name: run.click & (state == name) | double & (run.his_basis == (name in "DA"))
        for name in "HVDA"
    }
    sites.input["alice"].write_bytes(hers(run))
    sites.input["bob"].write_bytes(table(**{name: 1 * clicks for name, clicks in fired.items()}))
    _, bob = await sites.run_here()
    assert (bob["double_clicks"], bob["sifted_bits"]) == (double.sum(), run.sifted_bits)
    assert bob["error_rate"] == pytest.approx(0.01 + 0.02, abs=0.005)


async def test_clicks_without_numbers_are_not_told_to_truncate(sites):
    run = Run()
    sites.input["alice"].write_bytes(hers(run))
    sites.input["bob"].write_bytes(table(",", run.click, bit=run.his_bit, basis=run.his_basis))
    said = [side["error"] for side in await sites.run_here()]
    said.append(" ".join(winnow("inspect", *sites.input.values()).stdout.split()))
    assert all("column `pulse`" in text and "--truncate" not in text for text in said)


def test_time_tags_are_refused_by_that_name(tmp_path):
    run, paths = Run(), [tmp_path / role for role in ROLES]
    times = np.cumsum(np.random.default_rng(0).integers(900, 90_000, len(run.pulse)))
    paths[0].write_bytes(table(time_ps=times, bit=run.bit, basis=run.basis))
    paths[1].write_bytes(
        table(",", run.click, time_ps=times + 40, bit=run.his_bit, basis=run.his_basis)
    )
    with pytest.raises(api.InputError, match=r"time tags.*coincidences"):
        distil(paths)


@pytest.mark.parametrize("basis", [0, 1])
def test_inspect_gives_the_command_that_distils_the_files(tmp_path, basis):
    run = Run()
    run.his_bit ^= run.his_basis == basis
    paths = dict.fromkeys(write("sender_and_receiver", tmp_path, run))
    report = json.loads(winnow("inspect", *paths, "--json").stdout)
    assert report["files"][1]["lost_pulses"] == (~run.click).sum()
    assert report["comparison"]["compared_bits"] == run.sifted_bits
    assert report["comparison"]["bases"][basis]["error_rate"] > 0.98
    assert f"--invert-basis {basis}" in winnow("demo", *paths, status=3).stderr
    shown = winnow(*report["command"].split()[1:], cwd=tmp_path).stdout
    assert f"{run.sifted_bits:,} sifted bits" in shown and (tmp_path / "keys/bob.key").exists()


def test_one_sides_file_alone_is_no_pair(tmp_path):
    (path := tmp_path / "alice.csv").write_bytes(hers(Run()))
    assert "Give Bob's file too" in winnow("demo", path, status=2).stderr
    with pytest.raises(api.InputError, match="the same bits"):
        distil([path, path])


def test_bases_and_intensities_in_files_of_their_own(tmp_path):
    run = Run().lossless()
    np.save(tmp_path / "bits.npy", run.bit)
    (tmp_path / "choices").write_text("\n".join(np.array(["HV", "DA"])[run.basis]))
    (tmp_path / "levels").write_bytes(np.uint8(2 + run.pulse % 2).tobytes())
    files = {"basis_file": tmp_path / "choices", "intensity_file": tmp_path / "levels"}
    rows = api.read_record(
        tmp_path / "bits.npy", intensity=["2:0.1:0.5", "3:0.5:0.5"], **files
    )._rows
    assert [bits.to_array().tolist() for bits in rows.strings()] == [
        values.tolist() for values in (run.bit, run.basis, 1 - run.pulse % 2)
    ]


def npz_claiming(size):
    header, archive = io.BytesIO(), io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "|u1", "fortran_order": False, "shape": (size,)}
    )
    with zipfile.ZipFile(archive, "w") as opened:
        opened.writestr("bits.npy", header.getvalue() + bytes(1000))
    return archive.getvalue()


def pickled():
    np.savez(file := io.BytesIO(), bits=np.array([0, 1, None], object))
    return file.getvalue()


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (lambda: npz_claiming(1 << 40), "unpacks to more|cut short"),
        (pickled, "never loaded"),
        (lambda: gzip.compress(hers(Run()))[:-200], "cut short|damaged"),
        (lambda: hdf5_of(Run().arrays())[0][:5000], "damaged|cannot"),
    ],
)
def test_containers_that_cannot_be_trusted(tmp_path, content, words):
    (path := tmp_path / "record").write_bytes(content())
    with pytest.raises(api.InputError, match=words):
        api.read_record(path)


@pytest.mark.parametrize(
    ("name", "module"),
    [("hdf5_groups", "h5py"), ("excel", "python_calamine"), ("matlab", "scipy.io")],
)
def test_a_missing_library_is_named_with_its_extra(tmp_path, monkeypatch, name, module):
    path, _ = write(name, tmp_path, Run(400))
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(api.InputError, match=r"\[records\]"):
        api.read_record(path, side="alice")


def test_pulses_that_are_counted_from_one_under_any_name(tmp_path):
    run, paths = Run(), [tmp_path / role for role in ROLES]
    paths[0].write_bytes(hers(run))
    paths[1].write_bytes(
        table(",", run.click, k=run.pulse + 1, bit=run.his_bit, basis=run.his_basis)
    )
    report = json.loads(winnow("inspect", *paths, "--bob-pulse-column", "k", "--json").stdout)
    assert report["comparison"]["options"]["bob"] == ["--shift", "1"]
    shown = winnow(*report["command"].split()[1:], cwd=tmp_path).stdout
    assert f"{run.sifted_bits:,} sifted bits" in shown
