"""Every commit and every checkpoint is made under one lock."""

import os
import sqlite3
import time
from contextlib import closing

import pytest

from winnow_qkd.protocol.link.messages import Stock
from winnow_qkd.store import Database, database, locks, stocks
from winnow_qkd.store.database import DiskError

from harness import keys, winnow


def is_locked(state):
    handle = locks.acquire(state / "writer.lock", 0)
    if handle is not None:
        locks.release(handle)
    return handle is None


async def test_the_daemons_and_an_export_write_only_under_the_lock(sites, monkeypatch):
    connect, seen = Database._connect, set()
    changes = ("BEGIN IMMEDIATE", "INSERT", "UPDATE", "DELETE", "PRAGMA wal_checkpoint", "COMMIT")

    def traced(db, *mode):
        connection, writing = connect(db, *mode), False

        def note(sql):
            nonlocal writing
            writing = sql == "BEGIN IMMEDIATE" if sql.startswith("BEGIN") else writing
            for change in changes:
                if sql.startswith(change) and (writing or change != "COMMIT"):
                    seen.add((change, is_locked(db.folder)))

        connection.set_trace_callback(note)
        return connection

    monkeypatch.setattr(Database, "_connect", traced)
    sites.write(*keys(100_000))
    await sites.run_here()
    assert sites.equal_keys()
    assert seen == {(change, True) for change in changes}


def test_while_another_holds_the_lock_neither_file_changes(sites, monkeypatch):
    monkeypatch.setattr(database, "_BUSY_MS", 50)
    state = sites.state["bob"]
    db = Database(state)
    with db.writing():
        stocks.put(db, Stock.EXPORT, 0, b"key" * 10_000)
    files = [state / "state.db", state / "state.db-wal"]
    before = [(path.stat().st_size, path.stat().st_mtime_ns) for path in files]
    time.sleep(0.02)  # so that a write would change the times

    with db.locked("writer"):
        with pytest.raises(DiskError, match="another writer"), db.writing():
            pass
        with pytest.raises(DiskError, match="another writer"):
            db.scrub()
        db.close()
        winnow("status", "--state", state)
    assert [(path.stat().st_size, path.stat().st_mtime_ns) for path in files] == before
    with closing(sqlite3.connect(files[0])) as connection:
        assert connection.execute("SELECT held FROM shelves WHERE shelf = 4").fetchone() == (
            30_000,
        )


def test_one_status_does_not_take_another_for_a_daemon(sites, monkeypatch):
    with closing(Database(sites.state["bob"])) as db, db.locked("daemon"):
        assert sites.status("bob")["running"]
    release, meanwhile = locks.release, []

    def ask_first(handle):
        monkeypatch.setattr(locks, "release", release)
        meanwhile.append(sites.status("bob")["running"])
        release(handle)

    monkeypatch.setattr(locks, "release", ask_first)
    assert not sites.status("bob")["running"] and meanwhile == [False]


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can give a file away")
def test_a_lock_that_root_makes_belongs_to_the_folders_owner(sites):
    state = sites.state["bob"]
    (state / "writer.lock").unlink()
    os.chown(state, 12345, 12345)
    with closing(Database(state)) as db, db.writing():
        assert (state / "writer.lock").stat().st_uid == 12345
