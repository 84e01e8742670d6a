import csv
import json

import numpy as np
import pytest
import typer
from typer.testing import CliRunner

from winnow_qkd.cli import compare
from winnow_qkd.protocol.errors import InputError, NoKey
from winnow_qkd.protocol.reconcile import METHODS
from winnow_qkd.records.simulate import simulated_pair
from winnow_qkd.study.overhead import auth_bits


def run(*words):
    app = typer.Typer()
    app.command()(compare.command)
    return CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False).stdout


def results(*words):
    return {result["method"]: result for result in json.loads(run(*words, "--json"))["results"]}


@pytest.fixture
def files(tmp_path):
    for name, key in zip("ab", simulated_pair(80_000, 0.02, np.random.default_rng(1)), strict=True):
        (tmp_path / name).write_bytes(key.to_packed())
    return tmp_path / "a", tmp_path / "b"


def test_the_methods_rank_as_the_literature_says():
    found = results("--bits", "2^18")
    assert found.keys() == METHODS.keys()
    f = {name: result["efficiency"] for name, result in found.items()}
    assert 1 < f["cascade"] < f["winnow"] < f["hamming"]
    trips = {name: result["round_trips"] for name, result in found.items()}
    assert trips["winnow"] < trips["binary"] < trips["cascade"]


def test_the_costs_follow_from_the_round_trips():
    found = results("--bits", "2^17", "--delay", "1000", "--method", "winnow,cascade")
    for result in found.values():
        # The estimate takes two round trips, verification one, storing one; two messages go alone.
        assert result["seconds"] - result["cpu_seconds"] == pytest.approx(
            2 * (result["round_trips"] + 4) + 1
        )
        assert result["auth_bits"] == auth_bits(result["round_trips"])
        assert result["net_bits"] == result["secret_bits"] - result["auth_bits"]
        assert result["bytes"] > result["leaked_bits"] / 8 + 56 * result["round_trips"]


def test_files_in_blocks_and_nothing_stored(files, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for result in results(*files, "--block-bits", "30000", "--method", "winnow,binary").values():
        assert (result["sifted_bits"], result["blocks"], result["failed_blocks"]) == (80_000, 3, 0)
    assert sorted(tmp_path.iterdir()) == list(files)


def test_bobs_key_can_be_aligned(files):
    files[1].write_bytes(b"\xaa" + bytes(255 - byte for byte in files[1].read_bytes()) + b"\x55")
    with pytest.raises(InputError, match="--truncate"):
        run(*files)
    found = results(*files, "--method", "winnow", "--invert", "--shift", 8, "--truncate")
    assert found["winnow"]["secret_bits"] > 0


def test_a_table_with_bases(tmp_path):
    rng = np.random.default_rng(1)
    bits, hers, his = rng.integers(2, size=(3, 60_000))
    wrong = np.where(hers == his, rng.random(len(bits)) < 0.01, rng.integers(2, size=len(bits)))
    path = tmp_path / "both.csv"
    rows = np.stack([bits, hers, bits ^ wrong, his], axis=1)
    np.savetxt(path, rows, "%d", ",", header="a,a_basis,b,b_basis", comments="")
    words = "--column a --basis-column a_basis --bob-column b --bob-basis-column b_basis"
    both, one = (
        results(path, *words.split(), "--method", "winnow", *more)["winnow"]
        for more in ([], ["--key-basis", 0])
    )
    assert both["sifted_bits"] == (hers == his).sum()
    assert both["qber"] == pytest.approx(wrong[hers == his].mean())
    assert one["qber"] == pytest.approx(wrong[(hers == 0) & (his == 0)].mean())
    assert 0 < one["secret_bits"] < both["secret_bits"]


def test_a_real_link(data):
    for result in results(data / "entangled/alice.txt", data / "entangled/bob.txt").values():
        assert result["qber"] == 6765 / 263_130
        assert result["failure"] is None and result["net_bits"] > 0


def test_csv_and_a_plot(tmp_path):
    text = run("--qber", "1%,7%", "--bits", "2^16", "--csv", "--plot", tmp_path / "plot.svg")
    assert [row["method"] for row in csv.DictReader(text.splitlines())] == 2 * list(METHODS)
    assert "<svg" in (tmp_path / "plot.svg").read_text()


def test_a_method_that_fails_says_why():
    assert "hamming made no key: the keys differ in" in run("--qber", "7%", "--bits", "2^18")
    with pytest.raises(NoKey):
        run("--bits", "100")


@pytest.mark.parametrize(
    "line",
    ["--qber 3", "--method ldpc", "--csv --json", "--key-basis 0", "--invert", "a", "a b --bits 9"],
)
def test_wrong_usage(line):
    with pytest.raises(InputError):
        run(*line.split())
