import importlib.util
import json

import pytest
import typer
from typer.testing import CliRunner

from winnow_qkd.cli import paper
from winnow_qkd.protocol.errors import InputError
from winnow_qkd.study.paper import SLIPS


def run(*words):
    app = typer.Typer()
    app.command()(paper.command)
    return CliRunner().invoke(app, words, catch_exceptions=False).stdout


@pytest.fixture(scope="module")
def claims():
    return json.loads(run("--bits", "2^21", "--json"))["claims"]


def test_what_is_measured_is_within_its_statistical_error_of_the_model(claims):
    measured = [claim for claim in claims if claim["measured"] is not None]
    assert len(measured) > 100
    for claim in measured:
        assert abs(claim["measured"] - claim["model"]) <= 4 * claim["standard_error"] + 1e-12, claim


def test_what_is_printed_is_the_model_rounded_unless_it_is_a_slip(claims):
    for claim in (claim for claim in claims if claim["printed"]):
        printed, model = claim["printed"], claim["model"]
        if isinstance(model, str):
            agrees = printed == model
        elif printed.startswith("<="):
            agrees = model <= float(printed[2:])
        elif claim["claim"].startswith("largest p0"):  # the paper stops just short of zero
            agrees = 0 < model - float(printed) < 0.002
        else:
            digits = len(printed.partition(".")[2])
            agrees = abs(model - float(printed)) <= 0.5001 * 10**-digits
        assert agrees == (claim["slip"] is None), claim
    assert {claim["slip"] for claim in claims} == {None, *SLIPS.values()}


def test_the_rates_below_which_a_pass_helps(claims):
    limits = [claim["model"] for claim in claims if claim["claim"].endswith("< p0 for p0 below")]
    assert [int(1000 * limit) for limit in limits] == [294, 142, 69, 34, 17]


def test_the_table_and_the_figure(tmp_path):
    text = run("--bits", "2^18", "--plot", str(tmp_path / "figure.png"))
    assert all(word in text for word in ["printed", "model", "measured", *SLIPS.values()])
    assert (tmp_path / "figure.png").read_bytes().startswith(b"\x89PNG")


def test_a_plot_that_cannot_be_made_is_refused_first(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="no folder"):
        run("--plot", str(tmp_path / "absent" / "figure.png"))
    with pytest.raises(InputError, match="svg"):
        run("--plot", str(tmp_path / "figure.doc"))
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(InputError, match="pip install matplotlib"):
        run("--plot", str(tmp_path / "figure.png"))
