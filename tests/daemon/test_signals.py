"""No signal kills a daemon, however early or late it comes."""

import asyncio
import signal
import sys
import threading
import time

import pytest

from winnow_qkd.daemon import tasks

from harness import ROLES, keys

# The daemon signals itself as it first imports a slow library, and again as the interpreter ends.
# That is after the functions of `atexit`, when Python has removed its own handlers.
SIGNALS_ITSELF = """
import os, sys

def at_import(event, details, sent=[]):
    if event == "import" and details[0] in ("typer", "numpy", "asyncio") and not sent:
        sent.append(details[0])
        os.kill(os.getpid(), {number})

class AtEnd:
    def __del__(self, kill=os.kill, pid=os.getpid(), write=os.write):
        kill(pid, {number})
        write(2, b"outlived the last signal")

sys.addaudithook(at_import)
sys.at_end = AtEnd()
from winnow_qkd.cli.main import main
main()
"""


def start_signalling(sites, role, number):
    sites.commands[role] = [sys.executable, "-P", "-c", SIGNALS_ITSELF.format(number=int(number))]
    return sites.start(role)


@pytest.mark.parametrize(("role", "number"), [("alice", signal.SIGTERM), ("bob", signal.SIGINT)])
def test_a_daemon_that_is_stopped_as_it_starts_ends_in_good_order(sites, role, number):
    sites.watch()
    daemon = start_signalling(sites, role, number)
    assert daemon.finish() == 0, daemon.log
    assert daemon.summary["error"] is None and "outlived the last signal" in daemon.log


def test_sighup_stops_no_daemon(sites):
    sites.write(*keys(60_000))
    sides = [start_signalling(sites, role, signal.SIGHUP) for role in ROLES]
    assert [side.finish() for side in sides] == [0, 0] and sites.equal_keys()
    for side in sides:
        assert "none were reloaded" in side.log and "outlived the last signal" in side.log


async def test_a_reader_that_is_still_at_work_is_waited_for_at_the_exit():
    begun, ended = threading.Event(), threading.Event()

    def job():
        begun.set()
        time.sleep(0.2)
        ended.set()

    reading = asyncio.create_task(tasks.in_background(job))
    await asyncio.to_thread(begun.wait)
    reading.cancel()
    tasks.wait_for_background()
    assert ended.is_set()
