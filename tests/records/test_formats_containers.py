"""A container that is damaged, unfinished or out of proportion is refused by name, and quickly."""

import gzip
import io
import json
import struct
import subprocess
import sys
import zipfile
import zlib

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from winnow_qkd import api
from winnow_qkd.records.isolated import process

from harness import ROLES, wait_for

BITS, BASES = np.random.default_rng(1).integers(0, 2, (2, 1000), np.uint8)
ARRAYS = {"bits": BITS, "bases": BASES}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "record"


def saved(save, *values, **options):
    save(file := io.BytesIO(), *values, **options)
    return file.getvalue()


def hdf5(file, **options):
    with h5py.File(file, "w") as opened:
        opened["note"] = "a text of any length"
        for name, values in ARRAYS.items():
            opened.create_dataset(name, data=values, **options)


def xlsx(file):
    from openpyxl import Workbook

    sheet = (book := Workbook()).active
    for row in [[*ARRAYS], *np.transpose([BITS, BASES]).tolist()]:
        sheet.append(row)
    book.save(file)


def rows(path):
    return [bits.to_array().tolist() for bits in api.read_record(path)._rows.strings()]


WITH_CRC = {
    "npz": lambda: saved(np.savez_compressed, **ARRAYS),
    "xlsx": lambda: saved(xlsx),
    "gzip": lambda: gzip.compress(json.dumps({k: v.tolist() for k, v in ARRAYS.items()}).encode()),
}
WITHOUT_CRC = {
    "mat, packed": lambda: saved(savemat, ARRAYS, do_compression=True),
    "mat": lambda: saved(savemat, {"run": ARRAYS}),
    "npy": lambda: saved(np.save, np.rec.fromarrays([BITS, BASES], names=[*ARRAYS])),
    "hdf5": lambda: saved(hdf5, compression="gzip", chunks=(300,)),
}


@pytest.mark.parametrize("form", [*WITH_CRC, *WITHOUT_CRC])
def test_a_flipped_bit_is_harmless_or_refused_by_name(path, form):
    content = (WITH_CRC | WITHOUT_CRC)[form]()
    places, refusals = np.random.default_rng(2).integers(0, 8 * len(content), 60), 0
    for place in [*range(0, 32, 3), *places]:
        flipped = bytearray(content)
        flipped[place // 8] ^= 1 << place % 8
        path.write_bytes(flipped)
        try:
            found = rows(path)
        except api.InputError as error:
            assert str(path) in str(error)
            refusals += 1
        else:
            assert found == [BITS.tolist(), BASES.tolist()] or form in WITHOUT_CRC
            assert len(found[0]) == len(BITS)
    assert refusals >= 11


def crashing_mat():
    """The type of the values is out of range, and SciPy looks it up in a table unchecked."""
    content = bytearray(saved(savemat, {"bits": BITS}))
    content[content.index(struct.pack("<II", 2, len(BITS))) + 1] ^= 0x02
    return content


def test_a_crash_of_the_library_leaves_the_reader_alive(path):
    path.write_bytes(crashing_mat())
    with pytest.raises(api.InputError, match=f"{path} begins as a MATLAB file.*damaged"):
        api.read_record(path)
    path.write_bytes(saved(savemat, ARRAYS))
    assert rows(path) == [BITS.tolist(), BASES.tolist()]


def test_a_watching_daemon_names_a_file_that_crashes_and_goes_on(sites):
    sites.watch(block_bits=1 << 16)
    for role, key in zip(ROLES, api.simulate(1 << 16, 0.02, seed=1), strict=True):
        (sites.input[role] / "1.mat").write_bytes(crashing_mat())
        savemat(sites.input[role] / "2.mat", {"bits": key})
    sides = [sites.start(role) for role in ROLES]
    wait_for(lambda: all(side.events("unreadable") and side.events("stored") for side in sides))
    for side in sides:
        side.stop()
        assert "1.mat begins as a MATLAB file" in side.log
    assert sites.equal_keys()


@pytest.mark.parametrize("userblock", [0, 512], ids=["HDF5", "MATLAB 7.3"])
@pytest.mark.parametrize(
    ("chunks", "written"), [((100,), np.r_[:900]), ((100,), np.r_[:300, 400:1000]), (None, [])]
)
@pytest.mark.parametrize("name", ARRAYS)
def test_storage_that_was_never_written_is_not_read(path, userblock, chunks, written, name):
    with h5py.File(path, "w", userblock_size=userblock) as file:
        file.update({other: values for other, values in ARRAYS.items() if other != name})
        dataset = file.create_dataset(name, (1000,), "u1", chunks=chunks)
        if len(written):
            dataset[written] = ARRAYS[name][written]
    if userblock:
        path.write_bytes(b"MATLAB 7.3 MAT-file".ljust(512) + path.read_bytes()[512:])
    with pytest.raises(api.InputError, match=f"'{name}' was never written.*resize"):
        api.read_record(path)


def test_unwritten_storage_that_does_no_harm(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("calibration", (50,), "f8", fillvalue=2.5)
        file.create_dataset("bits", (1500,), "i1", chunks=(500,), fillvalue=-1)[:1000] = BITS
    assert rows(path) == [BITS.tolist()]


def test_an_unused_array_need_not_be_written_but_a_flag_must(path):
    with h5py.File(path, "w") as file:
        file["bits"] = BITS
        file.create_dataset("temperature", (1000,), "f4", chunks=(100,))
    assert api.read_record(path).unused_columns == ("2 (temperature)",)
    with h5py.File(path, "a") as file:
        file.move("temperature", "revealed")
    with pytest.raises(api.InputError, match="'revealed' was never written"):
        api.read_record(path)


def test_bases_in_an_attribute_or_another_file_are_not_passed_over(path):
    with h5py.File(path, "w") as file:
        file["run/bits"] = BITS
        file["run/bits"].attrs.update(bases=BASES, gains=BASES[:20], empty=h5py.Empty("f"))
        file["run/calibration"] = h5py.ExternalLink("other.h5", "/calibration")
    assert rows(path) == [BITS.tolist(), BASES.tolist()]
    with h5py.File(path, "a") as file:
        del file["run/bits"].attrs["bases"]
        file.move("run/calibration", "run/bases")
    with pytest.raises(api.InputError, match="'bases' in other files"):
        api.read_record(path)


def test_a_refused_file_leaves_no_process_behind(path, monkeypatch):
    started, start = [], subprocess.Popen

    def noted(*words, **options):
        started.append(start(*words, **options))
        return started[-1]

    monkeypatch.setattr(subprocess, "Popen", noted)
    monkeypatch.setattr(process, "_idle", [])
    path.write_bytes(gzip.compress(declared((1000,), chunks=(100,))))
    with pytest.raises(api.InputError) as kept:  # as a daemon keeps the errors of many files
        api.read_record(path)
    assert "never written" in str(kept.value)
    assert [child.poll() is None for child in started] == [False]


def test_a_large_hdf5_file_is_read_in_parts(path):
    bits = np.resize(BITS[:999], 2_500_000)
    with h5py.File(path, "w") as file:
        file.create_dataset("bits", data=bits[None, :], dtype="f8", chunks=(1, 400))
    assert np.array_equal(api.read_key(path), bits)


def test_bases_that_cannot_be_examined_are_not_passed_over(path):
    path.write_bytes(saved(np.savez, bits=BITS, bases=BASES.astype(object)))
    with pytest.raises(api.InputError, match="'bases' has a value for each pulse"):
        api.read_record(path)
    path.write_bytes(saved(np.savez, bits=BITS, settings={"run": 3}))
    assert rows(path) == [BITS.tolist()]


def test_a_second_array_in_an_npy_file_is_not_passed_over(path):
    path.write_bytes(WITHOUT_CRC["npy"]() * 2)
    with pytest.raises(api.InputError, match="goes on"):
        api.read_record(path)


def declared(shape, dtype="u1", **options):
    def save(file):
        with h5py.File(file, "w") as opened:
            opened.create_dataset("bits", shape, dtype, **options)

    return saved(save)


def one_huge_chunk(file):
    with h5py.File(file, "w") as opened:
        dataset = opened.create_dataset(
            "bits", (1000,), "u1", maxshape=(None,), chunks=(1 << 30,), compression="gzip"
        )
        dataset.id.write_direct_chunk((0,), zlib.compress(bytes(1000)))


def far_cell(file):
    from openpyxl import Workbook

    sheet = (book := Workbook()).active
    sheet["A1"], sheet["Z999999"] = "bit", 1
    book.save(file)


def npz_of_zeros(file):
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("bits.npy", saved(np.save, np.zeros(20_000_000, np.uint8)))


def mat_of_many_cells():
    content = bytearray(saved(savemat, {"bits": np.array([[0, 1, 1]], object)}))
    place = content.index(struct.pack("<II", 1, 3))
    content[place : place + 8] = struct.pack("<II", 1, 1 << 28)
    return content


OUT_OF_PROPORTION = {
    "shape": lambda: declared((1 << 33,), chunks=(1 << 20,)),
    "records": lambda: declared((1 << 29,), [("bit", "u1"), ("basis", "u1")]),
    "tiny chunks": lambda: declared((1 << 23,), chunks=(1,)),
    "tiny lost chunks": lambda: declared((1 << 23,), "i1", chunks=(1,), fillvalue=-1),
    "chunk": lambda: saved(one_huge_chunk),
    "sheet": lambda: saved(far_cell),
    "packed twice": lambda: gzip.compress(saved(npz_of_zeros)),
    "cells": mat_of_many_cells,
    "JSON": lambda: gzip.compress(b'{"bits": [' + b"0," * 10_000_000 + b"0]}"),
}
MEASURE = """
import resource, sys
from winnow_qkd import api
from winnow_qkd.records.isolated import process
for path in sys.argv[1:]:
    try:
        api.read_record(path)
    except api.InputError as error:
        print(error)
process._idle.clear()
own = next(line for line in open("/proc/self/status") if line.startswith("VmHWM"))
print(max(int(own.split()[1]), resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the limit on memory is Linux's")
def test_a_small_file_takes_little_memory(tmp_path):
    paths = [tmp_path / name for name in OUT_OF_PROPORTION]
    for path in paths:
        path.write_bytes(OUT_OF_PROPORTION[path.name]())
        assert path.stat().st_size < 30_000
    done = subprocess.run([sys.executable, "-c", MEASURE, *paths], capture_output=True, text=True)
    *messages, peak_kib = done.stdout.splitlines()
    for path, message in zip(paths, messages, strict=True):
        assert str(path) in message
        assert any(words in message for words in ("unpacks to", "never written", "too many cells"))
    assert int(peak_kib) < 250 << 10
