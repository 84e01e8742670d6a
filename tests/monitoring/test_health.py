"""What health says of blocks that fail and of files that cannot be read, on both sides."""

import asyncio
import json
from contextlib import asynccontextmanager

import numpy as np
import pytest
import requests

from winnow_qkd import records
from winnow_qkd.alice import session as alice_session
from winnow_qkd.bob import session as bob_session
from winnow_qkd.cli.flags import build
from winnow_qkd.daemon import health
from winnow_qkd.daemon.settings import Settings

from harness import ROLES, as_text, free_port, keys, wait_for, winnow
from servers import metrics
from sources import write_table


def troubles(sites):
    return [sites.status(role)["trouble"] or "" for role in ROLES]


def both_say(sites, *words):
    return all(word in trouble for trouble in troubles(sites) for word in words)


def failed(sites, count):
    return all(sites.status(role)["failed_blocks"] >= count for role in ROLES)


async def until(condition):
    await asyncio.to_thread(wait_for, condition)


@asynccontextmanager
async def running(sites):
    """Both daemons as tasks, which must last until they are stopped."""
    daemons = [
        half.daemon(build(Settings, sites._flags(role, {})))
        for role, half in zip(ROLES, (alice_session, bob_session), strict=True)
    ]
    async with asyncio.TaskGroup() as group:
        for daemon in daemons:
            group.create_task(daemon.run())
        yield
        for daemon in daemons:
            daemon.stop()


def test_the_first_block_with_too_many_errors_shows_everywhere(sites):
    sites.watch(block_bits=1 << 16)
    for role in ROLES:
        sites.flags[role]["metrics"] = free_port()
    sites.feed()
    alice, _ = sites.start_both()
    sites.wait_for_blocks(1)
    sites.feed(rate=0.25)
    wait_for(lambda: both_say(sites, "eavesdropper"))
    figure = f"{alice.events('dropped')[0]['error_rate']:.1%}"
    for role in ROLES:
        port = sites.flags[role]["metrics"]
        answer = requests.get(f"http://127.0.0.1:{port}/health", timeout=30)
        page = requests.get(f"http://127.0.0.1:{port}/", timeout=30).text
        shown = winnow("status", "--state", sites.state[role]).stdout
        assert answer.status_code == 503
        for text in (
            json.loads(answer.text)["trouble"],
            page.partition("<b>Not healthy:</b>")[2].partition("</p>")[0],
            shown.partition("not healthy:")[2].partition("\n")[0],
        ):
            assert figure in text and "eavesdropper" in text
        found = metrics(port)
        assert (found["winnow_healthy",], found["winnow_failed_blocks_total",]) == (0, 1)
        assert found["winnow_error_rate",] == pytest.approx(0.25, abs=0.03)


async def test_too_few_single_photons_show_on_both_sides(sites):
    rng, rows = np.random.default_rng(1), 200_000
    mu, chance = np.array([0.5, 0.15, 0.001]), np.array([0.5, 0.35, 0.15])
    clicks = chance * (1 - np.exp(-mu) * (1 + 0.98 * mu))  # Eve stops most single photons
    names, bases = np.array(["s", "d", "v"]), rng.integers(0, 2, rows)
    level, (hers, his) = rng.choice(3, rows, p=clicks / clicks.sum()), keys(rows, 0.01)
    sites.watch(intensity=[f"{n}:{m}:{p}" for n, m, p in zip(names, mu, chance, strict=True)])
    write_table(sites.input["alice"] / "a.csv", "bit,basis,intensity", hers, bases, names[level])
    write_table(sites.input["bob"] / "a.csv", "bit,basis", his, bases)
    async with running(sites):
        await until(lambda: both_say(sites, "gave no key", "single photons"))


async def test_a_failure_shows_until_later_input_gives_key(sites, monkeypatch):
    monkeypatch.setattr(health, "SHOWN_SECONDS", 0)
    sites.watch(block_bits=1 << 16)
    stuck = as_text(np.tile(keys(512)[0], 128))
    async with running(sites):
        sites.feed(rate=0.25)
        await until(lambda: both_say(sites, "eavesdropper"))
        for role in ROLES:  # a fault of another kind hides nothing
            (sites.input[role] / "stuck.txt").write_bytes(stuck)
        await until(lambda: failed(sites, 2) and both_say(sites, "eavesdropper", "repeat"))
        sites.feed()
        await until(lambda: troubles(sites) == ["", ""])


async def test_a_failure_among_good_blocks_shows_for_a_while(sites, monkeypatch):
    monkeypatch.setattr(health, "SHOWN_SECONDS", 600)
    sites.watch(block_bits=1 << 16)
    sites.feed(rate=0.25)
    sites.feed(2)
    async with running(sites):
        await asyncio.to_thread(sites.wait_for_blocks, 2)
        await until(lambda: both_say(sites, "eavesdropper"))
        monkeypatch.setattr(health, "SHOWN_SECONDS", 0)
        await until(lambda: troubles(sites) == ["", ""])


async def test_files_with_many_errors_show_though_their_block_gives_key(sites, monkeypatch):
    monkeypatch.setattr(health, "SHOWN_SECONDS", 0)
    sites.watch(block_bits=1 << 17)
    sites.feed(3, length=1 << 15)
    sites.feed(length=1 << 15, rate=0.6)
    async with running(sites):
        await until(lambda: both_say(sites, "set aside", "15% errors", "eavesdropper"))
        sites.feed(length=1 << 17)
        await until(lambda: troubles(sites) == ["", ""])


def test_a_cut_link_does_not_hide_the_failure_before_it(sites):
    sites.watch(block_bits=1 << 16)
    sites.feed(rate=0.25)
    alice, _ = sites.start_both()
    wait_for(lambda: failed(sites, 1))
    alice.stop()
    wait_for(lambda: "eavesdropper" in troubles(sites)[1] and "trying on" in troubles(sites)[1])


@pytest.mark.parametrize("role", ROLES)
async def test_an_unreadable_file_shows_by_name_until_it_is_mended_or_gone(sites, role):
    sites.watch(block_bits=1 << 16)
    name, contents = sites.feed()
    for path in (sites.input[role] / name, note := sites.input[role] / "notes\n.txt"):
        path.write_text("this is not a key, but a note")
    async with running(sites):
        await until(lambda: both_say(sites, repr(name), repr(note.name)))
        (sites.input[role] / name).write_bytes(contents[role])
        await until(lambda: not any(name in trouble for trouble in troubles(sites)))
        assert both_say(sites, repr(note.name))
        note.unlink()
        await until(lambda: troubles(sites) == ["", ""] and sites.status(role)["blocks"])


@pytest.mark.parametrize("held_open", [False, True])
@pytest.mark.parametrize("kind", [ZeroDivisionError, MemoryError])
async def test_whatever_a_reader_raises_costs_only_that_file(sites, monkeypatch, kind, held_open):
    def failing(opener):
        def opened(path, *others):
            if path.name == "0.mat":
                raise kind("0110 from the file")
            return opener(path, *others)

        return opened

    for opener in ("open_key", "open_stream"):
        monkeypatch.setattr(records, opener, failing(getattr(records, opener)))
    sites.watch(block_bits=1 << 16)
    sites.feed()
    with open(sites.input["bob"] / "0.mat", "wb", buffering=0) as file:
        file.write(bytes(100))
        if not held_open:
            file.close()
        async with running(sites):
            await until(lambda: both_say(sites, "'0.mat'") and sites.status("bob")["blocks"])
            assert "damaged" in troubles(sites)[1] and "0110 " not in troubles(sites)[1]
            (sites.input["bob"] / "0.mat").unlink()
            await until(lambda: troubles(sites) == ["", ""])


async def test_a_folder_that_cannot_be_listed_shows(sites):
    sites.watch()
    async with running(sites):
        await until(lambda: troubles(sites) == ["", ""])
        sites.input["bob"].rmdir()
        await until(lambda: "cannot list" in troubles(sites)[1])
        sites.input["bob"].mkdir()
        await until(lambda: troubles(sites) == ["", ""])
