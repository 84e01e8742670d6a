"""Real daemons on loopback, as processes or as tasks, and what tests need to ask of them."""

import asyncio
import itertools
import json
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import closing
from pathlib import Path

import numpy as np

from winnow_qkd.alice import session as alice_session
from winnow_qkd.bob import session as bob_session
from winnow_qkd.cli.flags import build
from winnow_qkd.daemon.settings import Settings
from winnow_qkd.protocol.errors import NoKey, WinnowError
from winnow_qkd.protocol.link.messages import POOL_STOCKS
from winnow_qkd.protocol.spans import END, Span
from winnow_qkd.store import Database, export, pool, stocks
from winnow_qkd.store.status import status

ROOT = Path(__file__).resolve().parents[2]
ROLES = ("alice", "bob")
WINNOW = str(Path(sys.executable).with_name("winnow"))
SOAK = bool(os.environ.get("WINNOW_SOAK"))  # the long runs of `make soak`

# Below the system's ephemeral ports, so that no outgoing connection can take one of ours.
_WORKER = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0")[2:])
_PORTS = itertools.cycle(
    range(20_000 + 1000 * _WORKER + os.getpid() % 500, 21_000 + 1000 * _WORKER)
)


def free_port():
    for port in _PORTS:
        try:
            socket.create_server(("127.0.0.1", port)).close()
        except OSError:
            continue
        return port


def winnow(*words, status=0, command=(WINNOW,), **options):
    done = subprocess.run(
        [*command, *map(str, words)], capture_output=True, text=True, timeout=120, **options
    )
    assert done.returncode == status and "Traceback" not in done.stderr, done.stderr
    return done


def wait_for(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)
    return result


def keys(length, rate=0.03, seed=0):
    rng = np.random.default_rng([seed, length])
    alice = rng.integers(0, 2, length, dtype=np.uint8)
    return alice, alice ^ (rng.random(length) < rate)


def as_text(bits):
    return (bits + ord("0")).astype(np.uint8).tobytes()


def as_words(flags):
    words = []
    for name, value in flags.items():
        for item in value if isinstance(value, list) else [value]:
            words += ["--" + name.replace("_", "-"), *([] if item is True else [str(item)])]
    return words


def pads(state):
    with closing(Database(state)) as db:
        runs = [run for stock in POOL_STOCKS for run in stocks.read(db, stock, Span(0, END))]
    return {data[at : at + 16] for _, data in runs for at in range(0, len(data), 16)}


class Process:
    def __init__(self, words, command=(WINNOW,), **options):
        pipe = subprocess.PIPE
        self.popen = subprocess.Popen(
            [*command, *words], stdout=pipe, stderr=pipe, text=True, **options
        )
        self.lines = []
        self._reader = threading.Thread(
            target=lambda: [self.lines.append(x) for x in self.popen.stderr]
        )
        self._reader.start()

    @property
    def log(self):
        return "".join(self.lines)

    def events(self, name):
        events = (json.loads(line) for line in list(self.lines) if line.endswith("}\n"))
        return [event for event in events if event.get("event") == name]

    def finish(self, number=None):
        """The exit status, after this signal if one is given."""
        if number:
            self.popen.send_signal(number)
        status = self.popen.wait(120)
        self._reader.join()
        if not self.popen.stdout.closed:
            self.summary = json.loads(self.popen.stdout.read() or "null")
            self.popen.stdout.close()
            self.popen.stderr.close()
        assert "Traceback" not in self.log, self.log
        return status

    def stop(self):
        """Wait for its first line, since a signal kills any Python that is still starting."""
        wait_for(lambda: self.lines or self.popen.poll() is not None)
        assert self.finish(signal.SIGTERM) == 0, self.log

    def kill(self):
        self.finish(signal.SIGKILL)


class Sites:
    """Two state folders, two inputs, and whatever runs on them."""

    def __init__(self, folder, pool_bytes=1 << 20):
        self.folder, self.port = folder, free_port()
        self.state = {role: folder / f"{role}-state" for role in ROLES}
        self.input = {role: folder / f"{role}-input" for role in ROLES}
        self.flags = {role: {} for role in ROLES}  # for every start
        self.commands = {}  # for a side that is not today's
        self.started, self._numbers = [], itertools.count()
        pool.create_pair(*self.state.values(), pool_bytes)

    def write(self, alice, bob):
        for role, bits in zip(ROLES, (alice, bob), strict=True):
            self.input[role].write_bytes(as_text(bits))

    def watch(self, **alice_flags):
        for role in ROLES:
            self.input[role].mkdir()
            self.flags[role] |= {"wait": 0.3}
        self.flags["alice"] |= alice_flags

    def feed(self, count=1, length=1 << 16, rate=0.03, roles=ROLES):
        """New files in the watched folders. Returns the last one's name and contents."""
        for number in itertools.islice(self._numbers, count):
            name, contents = f"{number:06}.bin", {}
            for role, bits in zip(ROLES, keys(length, rate, 1000 + number), strict=True):
                contents[role] = np.packbits(bits).tobytes()
                if role in roles:
                    (self.input[role] / ".new").write_bytes(contents[role])
                    (self.input[role] / ".new").rename(self.input[role] / name)
        return name, contents

    def _flags(self, role, flags):
        address = {"listen" if role == "alice" else "connect": str(self.port)}
        if {"listen", "connect"} & {*self.flags[role], *flags}:
            address = {}
        return {
            "state": self.state[role],
            "input": self.input[role],
            "settle": 0,
            **address,
            **self.flags[role],
            **flags,
        }

    def start(self, role, **flags):
        flags = self._flags(role, {"json": True, "log_format": "json", **flags})
        self.started.append(Process([role, *as_words(flags)], self.commands.get(role, [WINNOW])))
        return self.started[-1]

    def start_both(self):
        return [self.start(role) for role in ROLES]

    def run(self, status=0, alice=None, bob=None):
        """Both daemons as processes, to their end."""
        processes = [self.start("alice", **alice or {}), self.start("bob", **bob or {})]
        assert [p.finish() for p in processes] == [status] * 2, [p.log for p in processes]
        return processes

    async def run_here(self, alice=None, bob=None):
        """Both daemons as tasks, to their end. Returns their summaries, with how they ended."""

        async def run(role, half, flags):
            daemon = half.daemon(build(Settings, self._flags(role, flags or {})))
            ending = {"status": 0, "error": ""}
            try:
                await daemon.run()
            except WinnowError as error:
                ending = {"status": error.status, "error": str(error)}
            return daemon.totals.summary() | ending

        async with asyncio.timeout(60):
            return await asyncio.gather(
                run("alice", alice_session, alice), run("bob", bob_session, bob)
            )

    def status(self, role):
        with closing(Database(self.state[role])) as db:
            return status(db)

    def wait_for_blocks(self, count, seconds=60):
        wait_for(lambda: all(self.status(role)["blocks"] >= count for role in ROLES), seconds)

    def export(self, role):
        target = self.folder / f"export-{next(self._numbers)}"
        with closing(Database(self.state[role])) as db:
            try:
                export.export(db, target, "packed")
            except NoKey:
                return b""
        return target.read_bytes()

    def equal_keys(self):
        hers, his = map(self.export, ROLES)
        assert hers == his
        return hers

    def state_bytes(self, role):
        return b"".join(path.read_bytes() for path in self.state[role].iterdir())

    def close(self):
        for process in self.started:
            process.kill()
