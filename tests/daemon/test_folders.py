"""Two daemons that watch folders."""

import json
import os
import signal
import subprocess
import time
import urllib.error
import urllib.request
from collections import Counter
from contextlib import ExitStack

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from harness import ROLES, WINNOW, Process, as_text, free_port, keys, wait_for, winnow
from proxy import Proxy


def get(port, path):
    try:
        with urllib.request.urlopen(f"http://127.0.0.1:{port}{path}", timeout=10) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        with error:
            return error.code, error.read().decode()
    except OSError:
        return None, ""


def sifted(process):
    return sum(event["sifted_bits"] for event in process.events("stored"))


def opened(proxy):
    """The bits that went into blocks, by file."""
    bits = Counter()
    for frame in list(proxy.messages):
        for name, start, stop in frame.fields["pieces"] if frame.kind == "Open" else ():
            bits[name.decode()] += stop - start
    return bits


def test_untidy_input_never_puts_the_sides_out_of_step(sites):
    sites.watch(block_bits=100_000)
    with Proxy(sites.port).in_thread() as proxy:
        bob = sites.start("bob", connect=proxy.port)
        alice = sites.start("alice")
        sites.feed(roles=["alice"])  # Bob never gets it
        sites.feed(roles=["bob"])
        late, late_contents = sites.feed(roles=["alice"])
        slow, slow_contents = sites.feed(roles=["bob"])
        (sites.input["alice"] / slow).write_bytes(slow_contents["alice"][:3000])
        (sites.input["bob"] / "notes\n.txt").write_text("this is not a key, but a note")
        sites.feed(25, length=8000)  # joined
        name, contents = sites.feed(length=250_000)  # cut
        wait_for(lambda: sifted(alice) > 400_000)  # a short rest may wait for more
        wait_for(
            lambda: "Alice has 24,000 bits and Bob 65,536" in bob.log and "no file" in alice.log
        )

        (sites.input["bob"] / late).write_bytes(late_contents["bob"])
        (sites.input["alice"] / slow).write_bytes(slow_contents["alice"])
        hers, his = keys(50_000)  # each side in its own form
        (sites.input["alice"] / "x.txt").write_bytes(as_text(hers))
        np.save(sites.input["bob"] / "x.npy", his)
        for role in ROLES:
            (sites.input[role] / "copy").write_bytes(contents[role])
        wait_for(lambda: {late[:-4], slow[:-4], "x"} <= set(opened(proxy)))
        wait_for(lambda: "already used" in bob.log)
        alice.stop()

        alice = sites.start("alice")
        last = sites.feed(length=200_000)[0][:-4]
        wait_for(lambda: last in opened(proxy))
        bob.stop()
        alice.stop()
        proxy.assert_nothing_was_used_twice()
    assert sifted(bob) - opened(proxy)[last] == 450_000 + 2 * 65_536 + 50_000
    assert bob.summary["failed_blocks"] == 0 and len(bob.events("unreadable")) == 1
    assert (sites.input["alice"] / name).read_bytes() == contents["alice"]
    assert sites.equal_keys()


def test_a_bad_block_is_explained_and_its_file_is_not_removed(sites):
    sites.watch(block_bits=1 << 16)
    sites.feed(2)
    bad, _ = sites.feed(rate=0.97)
    sites.feed(2)
    sides = [sites.start(role, remove_input=True) for role in ROLES]
    wait_for(lambda: all(os.listdir(sites.input[role]) == [bad] for role in ROLES))
    for side in sides:
        wait_for(lambda side=side: side.events("dropped"))
        side.stop()
        assert (side.summary["blocks"], side.summary["failed_blocks"]) == (4, 1)
        assert "--invert" in side.log
    sites.start("alice", retry=True)
    sites.start("bob", retry=True, invert=True)
    sites.wait_for_blocks(5)
    assert sites.equal_keys()


def test_a_full_store_pauses_both_sides_and_the_metrics_say_so(sites):
    sites.watch(block_bits=1 << 16, blocks_in_flight=1)
    ports = {role: free_port() for role in ROLES}
    alice = sites.start("alice", metrics=ports["alice"])
    wait_for(lambda: get(ports["alice"], "/health")[0] == 503)
    bob = sites.start("bob", metrics=ports["bob"], max_store_bytes=4000)
    wait_for(lambda: all(get(port, "/health")[0] == 200 for port in ports.values()))
    sites.feed(5)
    wait_for(lambda: all("store is full" in get(port, "/health")[1] for port in ports.values()))
    time.sleep(0.5)
    families = text_string_to_metric_families(get(ports["alice"], "/metrics")[1])
    metrics = {sample.name: sample.value for family in families for sample in family.samples}
    now = json.loads(winnow("status", "--state", sites.state["alice"], "--json").stdout)
    assert 2 <= metrics["winnow_blocks_total"] == now["blocks"] and now["running"]
    assert metrics["winnow_sifted_bits_total"] < 5 << 16
    assert metrics["winnow_stored_bits"] == now["stored_bits"] and not metrics["winnow_healthy"]

    his = []
    wait_for(lambda: his.append(sites.export("bob")) or sifted(bob) > 4.5 * (1 << 16))
    alice.stop()
    bob.stop()
    assert b"".join(his) + sites.export("bob") == sites.export("alice")


def test_a_silent_peer_times_out_and_the_link_comes_back(sites):
    sites.watch()
    alice, bob = (sites.start(role, timeout=1) for role in ROLES)
    sites.feed()
    sites.wait_for_blocks(1)
    alice.popen.send_signal(signal.SIGSTOP)
    wait_for(lambda: "silent for 1 s" in bob.log)
    alice.popen.send_signal(signal.SIGCONT)
    sites.feed()
    sites.wait_for_blocks(2)
    assert sites.equal_keys()


def test_an_idle_link_spends_nothing(sites):
    sites.watch()
    with Proxy(sites.port).in_thread() as proxy:
        sites.start("alice")
        bob = sites.start("bob", connect=proxy.port)
        wait_for(lambda: bob.events("up"))
        sites.feed(3, roles=["bob"])
        time.sleep(1.5)
        assert [frame.kind for frame in proxy.messages] == ["Hello", "Hello"]


def test_eavesdropping_is_met_with_ever_rarer_tries_until_it_ends(make_sites):
    sites = make_sites(pool_bytes=4096)
    sites.watch(block_bits=1 << 16)
    alice, bob = sites.start_both()
    wait_for(lambda: bob.events("up"))
    words = ["--bits", "65536", "--rate", "655360", "--drift", "1%", "--eavesdrop", "1:5"]
    source = Process(["simulate", *map(str, sites.input.values()), *words])
    sites.started.append(source)
    wait_for(lambda: "ever more rarely" in alice.log)
    before = len(alice.events("stored"))
    wait_for(lambda: len(alice.events("stored")) > before)
    lines = alice.log.splitlines()
    resumed = [i for i, line in enumerate(lines) if '"stored"' in line][before]
    assert 3 <= sum('"dropped"' in line for line in lines[:resumed]) <= 12  # of 40 bad files
    wait_for(lambda: len(alice.events("stored")) > before + 10)
    for process in (source, alice, bob):
        process.stop()
    assert "trials only" in source.log and sites.status("alice")["reserve_bits"] == 8192
    assert sites.equal_keys()


def test_settings_come_from_a_file_and_flags_override_them(sites):
    sites.write(*keys(100_000))
    config = sites.folder / "alice.toml"
    config.write_text(f'state = "alice-state"\ninput = "alice-input"\nlisten = {sites.port}\n'
                      'block-bits = 50_000\nmethod = "hamming"\njson = true\n')  # fmt: skip
    sites.start("bob")
    summary = json.loads(winnow("alice", "--config", config, "--method", "winnow").stdout)
    assert (summary["blocks"], summary["method"]) == (2, "winnow")
    config.write_text("blok_bits = 5")
    assert (
        "'blok_bits': did you mean 'block-bits'"
        in winnow("alice", "--config", config, status=2).stderr
    )


def test_status_can_be_watched(sites):
    command = [WINNOW, "status", "--state", sites.state["bob"], "--watch"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as watcher:
        line = watcher.stdout.readline()
        watcher.send_signal(signal.SIGINT)
    assert watcher.returncode == 0
    assert all(word in line for word in ("error rate", "key rate", "pool 8,388,608", "store 0"))


def open_files(sites, stack, count, bits):
    """So many files on each side, all held open, each with the bytes that it is to get."""
    return [
        (stack.enter_context(open(sites.input[role] / f"{number:02}.bin", "wb", buffering=0)), data)
        for number in range(count)
        for role, data in zip(ROLES, map(np.packbits, keys(bits, seed=number)), strict=True)
    ]


@pytest.mark.parametrize("ending", ["closed", "at rest"])
def test_more_open_files_than_can_be_followed_all_give_key(sites, ending):
    sites.watch(block_bits=1 << 16)
    with ExitStack() as stack:
        files = open_files(sites, stack, 20, 1 << 16)
        for file, data in files:
            file.write(data)
        _, bob = sites.start_both()
        wait_for(lambda: sifted(bob) >= 16 << 16)
        for file, _ in files[2 * 16 :]:
            if ending == "closed":
                file.close()
            else:
                os.utime(file.name, (0, 0))
        wait_for(lambda: sifted(bob) == 20 << 16)
    assert not bob.events("dropped") and sites.equal_keys()


def test_growing_files_past_the_limit_wait_and_are_not_forgotten(sites):
    sites.watch(block_bits=1 << 16)
    sides = [sites.start(role, settle=0.5) for role in ROLES]
    wait_for(lambda: sides[1].events("up"))
    with ExitStack() as stack:
        files = open_files(sites, stack, 20, 1 << 16)

        def grow():
            for file, data in files:
                file.write(data[file.tell() :][:2])
            return all("at most 16 files" in side.log for side in sides)

        wait_for(grow)
        for file, data in files:
            file.write(data[file.tell() :])
    wait_for(lambda: sifted(sides[1]) > 19.5 * (1 << 16))  # a short rest may wait for more
    assert sites.equal_keys()
