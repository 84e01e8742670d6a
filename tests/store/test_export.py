"""Key leaves the store once, whole, and without a trace."""

import asyncio
import os
import resource
import struct
from contextlib import closing

import pytest

from winnow_qkd.store import Database, export

from harness import keys, winnow


@pytest.fixture
def key(sites):
    """Several blocks in both stores, of which Bob's are exported to compare with."""
    sites.write(*keys(600_000))
    asyncio.run(sites.run_here({"block_bits": "40000"}))
    return sites.export("bob")


def run_export(sites, name, *more, **options):
    return winnow(
        "keys", "export", "--state", sites.state["alice"], sites.folder / name, *more, **options
    )


def test_no_trace_is_left_even_beside_an_open_database(sites, key):
    pieces = [key[i : i + 12] for i in range(0, len(key) - 12, 12)]
    before = sites.state_bytes("alice")
    assert sum(piece in before for piece in pieces) > 0.95 * len(pieces)
    with closing(Database(sites.state["alice"])):
        assert sites.export("alice") == key
        after = sites.state_bytes("alice")
    assert not any(piece in after for piece in pieces)
    assert len(sites.state_bytes("alice")) < len(before) - len(key)
    assert "no key" in run_export(sites, "again", status=3).stderr


def test_hex_lines_leave_the_odd_bytes_for_next_time(sites, key):
    run_export(sites, "hex", "--format", "hex")
    lines = (sites.folder / "hex").read_text().splitlines()
    assert {len(line) for line in lines} == {64}
    assert bytes.fromhex("".join(lines)) + sites.export("alice") == key


def test_qcrypto_type_7(sites, key):
    run_export(sites, "epoch", "--format", "qcrypto")
    data = (sites.folder / "epoch").read_bytes()
    tag, _, _, bits = struct.unpack_from("<iIIi", data)
    words = b"".join(data[i : i + 4][::-1] for i in range(16, len(data), 4))
    assert tag & 0xFF == 7 and words[: bits // 8] == key


def test_a_write_that_fails_loses_nothing(sites, key, monkeypatch):
    (sites.folder / "taken").write_text("mine")
    assert "never overwritten" in run_export(sites, "taken", status=2).stderr
    assert (sites.folder / "taken").read_text() == "mine"
    assert "still in the store" in run_export(sites, "nowhere/key", status=2).stderr
    small = lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (10_000, 10_000))  # noqa: E731
    assert "cannot write" in run_export(sites, "full", status=2, preexec_fn=small).stderr
    assert not [name for name in os.listdir(sites.folder) if "full" in name]
    assert sites.export("alice") == key


@pytest.mark.parametrize("step", ["_record", "_sync_folder", "_publish"])
@pytest.mark.parametrize("call", [1, 2])
def test_a_crash_at_any_step_neither_loses_key_nor_repeats_it(sites, key, step, call):
    out = sites.folder / "out"
    out.mkdir()
    if not (child := os.fork()):
        real, calls = getattr(export, step), []

        def then_die(*arguments):
            result = real(*arguments)
            calls.append(step)
            return os._exit(0) if len(calls) == call else result

        try:
            setattr(export, step, then_die)
            export.export(Database(sites.state["alice"]), out / "key", "packed")
        finally:
            os._exit(0)
    os.waitpid(child, 0)
    later = sites.export("alice")
    assert b"".join(path.read_bytes() for path in out.iterdir()) + later == key
    assert os.listdir(out) in ([], ["key"])
