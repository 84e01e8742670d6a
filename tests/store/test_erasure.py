"""Erased key is overwritten on the disk, or else the user is told."""

import json
import os
import random
import shutil
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing, contextmanager

import pytest
import requests
from deposits import store

from winnow_qkd.cli import keys as keys_command
from winnow_qkd.protocol.errors import StateError
from winnow_qkd.protocol.link.messages import Stock
from winnow_qkd.store import Database, export, stocks, wal

from harness import Process, free_port, wait_for, winnow
from servers import Servers

KEY = random.Random(0).randbytes(600_000)

# Loaded into a command, this appends to $KEPT whatever the disk would keep of a state folder:
# the bytes of each file that is cut or deleted, as they are at that moment.
KEEPER = r"""
#define _GNU_SOURCE
#include <fcntl.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <unistd.h>

static void keep(int file, off_t from) {
    char piece[4096];
    int kept = open(getenv("KEPT"), O_WRONLY | O_APPEND | O_CREAT, 0600);
    for (ssize_t size; (size = pread(file, piece, sizeof piece, from)) > 0; from += size)
        if (write(kept, piece, size) != size) abort();
    close(kept);
}
int ftruncate(int file, off_t size) { keep(file, size); return syscall(SYS_ftruncate, file, size); }
int ftruncate64(int file, off_t size) { return ftruncate(file, size); }
int unlink(const char *path) {
    int file = open(path, O_RDONLY);
    if (file >= 0) { keep(file, 0); close(file); }
    return unlinkat(AT_FDCWD, path, 0);
}
"""
READER = """
import sqlite3, sys
db = sqlite3.connect(f"file:{sys.argv[1]}?mode=ro", uri=True, isolation_level=None)
db.execute("BEGIN")
print(db.execute("SELECT count(*) FROM chunks").fetchall(), flush=True)
sys.stdin.read()
"""


def traces(key, data):
    """How many of the key's pieces, one in each kilobyte, are found."""
    return sum(key[at : at + 16] in data for at in range(0, len(key) - 15, 1024))


def in_a_killed_process(job):
    if not (child := os.fork()):
        try:
            job()
        finally:
            os._exit(0)
    os.waitpid(child, 0)


@contextmanager
def reader(state):
    """Another program, in the middle of a transaction."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", READER, state / "state.db"], **pipes) as process:
        assert process.stdout.readline()
        yield


@pytest.fixture
def state(sites):
    with closing(Database(sites.state["alice"])) as db:
        store(db, KEY)
    return sites.state["alice"]


@pytest.fixture
def keeping(tmp_path):
    """The environment for a command, and the file that gets what it leaves on the disk."""
    if sys.platform != "linux" or not shutil.which("cc"):
        pytest.skip("this needs Linux and a C compiler")
    library, kept = tmp_path / "keeper.so", tmp_path / "kept"
    compiler = ["cc", "-shared", "-fPIC", "-xc", "-", "-o", library]
    subprocess.run(compiler, input=KEEPER, text=True, check=True)
    return os.environ | {"LD_PRELOAD": str(library), "KEPT": str(kept)}, kept


@pytest.mark.parametrize("auto_vacuum", ["INCREMENTAL", "FULL"])  # the latter as in the releases
def test_no_file_is_cut_with_key_in_it(sites, state, keeping, auto_vacuum):
    environment, kept = keeping
    with closing(sqlite3.connect(state / "state.db")) as connection:
        connection.execute(f"PRAGMA auto_vacuum = {auto_vacuum}")
    size = (state / "state.db").stat().st_size
    for name, flags in (("first", ["--bits", 8 * 400_000]), ("rest", [])):
        winnow("keys", "export", sites.folder / name, "--state", state, *flags, env=environment)
    assert (sites.folder / "first").read_bytes() + (sites.folder / "rest").read_bytes() == KEY
    assert (state / "state.db").stat().st_size < size - len(KEY)
    assert kept.stat().st_size > len(KEY)
    assert traces(KEY, kept.read_bytes() + sites.state_bytes("alice")) == 0


def test_the_log_of_a_killed_process_is_kept_until_it_is_overwritten(sites, keeping):
    (environment, kept), state = keeping, sites.state["alice"]

    def draw():
        store(db := Database(state), KEY, Stock.DELIVERY_ALICE)
        with db.writing():
            stocks.take_first(db, Stock.DELIVERY_ALICE, len(KEY))

    in_a_killed_process(draw)
    assert "used key may be" in winnow("status", "--state", state, env=environment).stdout
    winnow("history", "--state", state, env=environment)
    assert traces(KEY, sites.state_bytes("alice")) > 500
    winnow("keys", "export", sites.folder / "none", "--state", state, env=environment, status=3)
    assert traces(KEY, kept.read_bytes() + sites.state_bytes("alice")) == 0
    assert not sites.status("alice")["erasure_pending"]


def test_added_pads_leave_no_copy_in_a_deleted_log(sites, keeping):
    environment, kept = keeping
    (sites.folder / "pads").write_bytes(KEY)
    winnow("pool", "add", sites.folder / "pads", "--state", sites.state["bob"], env=environment)
    assert len(kept.read_bytes()) > len(KEY) and traces(KEY, kept.read_bytes()) == 0


@pytest.mark.parametrize("commits", range(1, 9))
def test_a_crash_while_overwriting_damages_nothing(sites, state, commits):
    def export_and_die():
        db, seen = Database(state), []

        def count(sql):
            seen.extend([sql] * (sql == "COMMIT"))
            if len(seen) == 3 + commits:
                os._exit(0)

        db._connection.set_trace_callback(count)
        export.export(db, sites.folder / "first", "packed", 8 * 300_000)

    in_a_killed_process(export_and_die)
    rest = sites.export("alice")
    assert (sites.folder / "first").read_bytes() + rest == KEY
    assert traces(KEY, sites.state_bytes("alice")) == 0
    with closing(Database(state)) as db:
        assert db.one("PRAGMA integrity_check") == "ok"
        assert not db.one("SELECT count(*) FROM chunks WHERE id < 0")


def test_a_commit_of_an_older_program_during_the_overwriting_survives(state, monkeypatch):
    """It knows nothing of our lock, and comes just after the checkpoint."""
    salt, copy = wal.salt, state.with_name("after-a-power-cut")

    def write_first(log):
        found = salt(log)
        monkeypatch.setattr(wal, "salt", salt)
        with closing(sqlite3.connect(state / "state.db")) as other, other:
            other.execute("INSERT INTO meta VALUES ('theirs', 1)")
        return found

    with closing(Database(state)) as db:
        with db.writing():
            stocks.take_first(db, Stock.EXPORT, 1000)
        monkeypatch.setattr(wal, "salt", write_first)
        assert db.scrub()
        shutil.copytree(state, copy, ignore=shutil.ignore_patterns("*-shm"))
    with closing(Database(copy)) as db:
        assert (db.get("theirs"), stocks.level(db, Stock.EXPORT)) == (1, len(KEY) - 1000)


def test_a_reader_shows_everywhere_until_the_drawn_keys_are_erased(sites):
    key, state, port = KEY[:6400], sites.state["alice"], free_port()
    for folder in sites.state.values():
        with closing(Database(folder)) as db:
            store(db, key, Stock.DELIVERY_ALICE)
    sites.watch(metrics=port)
    (servers := Servers(sites)).start_both()

    def health():
        return requests.get(f"http://127.0.0.1:{port}/health", timeout=30)

    with reader(state):
        assert len(servers.draw("alice", number=100) + servers.draw("alice", number=100)) == 200
        wait_for(lambda: "another program is reading" in str(sites.status("alice")["trouble"]))
        assert health().status_code == 503 and "cannot be erased" in health().text
        assert json.loads(winnow("status", "--state", state, "--json").stdout)["erasure_pending"]
        assert len(servers.sides["alice"].events("erasure_blocked")) == 1
        assert traces(key, sites.state_bytes("alice"))
    wait_for(lambda: servers.sides["alice"].events("erased") and health().status_code == 200)
    assert traces(key, sites.state_bytes("alice")) == 0


def test_an_export_names_the_reader_and_waits_for_it(sites, state):
    with reader(state):
        process = Process(["keys", "export", str(sites.folder / "key"), "--state", str(state)])
        sites.started.append(process)
        wait_for(lambda: "Waiting up to 30 s" in process.log)
    assert "another program is reading" in process.log
    assert process.finish() == 0 and (sites.folder / "key").read_bytes() == KEY
    assert traces(KEY, sites.state_bytes("alice")) == 0


def test_a_daemon_erases_what_an_export_had_to_leave(sites, state, monkeypatch):
    monkeypatch.setattr(keys_command, "_READER_SECONDS", 0.1)
    sites.watch()
    daemon = sites.start("alice")
    wait_for(lambda: "watching" in daemon.log)
    with reader(state):
        with pytest.raises(StateError, match=r"the key is in .*, but a copy stays"):
            keys_command.export(sites.folder / "key", state)
        wait_for(lambda: daemon.events("erasure_blocked"))
    wait_for(lambda: daemon.events("erased"))
    daemon.finish(signal.SIGKILL)
    assert (sites.folder / "key").read_bytes() == KEY
    assert traces(KEY, sites.state_bytes("alice")) == 0
