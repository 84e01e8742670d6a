import json
import sys

import numpy as np
import pytest

from winnow_qkd.cli.main import main
from winnow_qkd.kernels.bits import Bits
from winnow_qkd.protocol.detections import Detections
from winnow_qkd.records.survey import count_errors

import harness

RANDOM = np.random.default_rng(1)
ALICE = RANDOM.integers(0, 2, 40_000, np.uint8)
BOB = ALICE ^ (RANDOM.random(len(ALICE)) < 0.03)


@pytest.fixture
def winnow(monkeypatch, capsys):
    def run(*words):
        monkeypatch.setattr(sys, "argv", ["winnow", "inspect", *map(str, words)])
        with pytest.raises(SystemExit) as exit:
            main()
        output = capsys.readouterr()
        return exit.value.code, output.out + output.err

    return run


@pytest.fixture
def inspect(winnow):
    def run(*words):
        status, output = winnow(*words, "--json")
        assert status == 0, output
        return json.loads(output)

    return run


def text(path, values):
    path.write_bytes((values + ord("0")).tobytes())
    return path


def packed(path, values, order="big"):
    path.write_bytes(np.packbits(values, bitorder=order).tobytes())
    return path


@pytest.mark.parametrize("shift", [0, 8, 3, -1001])
@pytest.mark.parametrize("inverted", [False, True])
@pytest.mark.parametrize("order", ["big", "little"])
def test_the_remedy_for_any_mix_of_faults(inspect, tmp_path, shift, inverted, order):
    bob = np.roll(BOB, shift) ^ inverted
    report = inspect(packed(tmp_path / "a", ALICE), packed(tmp_path / "b", bob, order))
    comparison = report["comparison"]
    assert comparison["alignment"]["error_rate"] == pytest.approx(0.03, abs=0.005)
    assert comparison["options"]["bob"] == (
        ["--format", "packed-lsb"] * (order == "little")
        + ["--shift", str(shift)] * bool(shift)
        + ["--invert"] * inverted
        + ["--truncate"] * bool(shift)
    )


def test_the_bit_order_is_changed_on_the_side_that_is_packed(inspect, tmp_path):
    report = inspect(packed(tmp_path / "a", ALICE, "little"), text(tmp_path / "b", BOB))
    assert report["comparison"]["options"] == {"alice": ["--format", "packed-lsb"], "bob": []}


@pytest.mark.parametrize(
    ("bob", "words"),
    [
        (BOB, "as given"),
        (BOB[:-5], "40,000 bits and Bob 39,995"),
        (BOB[::-1], "unrelated"),
        (np.delete(BOB, 20_000), "stop agreeing between bits 16,384 and 24,576"),
        (0 * BOB, "25 to 75%"),
        (BOB[:6], "too short"),
    ],
)
def test_findings_in_words(winnow, tmp_path, bob, words):
    status, output = winnow(text(tmp_path / "[bold]a", ALICE), text(tmp_path / "b", bob))
    assert status == 0
    assert words in " ".join(output.split())
    assert "[bold]a" in output


def test_errors_are_counted_however_the_keys_are_cut():
    def chunks(values, cuts):
        return [Detections(Bits.from_array(part)) for part in np.split(values, cuts)]

    errors = count_errors(chunks(ALICE, [5, 30_000]), chunks(BOB[:-9], [999, 1024, 33_333]))
    assert not errors.drifts()
    assert errors.total.length == len(ALICE) - 9
    for stretch in errors.stretches:
        assert stretch.errors == (ALICE ^ BOB)[stretch.start :][: stretch.length].sum()


def test_real_keys(inspect, data):
    report = inspect(data / "entangled" / "alice.txt", data / "entangled" / "bob.txt")
    assert (report["files"][0]["bits"], report["comparison"]["errors"]) == (263_130, 6_765)
    assert report["advice"] == []
    assert inspect(data / "repeating" / "alice.txt")["files"][0]["repetition"] % 1754 == 0
    report = inspect(data / "hopeless" / "alice.txt", data / "hopeless" / "bob.txt")
    assert "too high" in report["advice"][-1]


def test_both_sides_in_one_table(inspect, data):
    comparison = inspect(
        data / "unsifted" / "detections.csv",
        *("--column", "tx_state", "--basis-column", "tx_basis"),
        *("--bob-column", "rx_state", "--bob-basis-column", "rx_basis"),
    )["comparison"]
    assert (comparison["compared_bits"], comparison["errors"]) == (22_159, 184)
    assert comparison["options"] == {"alice": [], "bob": []}


def test_unreadable_input_names_the_option_for_its_side(winnow, tmp_path):
    (tmp_path / "b").write_text("x,y\n0,1\n1,1\n")
    status, output = winnow(text(tmp_path / "a", ALICE), tmp_path / "b")
    assert status == 2
    assert "--bob-column" in output


@pytest.mark.parametrize("period", [200, 1500, 9000])
def test_independent_keys_that_repeat_get_no_remedy(inspect, tmp_path, period):
    loops = [np.resize(key[:period], 45_000) for key in (ALICE, ALICE[::-1])]
    report = inspect(text(tmp_path / "a", loops[0]), text(tmp_path / "b", loops[1]))
    assert report["comparison"]["alignment"] is None
    assert report["comparison"]["options"] == {"alice": [], "bob": []}
    assert "unrelated" in report["advice"][-1]


def test_one_loop_on_both_sides_is_still_aligned(inspect, tmp_path):
    loop = np.resize(ALICE[:1500], 45_000)
    report = inspect(text(tmp_path / "a", loop), text(tmp_path / "b", loop ^ 1))
    assert report["comparison"]["options"]["bob"] == ["--invert"]


def test_no_command_is_offered_for_keys_that_are_too_short(inspect, tmp_path):
    bob = ALICE[:1024] ^ (np.arange(1024) % 16 == 0)
    report = inspect(text(tmp_path / "a", ALICE[:1024]), text(tmp_path / "b", bob))
    assert report["command"] is None
    assert "too short" in report["advice"][-1]


def table(path, **columns):
    np.savetxt(path, np.transpose([*columns.values()]), "%d", ",", header=",".join(columns))
    return path


def test_errors_in_the_rare_basis_alone_are_named(inspect, tmp_path):
    random = np.random.default_rng(2)
    hers, his = random.random((2, len(ALICE))) < 0.1
    bob = np.where(hers | his, random.integers(0, 2, len(ALICE)), ALICE)
    report = inspect(
        table(tmp_path / "a", bit=ALICE, basis=hers), table(tmp_path / "b", bit=bob, basis=his)
    )
    assert report["command"] is None
    assert "of basis 1 is wrong. An eavesdropper" in report["advice"][-1]


def test_a_shift_that_would_cost_the_key_is_not_offered(inspect, tmp_path):
    report = inspect(text(tmp_path / "a", ALICE), text(tmp_path / "b", BOB[10_000:]))
    assert report["command"] is None
    assert "remove the first 10,000 rows of Alice's" in report["advice"][-1]


@pytest.mark.parametrize(("numbered", "shift"), [("bob", -30), ("both", 700), ("neither", 30)])
def test_the_command_for_a_shift_with_losses_gives_a_key(inspect, tmp_path, numbered, shift):
    pulse, click = np.arange(len(ALICE)), np.random.default_rng(3).random(len(ALICE)) < 0.8
    click &= pulse + shift >= 0
    hers = {"pulse": pulse} if numbered == "both" else {}
    his = {"pulse": (pulse + shift)[click], "bit": BOB[click]}
    if numbered == "neither":
        marked = np.where(click, BOB.astype(int), -1)
        his = {"bit": np.append(ALICE[-shift:], marked)}
    report = inspect(table(tmp_path / "a", **hers, bit=ALICE), table(tmp_path / "b", **his))
    assert report["comparison"]["options"]["bob"][:2] == ["--shift", str(shift)]
    shown = harness.winnow(*report["command"].split()[1:], cwd=tmp_path).stdout
    assert f"{click.sum():,} sifted bits" in shown
