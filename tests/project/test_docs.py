"""The manual is true: its examples run, its vectors hold, and it lists the public surface."""

import dataclasses
import hashlib
import json
import re
import shutil
import subprocess
import tomllib

import numpy as np
import pytest
import typer.main
from typer.testing import CliRunner

from winnow_qkd import api
from winnow_qkd.cli import app, flags
from winnow_qkd.daemon.settings import Settings
from winnow_qkd.kernels import Bits
from winnow_qkd.kernels.shuffle import permutation
from winnow_qkd.protocol import estimate, wire
from winnow_qkd.protocol.sift import Sifted
from winnow_qkd.protocol.terms import Draw

from harness import ROOT, WINNOW, keys, winnow

PAGES = {path: path.read_text() for path in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]}
PROTOCOL, REFERENCE = (PAGES[ROOT / "docs" / f"{name}.md"] for name in ("protocol", "reference"))
SEED = bytes(range(32))


def fenced(language):
    return re.findall(f"```{language}\n(.*?)```", "".join(PAGES.values()), re.DOTALL)


def quoted(text):
    return set(re.findall(r"`([^`]+)`", text))


def options(command):
    yield from (name for part in command.params for name in part.opts if name.startswith("--"))
    for inner in getattr(command, "commands", {}).values():
        yield from options(inner)


def test_the_library_example_runs_on_a_users_files(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for role, bits in zip(("alice", "bob"), keys(100_000), strict=True):
        np.savetxt(f"{role}.txt", bits, "%d")
    [example] = fenced("python")
    exec(example, {})
    found = re.fullmatch(r"(\d+) secret bits; equal: True\n", capsys.readouterr().out)
    assert 35_000 < int(found[1]) < 50_000


def test_the_settings_example_has_only_known_keys():
    [example] = fenced("toml")
    assert {key.replace("-", "_") for key in tomllib.loads(example)} < set(
        flags.names(Settings, "alice")
    )


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd is not installed")
def test_systemd_accepts_the_unit(tmp_path):
    [unit] = fenced("ini")
    (tmp_path / "winnow.service").write_text(unit.replace("/opt/winnow/bin/winnow", WINNOW))
    command = ["systemd-analyze", "verify", tmp_path / "winnow.service"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0 and "winnow.service" not in done.stderr, done.stderr


def test_the_vectors():
    rows = re.findall(r"^\| (\d+) \| (\d+) \| ([\d, ]+) \| `(\w{16})` \|$", PROTOCOL, re.MULTILINE)
    assert len(rows) == 3
    for length, number, begins, digest in rows:
        order = permutation(int(length), SEED, int(number))
        assert order[:6].tolist() == json.loads(f"[{begins}]")
        assert hashlib.sha256(order.astype("<u4").tobytes()).hexdigest().startswith(digest)
    drawn = re.findall(r"\d+", re.search("draws (.*) as 5 of 1,000", PROTOCOL)[1])
    marked = Bits.from_array(np.isin(np.arange(1000), list(map(int, drawn))))
    assert estimate.split(Sifted(marked), Draw(SEED, 5))[0].count() == 5


def test_every_message_is_specified_with_its_fields():
    app.build("")  # imports them all
    lines = "".join(PAGES.values()).splitlines()
    for name, kind in wire._TYPES.items():
        if kind.__module__.startswith("winnow_qkd"):
            wanted = {name, *(field.name for field in dataclasses.fields(kind))}
            assert any(wanted <= quoted(line) for line in lines), name


def test_the_reference_lists_the_options_and_no_others():
    documented = {word for word in quoted(REFERENCE) if word.startswith("--")}
    assert documented | {"--version"} == set(options(typer.main.get_command(app.build(""))))


def test_the_reference_lists_the_fields_and_the_library(sites):
    sites.write(*keys(50_000))
    status = json.loads(winnow("status", "--state", sites.state["bob"], "--json").stdout)
    assert {*sites.run()[0].summary, *status} <= quoted(REFERENCE)
    assert set(api.__all__) <= {word.partition("(")[0] for word in quoted(REFERENCE)}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", PAGES[page]):
        path = (page.parent / target).resolve() if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", PAGES[path], re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_each_setting_has_its_row_with_its_side_and_default():
    table = REFERENCE.partition("## The daemons' flags")[2].partition("\n## ")[0]
    rows = [line.split("|")[1:4] for line in table.splitlines() if line.startswith("| `")]
    for field, about, _ in flags.declared(Settings):
        [(side, default)] = [row[1:] for row in rows if flags.flag(field.name) in quoted(row[0])]
        assert side.strip().lower() == (about.side or ""), field.name
        if field.default not in (dataclasses.MISSING, None, (), 0):
            assert str(about.shown or field.default) in default, field.name


def test_the_help_shows_no_type_after_a_switch():
    for command in (["alice"], ["demo"], ["status"], ["init"], ["compare"], ["simulate"], []):
        shown = CliRunner().invoke(app.build(""), [*command, "--help"]).stdout
        assert "--help" in shown and "bool" not in shown.lower()
