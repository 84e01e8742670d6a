"""The epsilon of a whole run, and the least that may be asked for."""

import json
from dataclasses import replace

import pytest

from winnow_qkd import api
from winnow_qkd.daemon.settings import Settings

from harness import ROLES, keys, winnow

REFUSAL = "cannot be met: the tags", "less than 1e-23"
COUNTS = {
    "mu": [0.5, 0.17],
    "p": [0.6, 0.4],
    "n": [[5996071, 1411073], [1101319, 259177]],
    "m": [[117556, 52520], [21592, 9647]],
    "leaked_bits": 1402000,
}


def about(value):
    return pytest.approx(value, rel=1e-6, abs=0)


async def test_the_total_counts_every_block_that_was_tried(sites):
    alice, bob = keys(400_000)
    bob[:20_000] ^= keys(20_000, seed=1)[0]
    sites.write(alice, bob)
    for side in await sites.run_here({"block_bits": 20_000}, {"epsilon": 1e-12}):
        assert (side["blocks"], side["failed_blocks"]) == (19, 1)
        assert side["total_epsilon"] == about(20e-12) and side["bound"].endswith("epsilon 1e-12")


async def test_at_the_least_epsilon_the_tags_show_in_the_total(sites):
    sites.write(*keys(100_000))
    false_match, forgery = 16 * 8 * 2**21 / 2**106, 8 * 2**22 / 2**106
    for side in await sites.run_here({"epsilon": 1e-23}):
        assert side["secret_bits"] and side["total_epsilon"] == about(1e-23 + false_match + forgery)


def test_demo_gives_the_total(tmp_path):
    for name, bits in zip("ab", keys(100_000), strict=True):
        (tmp_path / name).write_text("".join(map(str, bits)))
    shown = winnow("demo", tmp_path / "a", tmp_path / "b", "--block-bits", 25_000).stdout
    assert "Total epsilon, over every block that was tried: 4e-10." in shown


def test_plan_gives_the_total():
    words = "plan", "--qber", "3%", "--bits", "1e8"
    forecast = json.loads(winnow(*words, "--json").stdout)["forecast"]
    assert forecast["blocks"] > 1 and forecast["total_epsilon"] == about(forecast["blocks"] * 1e-10)
    assert f"blocks: {forecast['blocks'] * 1e-10:g}." in winnow(*words).stdout


@pytest.mark.parametrize("epsilon", [1e-100, 9e-24, 0.0])
def test_the_library_refuses_what_the_tags_cannot_meet(epsilon):
    for call in (
        lambda: api.distil(*keys(10_000), epsilon=epsilon),
        lambda: api.plan_laser(20, epsilon=epsilon),
        lambda: api.plan_counts(COUNTS | {"epsilon": epsilon}),
    ):
        with pytest.raises(api.InputError, match=".*".join(REFUSAL)):
            call()


@pytest.mark.parametrize("command", [["demo"], ["plan", "--loss", 20], ["compare"]])
def test_the_commands_refuse_it(command):
    said = winnow(*command, "--epsilon", "1e-100", status=2).stderr
    assert all(words in " ".join(said.split()) for words in REFUSAL)


def test_a_settings_file_cannot_ask_for_it(sites):
    (config := sites.folder / "alice.toml").write_text("epsilon = 1e-100\n")
    sites.write(*keys(10_000))
    alice = sites.start("alice", config=config)
    assert alice.finish() == 2 and REFUSAL[0] in alice.log


@pytest.mark.parametrize("role", ROLES)
async def test_a_peer_cannot_ask_for_it(sites, monkeypatch, role):
    """As an older daemon may."""
    hello = Settings.hello

    def asking_too_much(settings, watching):
        said = hello(settings, watching)
        return replace(said, epsilon=1e-100) if settings.link.state == sites.state[role] else said

    monkeypatch.setattr(Settings, "hello", asking_too_much)
    sites.write(*keys(100_000))
    for side in await sites.run_here():
        assert side["status"] == 2 and REFUSAL[0] in side["error"] and not side["sample_bits"]
