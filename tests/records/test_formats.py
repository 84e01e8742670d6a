"""Every form gives the same bits, in bounded memory."""

import os
import struct
import sys
import threading
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from winnow_qkd.kernels.bits import Bits
from winnow_qkd.protocol.detections import Detections
from winnow_qkd.protocol.errors import InputError
from winnow_qkd.records import EmptyInput, Reading, from_values, open_key, read_key
from winnow_qkd.records import source as source_module
from winnow_qkd.store import key_files

from examples import ALL_FORMS, FORMS, WHOLE_BYTE_FORMS, epoch, npy, random_bits, read, save


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("formats") / "key"


@pytest.fixture(scope="module")
def entangled(data):
    return np.array((data / "entangled" / "alice.txt").read_text().split(), np.uint8)


@pytest.mark.parametrize("form", ALL_FORMS)
def test_a_real_key_is_the_same_in_every_form(entangled, path, form):
    assert len(entangled) == 263_130
    values = entangled[:263_128] if form in WHOLE_BYTE_FORMS else entangled
    assert read(path, ALL_FORMS[form](values)).bits == Bits.from_array(values)


def test_real_packed_bytes_and_detections(data):
    bits = read_key(data / "biased" / "alice.bin", Reading()).bits
    assert bits.to_packed() == (data / "biased" / "alice.bin").read_bytes()
    file = data / "unsifted" / "detections.csv"
    alice = read_key(file, Reading(column="TX_State", basis_column="tx basis"))
    bob = read_key(file, Reading(column="5", basis_column="6"))
    matching = ~(alice.bases ^ bob.bases)
    assert (matching.count(), (alice.bits ^ bob.bits).select(matching).count()) == (22_159, 184)


@settings(max_examples=200)
@given(st.lists(st.integers(0, 1), min_size=3, max_size=80), st.sampled_from(list(FORMS)))
def test_short_keys_read_back(path, values, form):
    values = np.array(values, np.uint8)
    assert read(path, FORMS[form](values)).bits == Bits.from_array(values)


@settings(max_examples=60)
@given(st.integers(0, 99), st.sampled_from(list(ALL_FORMS)), st.integers(128, 200))
def test_where_blocks_end_makes_no_difference(path, seed, form, words):
    values = random_bits(12_000, seed)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(source_module, "BLOCK_BYTES", 8 * words)
        assert read(path, ALL_FORMS[form](values)).bits == Bits.from_array(values)


@given(
    st.integers(0, 2**32),
    st.integers(32, 3000),
    st.floats(0.25, 0.75),
    st.sampled_from(
        [b"", b"\xef\xbb\xbf", b"\xff\xfe", b"\xfe\xff", b"\x1f\x8b", b"PK\3\4", b"\x80\4", b"%PDF"]
    ),
)
def test_packed_keys_may_be_short_biased_or_begin_like_something_else(
    path, seed, size, ones, start
):
    content = start + np.packbits(random_bits(8 * size, seed, ones)).tobytes()
    assert read(path, content).bits.to_packed() == content
    assert read(path, content, format="packed-lsb").bits.to_wire() == content


@pytest.mark.parametrize("period", [1024, 1754, 4096])
def test_a_packed_key_that_repeats_is_read_so_that_this_is_reported(path, period):
    values = np.tile(random_bits(period), 200)
    assert read(path, np.packbits(values).tobytes()).bits == from_values(values)


@pytest.mark.parametrize("title", ["Ключ Алисы", "Run 1\nCh 0", 'Report\n""\nbit', "#\n# a\n#"])
def test_titles_above_a_few_bits(path, title):
    assert read(path, f"{title}\n0101100111".encode("cp1251")).bits == from_values("0101100111")


@pytest.mark.parametrize("byte", [b"\0", b"\xff"])
def test_a_stuck_source_is_read_so_that_its_bias_is_reported(path, byte):
    assert read(path, byte * 5000).bits.to_packed() == byte * 5000


@pytest.mark.parametrize(
    "text", ["010110", "0 1 0 1 1 0", "01 01 10\n", "(0,1,0,1,1,0)", "0,0;1,0;0,0;1,0;1,0;0,0"]
)
def test_six_bits_typed_by_hand(path, text):
    assert read(path, text).bits == from_values("010110")


@pytest.mark.parametrize(
    "labels", ["0 1", "Z X", "z x", "+ x", "+ \u00d7", "HV DA", "R D", "False True", "0.0 1.0"]
)
@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16"])
def test_bases_are_numbered_alike_whichever_comes_first(path, labels, encoding):
    zero, one = labels.split()
    text = f"Basis;Bit\n{one};0\n{zero};1\n{one};1\n{one};0\n".encode(encoding)
    assert read(path, text, basis_column="basis") == Detections(
        from_values("0110"), from_values("1011")
    )


@pytest.mark.parametrize(
    "above",
    [
        "time,bit,basis\ns,-,-\n",
        ",Alice,\ntime,bit,basis\n",
        "sep=,\nExported,2024-01-10\nRun,1\n,,\ntime,bit,basis\n",
        "# time,bit,basis\n",
        "time, BIT , basis,\n",
    ],
)
def test_the_header_is_found(path, above):
    rows = "0.5,1,0\n0.7,0,0\n\n# a pause\n0.9,1,1\n,,\n"
    chunk = read(path, above + rows, column="bit", basis_column="basis")
    assert chunk == Detections(from_values("101"), from_values("001"))


def test_columns_of_an_array(path):
    array = random_bits(300).reshape(-1, 3)
    chunk = read(path, npy(array), column="3", basis_column="1", ignore_column=("2",))
    assert chunk == Detections(from_values(array[:, 2]), from_values(array[:, 0]))


def test_the_epoch_of_the_specification(path):
    content = bytes.fromhex("03010000 d3c2a1b0 09000000 01000000 000080b3")
    assert read(path, content).bits == from_values("101100111")
    assert read(path, content * 2).bits == from_values("101100111" * 2)


def test_a_folder_is_its_files_in_name_order(tmp_path):
    values = random_bits(1000)
    for number, part in reversed(list(enumerate(np.split(values, [0, 9, 9, 500])))):
        save(tmp_path / f"{number:08x}", epoch(part, number))
    save(tmp_path / ".hidden", "not a key")
    with open_key(tmp_path, Reading()) as key:
        assert key.form == "qcrypto type 3, in a folder of 5 files"
        assert Bits.join(chunk.bits for chunk in key) == from_values(values)
    save(tmp_path / "notes", "0101")
    with pytest.raises(InputError, match="notes is text"):
        read_key(tmp_path, Reading())


def test_an_empty_folder(tmp_path):
    with pytest.raises(EmptyInput):
        read_key(tmp_path, Reading())


@pytest.mark.parametrize("form", ["packed", "UTF-16", "npy bool", "qcrypto"])
def test_standard_input_may_be_a_pipe(monkeypatch, form):
    values = random_bits(1 << 18)
    reader, writer = os.pipe()

    def feed():
        with open(writer, "wb") as pipe:
            pipe.write(ALL_FORMS[form](values))

    threading.Thread(target=feed).start()
    with open(reader) as stdin:
        monkeypatch.setattr(sys, "stdin", stdin)
        assert read_key(Path("-"), Reading()).bits == from_values(values)


@pytest.mark.parametrize("form", ["one line", "commas", "UTF-16", "packed", "hex", "TSV bare"])
def test_memory_does_not_grow_with_the_file(path, monkeypatch, form):
    monkeypatch.setattr(source_module, "BLOCK_BYTES", 1 << 15)
    piece = save(path, ALL_FORMS[form](random_bits(4096))).read_bytes().removeprefix(b"\xff\xfe")

    def peak(size):
        save(path, piece * (size // len(piece)))
        tracemalloc.start()
        with open_key(path, Reading()) as key:
            assert max(len(chunk.bits) for chunk in key) <= 1 << 19
        used = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return used

    assert peak(300_000) + 100_000 > peak(3_000_000)


@pytest.mark.parametrize(
    "values", [[0, 1, 1], (False, True, True), np.array([0.0, 1, 1]), "011", "0 1 1\n", [[0, 1, 1]]]
)
def test_values_from_a_caller(values):
    assert from_values(values).to_array().tolist() == [0, 1, 1]


@pytest.mark.parametrize(
    "values",
    [[0, 2], [0.5], [np.nan], "01x", b"\0\1", None, 1, ["0"], [[0, 1], [1, 0]], [[0], [1, 0]], {0}],
)
def test_other_values_are_refused(values):
    with pytest.raises(InputError):
        from_values(values)


@given(st.lists(st.binary(max_size=70), max_size=6))
def test_exports_do_not_depend_on_the_chunks(chunks):
    key = b"".join(chunks)

    def encoded(format, chunks):
        return b"".join(key_files.encode_key(format, chunks, sum(map(len, chunks))))

    assert encoded("packed", chunks) == key
    words = epoch(np.unpackbits(np.frombuffer(key, np.uint8)))[16:]
    assert encoded("qcrypto", chunks) == struct.pack("<iIIi", 7, 0, 1, 8 * len(key)) + words
    filler = bytes(-len(key) % key_files.unit_bytes("hex"))
    lines = encoded("hex", [*chunks, filler]).decode().splitlines()
    assert {len(line) for line in lines} <= {64}
    assert bytes.fromhex("".join(lines)) == key + filler


def test_an_export_must_have_the_size_announced():
    for format, size in [("hex", 31), ("qcrypto", 2**29), ("packed", 32)]:
        with pytest.raises(ValueError, match="bytes"):
            list(key_files.encode_key(format, [bytes(31)], size))


def test_a_byte_of_flags_for_each_pulse(path):
    codes = np.random.default_rng(1).integers(0, 8, 2000, np.uint8)
    rows = read(path, codes.tobytes(), states="4,5,6,7", lost="0,1,2,3")
    valid = codes[codes >= 4]
    assert (rows.bits, rows.bases) == (from_values(valid & 1), from_values(valid >> 1 & 1))
    assert np.array_equal(rows.numbers, np.flatnonzero(codes >= 4))
