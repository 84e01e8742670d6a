"""Sizes in bytes may be written as the manual writes them."""

import json

import pytest

from winnow_qkd.protocol.errors import InputError
from winnow_qkd.protocol.settings import parse_bytes

from harness import winnow


def test_the_spellings():
    for text in ("4096", "2^12", "4,096", "4.096e3", "4KiB", " 4 KiB", "2^2KiB", "4.096kB"):
        assert parse_bytes(text, "--bytes") == 4096, text
    assert [parse_bytes(text, "") for text in ("1.5MiB", "1 GiB", "2MB")] == [3 << 19, 1 << 30, 2e6]


@pytest.mark.parametrize("text", ["", "KiB", "4K", "-4KiB", "0MiB", "0.1KiB", "1.e999MiB", "4Kb"])
def test_what_is_no_size(text):
    with pytest.raises(InputError, match=r"--bytes .* 4KiB"):
        parse_bytes(text, "--bytes")


def test_the_commands_take_them(tmp_path):
    winnow("init", tmp_path / "a", tmp_path / "b", "--pool-bytes", "4KiB")
    status = json.loads(winnow("status", "--state", tmp_path / "a", "--json").stdout)
    winnow("pool", "new", tmp_path / "fresh", "--bytes", "4 KiB")
    assert status["pool_bits"] // 8 == (tmp_path / "fresh").stat().st_size == 4096
