"""Lengths in a binary record are never read as key, and no key is taken for them."""

import gzip
import io
import itertools
import struct
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest

from winnow_qkd import api
from winnow_qkd.records import Reading, open_key, open_stream, whole

from harness import winnow

STATES = "00,01,10,11"


def blocks(sizes, values=256):
    random = np.random.default_rng(1)
    return [random.integers(0, values, size, np.uint8).tobytes() for size in sizes]


def framed(parts, width=4, order="big", per_byte=1, repeated=False):
    content = b""
    for part in parts:
        length = (len(part) * per_byte).to_bytes(width, order)
        content += length + part + length * repeated
    return content


class Trickle:
    """A stream that gives a few bytes at a time, as a pipe or a growing file does."""

    def __init__(self, content):
        self._file = io.BytesIO(content)

    def read1(self, count):
        return self._file.read(min(count, 701))


def streamed(content, **options):
    with ExitStack() as stack:
        return whole(list(open_stream(Path("-"), Trickle(content), Reading(**options), stack)))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "record"


FIXED, VARYING = [1000] * 12, np.random.default_rng(2).integers(100, 2000, 40).tolist()


@pytest.mark.parametrize("width", [2, 4, 8])
@pytest.mark.parametrize("order", ["big", "little"])
def test_a_length_before_each_block_is_refused(path, width, order):
    for sizes, (values, per_byte, options), skip in itertools.product(
        (FIXED, VARYING),
        [
            (256, 1, {}),
            (256, 8, {"format": "packed-lsb"}),
            (256, 4, {"states": STATES}),
            (2, 1, {}),
            (4, 1, {"states": "0,1,2,3", "format": "bytes"}),
        ],
        (0, width),
    ):
        path.write_bytes(content := framed(blocks(sizes, values), width, order, per_byte))
        with pytest.raises(api.InputError, match=f"{path} is written in blocks.*Save"):
            api.read_record(path, skip_bytes=skip, **options)
        # With a byte a symbol, a stream may stop at the first length, which is no symbol.
        with pytest.raises(api.InputError, match="length" if values == 256 else "length|a state"):
            streamed(content, skip_bytes=skip, **options)


@pytest.mark.parametrize("sizes", [[5000], [3_000_000], [900, 70_000], VARYING], ids=len)
@pytest.mark.parametrize("skip", [0, 4])
def test_fortran_records(path, sizes, skip):
    path.write_bytes(framed(blocks(sizes), 4, "little", repeated=True))
    with pytest.raises(api.InputError, match=r"in blocks.*Fortran"):
        api.read_record(path, skip_bytes=skip)


@pytest.mark.parametrize(
    "content",
    [
        b"\xa5QKD\x01\x99" + framed(blocks(FIXED)),
        b"".join(framed([part]) + part[:2][::-1] for part in blocks(VARYING)),
        b"".join(bytes([7, n]) + framed([part]) for n, part in enumerate(blocks(VARYING))),
        framed(blocks([0, 500, 0, 0, 700, 600, 0, 800])),
        framed(blocks(FIXED))[:-300],
        framed(blocks([256] * 60, values=2), width=2),
        gzip.compress(framed(blocks(FIXED))),
    ],
    ids=["header", "checksums", "counters", "empty blocks", "cut short", "like bits", "gzip"],
)
def test_lengths_beside_other_fields(path, content):
    path.write_bytes(content)
    with pytest.raises(api.InputError, match="in blocks"):
        api.read_key(path)


def varint(count):
    return bytes([count & 0x7F | 0x80, count >> 7])


WRITERS = {
    "1 byte": lambda count: bytes([count]),
    "3 bytes": lambda count: count.to_bytes(3, "little"),
    "double": struct.Struct("<d").pack,
    "single": struct.Struct(">f").pack,
    "varint": varint,
    "protobuf": lambda count: b"\x0a" + varint(count),
    "sync word": lambda count: b"\xaa\x55" + count.to_bytes(2),
    "line": lambda count: b"%d\n" % count,
    "instrument": lambda count: b"#3%d" % count,
}


@pytest.mark.parametrize("name", WRITERS)
def test_lengths_in_other_forms(path, name):
    write = WRITERS[name]
    sizes = np.random.default_rng(5).integers(60 if name == "line" else 130, 250, 100).tolist()
    path.write_bytes(content := b"".join(write(len(part)) + part for part in blocks(sizes)))
    for skip in (0, len(write(sizes[0]))):
        with pytest.raises(api.InputError, match="in blocks"):
            api.read_record(path, skip_bytes=skip)
    with pytest.raises(api.InputError, match="in blocks"):
        streamed(content)


def test_long_blocks_are_refused_before_a_bit_is_read(path):
    path.write_bytes(framed(blocks([1_500_000, 1_200_000])))
    with pytest.raises(api.InputError, match="in blocks"), open_key(path, Reading(skip_bytes=4)):
        pass


@pytest.mark.parametrize("width", [4, 8])
def test_a_single_length_is_refused_until_it_is_skipped(path, width):
    [key] = blocks([20_000])
    path.write_bytes(content := framed([key], width, "little", per_byte=8))
    with pytest.raises(api.InputError, match=f"--skip-bytes {width}"):
        api.read_key(path, format="packed")
    with pytest.raises(api.InputError, match=f"--skip-bytes {width}"):
        streamed(content)
    assert streamed(content, skip_bytes=width).bits.to_packed() == key
    assert len(api.read_record(path, skip_bytes=width)) == 8 * len(key)


def test_the_command_refuses_a_folder_and_a_file_of_bases(tmp_path):
    (tmp_path / "run").mkdir()
    (tmp_path / "run" / "1").write_bytes(blocks([12_048])[0])
    (tmp_path / "run" / "2").write_bytes(framed(blocks(FIXED)))
    for words in (["run"], ["run/1", "--basis-file", "run/2"]):
        said = winnow("inspect", *words, cwd=tmp_path, status=2).stderr
        assert "2 is written in blocks" in said


@pytest.mark.parametrize("ones", [0.5, 0.3, 0.7])
def test_keys_are_not_taken_for_lengths(path, ones):
    random = np.random.default_rng(3)
    for size in np.geomspace(40, 30_000, 150).astype(int):
        bits = (random.random(8 * size) < ones).astype(np.uint8)
        for content in np.packbits(bits), bits:
            path.write_bytes(content.tobytes())
            assert np.array_equal(api.read_key(path), bits)


@pytest.mark.parametrize("lost", [0, 4, 255])
def test_a_fading_link_is_not_taken_for_lengths(path, lost):
    random = np.random.default_rng(4)
    clicks = random.random(2_000_000) < np.where(np.arange(2_000_000) < 20_000, 0.8, 0.002)
    path.write_bytes(np.where(clicks, random.integers(5, 9, len(clicks)), lost).astype(np.uint8))
    assert len(api.read_record(path, states="5,6,7,8", lost=lost, format="bytes")) == clicks.sum()
