import json

import numpy as np
import pytest
import typer
from typer.testing import CliRunner

from winnow_qkd.api import memory
from winnow_qkd.cli import plan
from winnow_qkd.daemon.settings import parse_schedule
from winnow_qkd.protocol.detections import Detections
from winnow_qkd.protocol.errors import InputError, NoKey
from winnow_qkd.protocol.reconcile import METHODS
from winnow_qkd.protocol.terms import Terms
from winnow_qkd.records.simulate import simulated_pair


def run(line):
    app = typer.Typer()
    app.command()(plan.command)
    return CliRunner().invoke(app, line, catch_exceptions=False).stdout


def report(line):
    return json.loads(run(f"{line} --json"))


def test_a_given_schedule():
    found = report("--qber 0.1222 --schedule 3,0,1,0,4 --eve bbbss")
    assert found["schedule"] == [3, 0, 1, 0, 4]
    assert (round(found["kept"], 6), round(found["secret"], 6)) == (0.347359, 0.001726)
    assert f"{found['residual']:.3e}" == "1.922e-07"
    assert [step["block_size"] for step in found["passes"]] == [8, 8, 8, 32, 128, 128, 128, 128]


def test_the_best_schedule_as_a_table():
    text = run("--qber 3%")
    assert text == run("--qber 0.03")
    assert "schedule 0,1,1,0,4" in text and "0.748715" in text and "13.25%" in text


@pytest.mark.parametrize("name", METHODS)
def test_the_forecast_is_near_the_real_key(name):
    forecast = report(f"--qber 3% --method {name} --bits 2^20")["forecast"]
    alice, bob = simulated_pair(1 << 20, 0.03, np.random.default_rng(1))
    real = memory.distil(
        Detections(alice), Detections(bob), Terms(METHODS[name]), memory.seeded(1)
    ).report
    assert forecast["leaked_bits"] == pytest.approx(real.leaked_bits, rel=0.03)
    assert forecast["secret_bits"] == pytest.approx(real.secret_bits, abs=20_000)


@pytest.mark.parametrize("wanted", [256, 10**6, 10**9])
def test_the_bits_needed_suffice_and_fewer_do_not(wanted):
    found = report(f"--qber 3% --secret-bits {wanted}")

    def forecast(bits):
        return report(f"--qber 3% --bits {bits}")["forecast"]

    assert forecast(found["bits_needed"])["secret_bits"] >= wanted
    assert forecast(found["bits_needed"] * 85 // 100)["secret_bits"] < wanted
    assert forecast(found["bits_needed_net"])["net_bits"] >= wanted


def test_rates_that_the_paper_allows_and_the_proof_does_not():
    assert "No number of sifted bits" in run("--qber 13% --secret-bits 1")
    assert "give no key" in run("--qber 13% --bits 1e6")


@pytest.mark.parametrize("name", METHODS)
@pytest.mark.parametrize("rest", ["--qber 0 --bits 1", "--qber 0 --bits 1e5", "--qber 9% --bits 9"])
def test_extremes(name, rest):
    assert report(f"--method {name} {rest}")["forecast"]["secret_bits"] >= 0


@pytest.mark.parametrize(
    ("line", "hint"),
    [
        ("--qber 3", "write 3% or 0.03"),
        ("--qber 60%", "invert"),
        ("--qber 3% --eve mallory", "breidbart"),
        ("--qber 3% --method ldpc", "cascade"),
        ("--qber 3% --method cascade --schedule 1,1,1,1,1", "not for cascade"),
        ("--qber 3% --residual 0", "1e-6"),
        ("--qber 3% --epsilon 0", "1e-10"),
    ],
)
def test_wrong_usage_gets_a_hint(line, hint):
    with pytest.raises(InputError, match=hint):
        run(line)


def test_a_rate_that_no_schedule_can_lower():
    with pytest.raises(NoKey, match="no schedule"):
        run("--qber 35%")


@pytest.mark.parametrize(
    "text", ["", "3,1", "1,1,1,1,1,1", "1,1,1,1,-1", "0,0,0,0,0", "99,0,0,0,0"]
)
def test_what_is_no_schedule(text):
    with pytest.raises(InputError, match="--schedule"):
        parse_schedule(text)


def test_a_schedule_as_the_paper_writes_it():
    assert parse_schedule("{3, 1, 0, 1, 3}") == (3, 1, 0, 1, 3)
