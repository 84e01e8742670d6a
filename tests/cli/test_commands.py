"""The commands, run as a user runs them."""

import json
import os
import stat
import struct

import numpy as np
import pytest

from winnow_qkd.cli import bench
from winnow_qkd.kernels import paths
from winnow_qkd.study import speed

from harness import Process, as_text, as_words, keys, winnow


def write(folder, alice, bob):
    files = [folder / "alice.txt", folder / "bob.txt"]
    for file, bits in zip(files, (alice, bob), strict=True):
        file.write_bytes(as_text(bits))
    return files


@pytest.mark.parametrize("path", ["numpy", paths.available()[-1]])
def test_the_version_names_the_kernels(path):
    line = winnow("--version", env=os.environ | {"WINNOW_KERNELS": path}).stdout
    assert line.startswith("winnow-qkd ") and path in line.lower()


def test_the_demo_accounts_for_every_bit_and_keeps_equal_keys(tmp_path):
    shown = winnow("demo", *write(tmp_path, *keys(100_000)), "--out", tmp_path / "out").stdout
    hers, his = (tmp_path / "out" / f"{role}.key" for role in ("alice", "bob"))
    assert hers.read_bytes() == his.read_bytes() and stat.S_IMODE(hers.stat().st_mode) == 0o600
    rows = {
        words[0].rstrip(","): int(words[-2].replace(",", ""))
        for words in map(str.split, shown.splitlines())
        if words and words[-1].endswith("%")
    }
    assert list(rows) == ["sample", "leak", "privacy", "authentication", "secret"]
    assert sum(rows.values()) == 100_000 and rows["secret"] == 8 * hers.stat().st_size > 30_000
    assert "odd groups" in shown and "keys are equal" in shown


def test_the_remedy_from_inspect_turns_a_refusal_into_a_key(tmp_path):
    alice, bob = keys(100_000)
    files = write(tmp_path, alice, 1 - bob[13:])
    assert "Alice has 100,000 bits and Bob 99,987" in winnow("demo", *files, status=3).stderr
    remedy = json.loads(winnow("inspect", *files, "--json").stdout)["comparison"]["options"]
    words = " ".join([*remedy["alice"], *remedy["bob"]]).split()
    assert "keys are equal" in winnow("demo", *files, *words).stdout


def test_one_sides_file_given_twice_is_pointed_out(tmp_path):
    alice, _ = write(tmp_path, *keys(100_000))
    assert "the same bits" in winnow("demo", alice, alice, status=2).stderr
    assert "the same file" in " ".join(winnow("inspect", alice, alice).stdout.split())


@pytest.mark.parametrize("side", [0, 1])
def test_inspect_words_a_bit_order_for_the_demo_too(tmp_path, side):
    both = keys(100_000)
    files = write(tmp_path, *both)
    files[side].write_bytes(np.packbits(both[side], bitorder="little").tobytes())
    words = (
        winnow("inspect", *files).stdout.partition("Add to winnow demo:")[2].splitlines()[0].split()
    )
    assert "keys are equal" in winnow("demo", *files, *words).stdout


def test_simulate_writes_seeded_packed_keys_and_overwrites_nothing(tmp_path):
    files, again = ([tmp_path / f"{side}{run}" for side in "ab"] for run in (1, 2))
    for pair in (files, again):
        said = winnow("simulate", *pair, "--bits", 400_000, "--qber", "5%", "--seed", 7).stderr
    assert "for trials only" in said
    assert "--force" in winnow("simulate", *files, status=2).stderr
    assert [file.read_bytes() for file in files] == [file.read_bytes() for file in again]
    hers, his = (np.unpackbits(np.fromfile(file, np.uint8)) for file in files)
    assert len(hers) == 400_000 and np.mean(hers != his) == pytest.approx(0.05, abs=0.002)


def test_simulate_feeds_folders_with_a_spell_of_eavesdropping(tmp_path):
    folders = [tmp_path / "a", tmp_path / "b"]
    flags = {"bits": 80_000, "rate": 800_000, "files": 4, "eavesdrop": "0.15:0.25", "seed": 1}
    winnow("simulate", *folders, *as_words(flags))
    rates = [
        np.unpackbits(np.fromfile(folders[0] / n, np.uint8) ^ np.fromfile(folders[1] / n, np.uint8))
        for n in sorted(os.listdir(folders[0]))
    ]
    assert [errors.mean() > 0.2 for errors in rates] == [False, False, True, False]


def test_init_makes_private_folders_and_never_replaces_them(tmp_path):
    states = [tmp_path / "a", tmp_path / "b"]
    winnow("init", *states, "--pool-bytes", 8192)
    before = (states[0] / "state.db").read_bytes()
    assert "name a new one" in winnow("init", *states, status=2).stderr
    assert (states[0] / "state.db").read_bytes() == before
    for state in states:
        status = json.loads(winnow("status", "--state", state, "--json").stdout)
        assert (status["pool_bits"], status["stored_bits"], status["blocks"]) == (65_536, 0, 0)
        assert stat.S_IMODE(state.stat().st_mode) == 0o700


def test_standard_input_meets_a_folder_of_epochs(sites):
    alice, bob = keys(96_000)
    sites.input["bob"].mkdir()
    for epoch, bits in enumerate(np.split(bob, 3)):
        words = np.packbits(bits).view(">u4").astype("<u4").tobytes()
        header = struct.pack("<iIIi", 3, epoch, len(bits), 1)
        (sites.input["bob"] / f"{epoch:08x}").write_bytes(header + words)
    sites.input["alice"].write_bytes(as_text(alice))
    flags = {"state": sites.state["alice"], "input": "-", "listen": sites.port}
    with sites.input["alice"].open() as text:
        sites.started.append(Process(["alice", *as_words(flags)], stdin=text))
    sites.start("bob", once=True)
    assert [process.finish() for process in sites.started] == [0, 0]
    assert 8 * len(sites.equal_keys()) > 30_000


def test_bench_reports_each_stage_and_the_whole(monkeypatch, capsys):
    monkeypatch.setattr(speed.best_seconds, "__defaults__", (0,))
    bench.command(bits="2^18", as_json=True)
    report = json.loads(capsys.readouterr().out)
    assert report["kernels"] == paths.current() and len(report["stages"]) > 8
    assert 0.4 < report["daemons"]["secret"] / report["daemons"]["sifted"] < 0.55


@pytest.mark.parametrize(
    ("line", "hint"),
    [
        ("simulate a b --qber 3", "3%"),
        ("demo --method casade", "cascade"),
        ("alice --state s --input i --listen here", "HOST:PORT"),
        ("alice --state s --input i --block-bits 2^28", "134,217,728"),
        ("bob --state s --input i --serve 8470", "--certs"),
        ("init a b --pool-bytes 100", "4,096"),
        ("certs c server", "another name"),
    ],
)
def test_wrong_usage_is_answered_with_the_remedy(winnow_here, line, hint):
    assert hint in winnow_here(line, status=2)


@pytest.mark.parametrize(
    ("line", "hint"),
    [
        ("demo nowhere.txt nowhere-else.txt", "nowhere"),
        ("alice --state s --input i", "winnow init"),
    ],
)
def test_what_is_missing_is_named(tmp_path, line, hint):
    assert hint in winnow(*line.split(), status=2, cwd=tmp_path).stderr
