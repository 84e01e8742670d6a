"""A file of bases beside the bits is found under the names that laboratories give it."""

import numpy as np
import pytest

from winnow_qkd import api

from harness import as_text, keys

BITS, BASES = keys(40_000, rate=0.5)


def write(path, content):
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(content)
    return path


@pytest.mark.parametrize(
    ("bits", "bases"),
    [
        ("alice.bin", "alice_bases.bin"),
        ("alice.bin", "alice_basis.dat"),
        ("run1.bin", "Basis-run1.bin"),
        ("key.bin", "key.bases"),
        ("raw_key_bits.bin", "raw_key_bases.bin"),
        ("alice_data.bin", "alice_bases.bin"),
        ("bits/001.bin", "bases/001.bin"),
    ],
)
def test_forgotten_bases(tmp_path, bits, bases):
    path = write(tmp_path / bits, np.packbits(BITS).tobytes())
    other = write(tmp_path / bases, np.packbits(BASES).tobytes())
    with pytest.raises(api.InputError, match=f"--basis-file {other}"):
        api.read_record(path)
    assert len(api.read_record(path, basis_file=other)) == len(BITS)


@pytest.mark.parametrize("end", ["\n", "\r\n"])
def test_bases_with_a_line_each(tmp_path, end):
    write(tmp_path / "bases.txt", end.join(map(str, BASES)).encode())
    for content in as_text(BITS), np.packbits(BITS).tobytes():
        with pytest.raises(api.InputError, match="--basis-file"):
            api.read_record(write(tmp_path / "bits.txt", content))


def test_sifted_bits_are_read_beside_the_raw_bases(tmp_path):
    sifted = BITS[: len(BITS) // 2]
    write(tmp_path / "bases.txt", as_text(BASES))
    for content in sifted.tobytes(), np.packbits(sifted).tobytes():
        assert len(api.read_record(write(tmp_path / "key.bin", content))) == len(sifted)
