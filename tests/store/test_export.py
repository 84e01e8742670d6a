"""Key leaves the store once, whole, and without a trace."""

import asyncio
import json
import os
import resource
import struct
from contextlib import closing

import pytest

from winnow_qkd.protocol.link.messages import Stock
from winnow_qkd.protocol.spans import Span
from winnow_qkd.store import Database, export, stocks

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


def test_a_piece_of_a_given_size_says_where_it_lies(sites, key):
    def piece(name, *more):
        report = json.loads(run_export(sites, name, "--json", *more).stdout)
        return report, (sites.folder / name).read_bytes()

    assert piece("a", "--bits", 8) == ({"bits": 8, "offset_bits": 0, "end_bits": 8}, key[:1])
    for flags, status, words in [
        (["--bits", 12], 2, "multiple of 8"),
        (["--bits", 8, "--format", "hex"], 2, "multiple of 256"),
        (["--bits", "2^32", "--format", "qcrypto"], 2, "at most"),
        (["--bits", 8 * len(key)], 3, f"only {8 * len(key) - 8:,} of"),
    ]:
        assert words in run_export(sites, "b", *flags, status=status).stderr
    report, data = piece("b", "--bits", "2^15")
    assert (report["offset_bits"], data) == (8, key[1:4097])

    with closing(Database(sites.state["alice"])) as db, db.writing():
        stocks.erase(db, Stock.EXPORT, [Span(4097, 4100), Span(4101, 4110)])
    expected = {"bits": 16, "offset_bits": 8 * 4100, "end_bits": 8 * 4111}
    assert piece("c", "--bits", 16) == (expected, key[4100:4101] + key[4110:4111])


def test_an_interrupted_export_is_reported_when_it_is_asked_for_again(sites, key, monkeypatch):
    def crash(draft, target):
        raise KeyboardInterrupt

    monkeypatch.setattr(export, "_publish", crash)
    with closing(Database(sites.state["alice"])) as db, pytest.raises(KeyboardInterrupt):
        export.export(db, sites.folder / "key", "packed", 64)
    monkeypatch.undo()
    report = json.loads(run_export(sites, "key", "--bits", 64, "--json").stdout)
    assert report == {"bits": 64, "offset_bits": 0, "end_bits": 64}
    assert (sites.folder / "key").read_bytes() + sites.export("alice") == key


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


@pytest.mark.parametrize("step", ["_record", "sync_folder", "_publish"])
@pytest.mark.parametrize("call", [1, 2])
def test_a_crash_at_any_step_neither_loses_key_nor_repeats_it(sites, key, step, call):
    out = sites.folder / "out"
    out.mkdir()
    real, calls = getattr(export, step), []
    if not (child := os.fork()):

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
