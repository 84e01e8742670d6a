"""Crashes, cuts, backups, disks and strangers. `make soak` runs these at full length."""

import os
import random
import resource
import shutil
import socket
import sqlite3
import subprocess
import threading
import time
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

import pytest

from harness import ROLES, SOAK, keys, wait_for, winnow
from proxy import Proxy

BLOCK_BITS = 1 << 16


@pytest.fixture
def proxy(sites):
    sites.watch(block_bits=BLOCK_BITS)
    with Proxy(sites.port).in_thread() as proxy:
        sites.flags["bob"]["connect"] = proxy.port
        yield proxy


@contextmanager
def steady_input(sites, proxy):
    """Always a few files ahead of the link, so that no backlog builds up on a slow machine."""

    def feed():
        fed = opened = 0
        while not stop.wait(0.01):
            orders = [f.fields["pieces"] for f in proxy.messages[-200:] if f.kind == "Open"]
            opened = max([opened, *(int(pieces[0][0]) for pieces in orders)])
            if fed < opened + 50:
                fed = int(sites.feed()[0].removesuffix(".bin"))

    stop, thread = threading.Event(), threading.Thread(target=feed)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def carry_on(sites, sides):
    """See the link make more key, and stop it."""
    wait_for(lambda: all(side.events("up") for side in sides))
    blocks = len(sides[1].events("stored"))
    sites.feed(2)
    wait_for(lambda: len(sides[1].events("stored")) >= blocks + 2)
    for side in sides:
        side.stop()


def assert_whole(sites, proxy):
    """Both stores hold the same bytes, and those of every block that either side reported."""
    proxy.assert_nothing_was_used_twice()
    sent = {
        (f.connection, f.fields["serial"]): f.fields for f in proxy.messages if f.kind == "Deposit"
    }
    committed = [
        sent[f.connection, f.fields["serial"]] for f in proxy.messages if f.kind == "Committed"
    ]
    promised = sum(
        size for deposit in committed for stock, _, size in deposit["shares"] if stock == 4
    )
    assert len(sites.equal_keys()) >= promised > 0
    for role in ROLES:
        reports = [
            e for process in sites.started for e in process.events("stored") if e["side"] == role
        ]
        assert sites.status(role)["secret_bits"] >= sum(event["secret_bits"] for event in reports)
    assert sites.status("alice")["blocks"] == sites.status("bob")["blocks"]


def test_kills_at_random_moments(sites, proxy):
    rng, sides = random.Random(1), sites.start_both()
    with steady_input(sites, proxy):
        for _ in range(500 if SOAK else 8):
            if rng.random() < 0.8:  # otherwise, perhaps during the start or the handshake
                seen = len(proxy.messages)
                wait_for(
                    lambda seen=seen: any(f.kind == "Committed" for f in proxy.messages[seen:])
                )
                time.sleep(rng.uniform(0, 0.05))
            else:
                time.sleep(rng.uniform(0, 0.5))
            victim = rng.randrange(2)
            sides[victim].kill()
            sides[victim] = sites.start(ROLES[victim])
    carry_on(sites, sides)
    assert_whole(sites, proxy)


@pytest.mark.parametrize("role", ROLES)
def test_one_side_goes_back_to_an_older_copy(sites, proxy, role):
    index, backup = ROLES.index(role), sites.folder / "backup"
    for _ in range(10 if SOAK else 1):
        sides = sites.start_both()
        carry_on(sites, sides)
        shutil.copytree(sites.state[role], backup)
        stored_bits = sites.status(role)["stored_bits"]
        sides = sites.start_both()
        sites.feed(3)
        wait_for(lambda sides=sides: len(sides[1].events("stored")) == 3)
        sides[index].kill()
        shutil.rmtree(sites.state[role])
        backup.rename(sites.state[role])
        sides[index] = sites.start(role)
        wait_for(lambda sides=sides: all(side.events("rollback") for side in sides))
        assert [sites.status(side)["stored_bits"] for side in ROLES] == [stored_bits] * 2
        carry_on(sites, sides)
    proxy.assert_nothing_was_used_twice()
    assert 8 * len(sites.equal_keys()) > stored_bits


@pytest.mark.parametrize("role", ROLES)
async def test_a_backup_does_not_bring_back_key_that_was_handed_out(sites, role):
    sites.write(*keys(60_000))
    await sites.run_here()
    shutil.copytree(sites.state[role], sites.folder / "backup")
    sites.write(*keys(60_000, seed=1))
    await sites.run_here()
    assert sites.equal_keys()
    sites.state[role] = sites.folder / "backup"
    assert all("already used" in side["error"] for side in await sites.run_here())
    assert sites.equal_keys() == b""


@pytest.mark.parametrize("role", ROLES)
async def test_a_backup_does_not_bring_back_an_export_that_the_peer_heard_of(sites, role):
    sites.write(*keys(60_000))
    await sites.run_here()
    shutil.copytree(sites.state[role], sites.folder / "backup")
    exported = sites.export(role)
    await sites.run_here()  # a connection, but no new key
    sites.state[role] = sites.folder / "backup"
    sites.write(*keys(60_000, seed=1))
    await sites.run_here()
    [peer] = set(ROLES) - {role}
    assert exported and exported + sites.export(role) == sites.export(peer)


@contextmanager
def full_disk(sites, role, process, rng):
    """No file may grow past a size that falls within the next few writes."""
    _, hard = resource.prlimit(process.popen.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(process.popen.pid, resource.RLIMIT_FSIZE, (rng.randrange(150_000), hard))
    yield
    resource.prlimit(process.popen.pid, resource.RLIMIT_FSIZE, (hard, hard))


@contextmanager
def read_only_disk(sites, role, process, rng):
    files = list(sites.state[role].glob("state.db")) + list(sites.state[role].glob("*-wal"))
    if (
        not shutil.which("chattr")
        or subprocess.run(["chattr", "+i", *files], check=False).returncode
    ):
        pytest.skip("files cannot be made immutable here")
    try:
        yield
    finally:
        subprocess.run(["chattr", "-i", *files], check=True)


@pytest.mark.parametrize("fault", [full_disk, read_only_disk])
@pytest.mark.parametrize("role", ROLES)
def test_a_disk_that_fails_for_a_while(sites, proxy, role, fault):
    rng, sides = random.Random(2), sites.start_both()
    with steady_input(sites, proxy):
        for _ in range(25 if SOAK else 2):
            blocks = len(sides[1].events("stored"))
            wait_for(lambda blocks=blocks: len(sides[1].events("stored")) > blocks + 1)
            counts = [side.log.count("cannot write") for side in sides]
            with fault(sites, role, sides[ROLES.index(role)], rng):
                for side, count in zip(sides, counts, strict=True):
                    wait_for(lambda side=side, count=count: side.log.count("cannot write") > count)
    carry_on(sites, sides)
    assert_whole(sites, proxy)


@pytest.mark.parametrize("role", ROLES)
def test_a_file_that_comes_while_a_side_cannot_write_is_not_lost(sites, proxy, role):
    sides = sites.start_both()
    sites.feed()
    sites.wait_for_blocks(1)
    with read_only_disk(sites, role, None, None):
        sites.feed()
        wait_for(lambda: all("cannot write" in side.log for side in sides))
    sites.wait_for_blocks(2)
    assert not any("already used" in side.log for side in sides)


def test_a_second_daemon_on_the_same_state_is_refused(sites, proxy):
    sides = sites.start_both()
    sites.feed()
    sites.wait_for_blocks(1)
    for second in sites.start_both():
        assert second.finish() == 2 and "another daemon" in second.log
    carry_on(sites, sides)
    assert_whole(sites, proxy)


def garble_key(path):
    with closing(sqlite3.connect(path)) as db, db:
        db.execute("UPDATE chunks SET data = randomblob(size)")


def garble_pages(path):
    with open(path, "r+b") as file:
        file.seek(8192)
        file.write(b"\xff" * 40_000)


DAMAGES = {
    "emptied": lambda path: path.write_bytes(b""),
    "overwritten": lambda path: path.write_bytes(b"not a database" * 1000),
    "cut short": lambda path: os.truncate(path, 50_000),
    "pages": garble_pages,
    "key": garble_key,
}


@pytest.mark.parametrize("damage", DAMAGES)
async def test_a_damaged_database_is_reported_and_left(sites, damage):
    sites.write(*keys(60_000))
    await sites.run_here()
    path = sites.state["bob"] / "state.db"
    DAMAGES[damage](path)
    before = path.read_bytes()
    done = winnow("keys", "export", "--state", path.parent, sites.folder / "key", status=2)
    assert "damaged" in done.stderr and not (sites.folder / "key").exists()
    assert damage == "key" or path.read_bytes() == before
    _, bob = await sites.run_here({"timeout": 0.5})
    assert bob["status"] == 2 and "damaged" in bob["error"]


def test_a_thousand_strangers_spend_nothing_and_keep_no_one_out(sites, proxy):
    rng, sides = random.Random(3), sites.start_both()
    sites.feed()
    sites.wait_for_blocks(1)
    sides[1].stop()
    wait_for(lambda: "waiting for the peer" in sides[0].log)
    pool_bits, replay = sites.status("alice")["pool_bits"], b"".join(proxy.openings[-2:])
    words = [
        lambda: rng.randbytes(200),
        lambda: b"",
        lambda: replay[:40] + b"\xff" * 100,
        lambda: replay,
    ]
    with ExitStack() as held:
        for number in range(1000):
            stranger = socket.create_connection(("127.0.0.1", sites.port), timeout=30)
            with suppress(OSError):
                stranger.sendall(words[number % 4]())
            held.enter_context(stranger) if number % 4 == 1 else stranger.close()
        for _ in range(100):
            held.enter_context(socket.create_connection(("127.0.0.1", sites.port), timeout=30))
        assert sites.status("alice")["pool_bits"] == pool_bits
        sides[1] = sites.start("bob")
        sites.feed()
        sites.wait_for_blocks(2)
        assert len(os.listdir(f"/proc/{sides[0].popen.pid}/fd")) < 300
    assert len(sides[0].events("stranger")) == 1
    carry_on(sites, sides)
    assert_whole(sites, proxy)


def footprint(process):
    """Resident kilobytes, open files, and seconds of processor time."""
    proc = Path(f"/proc/{process.popen.pid}")
    fields = (proc / "stat").read_text().rpartition(")")[2].split()
    seconds = (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")
    return int(fields[21]) * resource.getpagesize() // 1024, len(os.listdir(proc / "fd")), seconds


def test_a_small_pool_sustains_a_long_run_that_stays_flat(make_sites):
    sites, step = make_sites(pool_bytes=4096), 1000 if SOAK else 25
    sites.watch(block_bits=BLOCK_BITS)
    sides, marks, sizes = [sites.start(role, remove_input=True) for role in ROLES], [], []
    for done in range(step, 11 * step, step):
        sites.feed(step)
        sites.wait_for_blocks(done, seconds=60 + step)
        marks.append([footprint(side) for side in sides])
        sizes.append(os.path.getsize(sites.state["alice"] / "state.db"))
        if SOAK and done < 10 * step:
            wait_for(lambda: not any(sites.status(role)["pending_bits"] for role in ROLES))
            assert sites.equal_keys()
    for side in sides:
        side.stop()
    for index, role in enumerate(ROLES):
        memory, files, seconds = zip(*(mark[index] for mark in marks), strict=True)
        print(role, "kB", memory, "files", files, "CPU s", seconds, sites.status(role))
        assert memory[-1] < memory[2] + 4000 and max(files) <= files[0] + 2
        assert sites.status(role)["pool_bits"] >= 8 * 4096
        if SOAK:  # no timing is judged in the short run
            assert seconds[-1] - seconds[-3] < 1.5 * (seconds[2] - seconds[0])

    print("bytes of state", sizes)
    if SOAK:  # once the history is full, only the record of used input grows
        assert sizes[-1] - sizes[5] < 400 * 4 * step
    before = len(sites.state_bytes("alice"))
    key = sites.equal_keys()
    assert len(sites.state_bytes("alice")) < before - len(key)
