"""On every command, each option takes effect, or is named."""

import json
import os
import sys

import numpy as np
import pytest
import typer.main

from winnow_qkd.cli import app

from harness import as_text, keys


def commands(group, words=()):
    for name, command in group.commands.items():
        if hasattr(command, "commands"):
            yield from commands(command, (*words, name))
        else:
            yield " ".join([*words, name]), command.params


def test_no_command_drops_a_value_of_a_repeated_option(winnow_here, tmp_path):
    for name in ("1", "2"):
        (tmp_path / name).touch()  # as settings files
    lists, tried = {"--lost", "--bob-lost", "compare --method", "compare --qber"}, 0
    for command, parameters in commands(typer.main.get_command(app.build(""))):
        options = [p for p in parameters if p.param_type_name == "option"]
        arguments = ["1" for p in parameters if p.required and p not in options]
        line = " ".join([command, *arguments, *(f"{p.opts[0]} 1" for p in options if p.required)])
        for flag in (p.opts[0] for p in options if not (p.is_flag or p.multiple)):
            if lists.isdisjoint({flag, f"{command} {flag}"}):
                said = winnow_here(f"{line} {flag} 1 {flag}=2", status=2)
                assert f"{flag} takes one value, but was given as '1' and as '2'" in said
                tried += 1
    assert tried > 150 and sorted(os.listdir()) == ["1", "2"]


def test_a_repeated_state_is_refused_unless_it_is_the_same(winnow_here):
    winnow_here("init a b --pool-bytes 4096")
    assert "'a' and as 'b'" in winnow_here("status --state a --state b", status=2)
    assert json.loads(winnow_here("status --state b --json --state b --json"))["role"] == "bob"


def with_losses(bits):
    """A table in which 50 pulses are lost, under two marks."""
    cells = bits.astype(str).astype(object)
    cells[np.random.default_rng(0).choice(len(bits), 50, replace=False)] = ["miss", "dark"] * 25
    return "pulse,bit\n" + "".join(f"{pulse},{cell}\n" for pulse, cell in enumerate(cells))


@pytest.mark.parametrize("flag", ["--lost", "--bob-lost"])
def test_marks_of_lost_pulses_add_up(winnow_here, tmp_path, flag):
    alice, bob = keys(3000)
    (tmp_path / "a.txt").write_bytes(as_text(alice))
    (tmp_path / "b.csv").write_text(with_losses(bob))
    files = "b.csv" if flag == "--lost" else "a.txt b.csv"
    report = json.loads(winnow_here(f"inspect {files} {flag} miss {flag} dark --json"))
    assert report["files"][-1]["lost_pulses"] == 50


def test_the_settings_file_takes_a_list_of_marks(sites):
    alice, bob = keys(60_000)
    sites.write(alice, bob)
    sites.input["bob"].write_text(with_losses(bob))
    (config := sites.folder / "bob.toml").write_text('lost = ["miss", "dark"]')
    _, his = sites.run(bob={"config": config})
    assert his.summary["sifted_bits"] == 59_950


def test_the_methods_and_rates_to_compare_add_up(winnow_here):
    line = "compare --bits 2^15 --method winnow --method cascade --qber 1% --qber 3% --json"
    results = json.loads(winnow_here(line))["results"]
    assert [result["method"] for result in results] == ["winnow", "cascade"] * 2
    assert results[0]["qber"] < 0.02 < results[2]["qber"]


GET = "keys get --server 1 --certs c --sae a --peer-sae b"


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("demo a b --bob-column ''", "--bob-column was given an empty value"),
        ("status --state ''", "--state was given an empty value"),
        ("simulate a b --intensity s:0.5:1 --misalignment 2% --qber 3%", "with --qber"),
        ("plan --counts c --epsilon 1e-20", "--epsilon has no effect with --counts"),
        ("plan --loss 20 --pulses 1e9 --detections 1e6", "with --pulses"),
        ("bob --state s --input file --config twice.toml", "log-format and log_format"),
        # These end for want of their files, after the remark.
        ("demo a b --qber 1%", "--qber has no effect with a key file"),
        (f"{GET} --key-id 1 --size 512", "--size has no effect with --key-id"),
    ],
)
def test_an_option_that_would_have_no_effect_is_named(winnow_here, tmp_path, line, cause):
    (tmp_path / "twice.toml").write_text('log-format = "json"\nlog_format = "text"')
    assert cause in winnow_here(line, status=2)


@pytest.mark.parametrize("option", ["--dark 1e-5", "--bases", "--epsilon 1e-20"])
def test_a_command_with_a_right_result_goes_on_after_the_remark(capsys, monkeypatch, option):
    monkeypatch.setattr(sys, "argv", f"winnow plan --qber 3% --json {option}".split())
    with pytest.raises(SystemExit) as ended:
        app.run()
    out, err = capsys.readouterr()
    assert (ended.value.code, json.loads(out)["qber"]) == (0, 0.03)
    assert f"{option.split()[0]} has no effect without" in err


def test_a_daemon_names_its_idle_options_and_makes_its_key(sites):
    sites.write(*keys(60_000))
    alice, _ = sites.run(alice={"pair": "order", "min_key_bits": 256})
    assert "--pair has no effect" in alice.log and "--min-key-bits has no effect" in alice.log


@pytest.mark.parametrize(
    "line",
    [
        "plan --qber 3% --bits 1e6 --bases --epsilon 1e-20 --eve breidbart",
        "plan --qber 3% --secret-bits 256 --basis-share 50% --method cascade",
    ],
)
def test_options_that_take_effect_together_are_accepted(winnow_here, line):
    assert json.loads(winnow_here(f"{line} --json"))["qber"] == 0.03


def test_the_command_that_inspect_advises_repeats_no_option(winnow_here, tmp_path):
    for name, bits, order in zip("ab", keys(60_000), ("big", "little"), strict=True):
        (tmp_path / name).write_bytes(np.packbits(bits, bitorder=order).tobytes())
    report = json.loads(winnow_here("inspect a b --bob-format packed --json"))
    assert report["command"] == "winnow demo a b --bob-format packed-lsb --out keys"
