"""Sources that never stop: pipes, growing files and crowded folders."""

import glob
import itertools
import os
import random
import select
import signal
import subprocess
import threading
import time
from contextlib import closing, suppress

import numpy as np
import pytest
from laboratory import Run, table

from winnow_qkd.store import Database

from harness import ROLES, SOAK, Process, as_text, as_words, keys, wait_for, winnow
from proxy import Proxy

BITS = 1 << 16
FORMS = {
    "packed": lambda bits: np.packbits(bits).tobytes(),
    "lines": lambda bits: "".join(f"{bit}\n" for bit in bits).encode(),
    "hex": lambda bits: np.packbits(bits).tobytes().hex().encode(),
    "bytes": lambda bits: bits.tobytes(),
}


def sifted(process):
    return sum(event["sifted_bits"] for event in process.events("stored"))


def append(files, seed, form="packed", length=BITS):
    for file, bits in zip(files, keys(length, seed=seed), strict=True):
        file.write(FORMS[form](bits))
        file.flush()


@pytest.fixture
def files(sites):
    """Both inputs, held open by their writer."""
    sites.flags["alice"] |= {"wait": 0.2}
    with sites.input["alice"].open("ab") as hers, sites.input["bob"].open("ab") as his:
        yield hers, his


def test_standard_input_gives_key_while_it_is_open(sites):
    sides = []
    for role in ROLES:
        flags = sites._flags(role, {"input": "-", "json": True, "log_format": "json", "wait": 0.2})
        sides.append(Process([role, *as_words(flags)], stdin=subprocess.PIPE))
    sites.started += sides
    for number in (1, 2):
        append([side.popen.stdin.buffer for side in sides], number)
        wait_for(lambda number=number: sifted(sides[1]) == number * BITS)
    for side in sides:
        side.stop()
        side.popen.stdin.close()
    assert sites.equal_keys()


def test_a_pipe_holds_its_writer_back_while_the_peer_is_away(sites):
    os.mkfifo(sites.input["alice"])
    alice, written = sites.start("alice"), 0
    with sites.input["alice"].open("wb", buffering=0) as pipe:
        os.set_blocking(pipe.fileno(), False)
        while written <= 1 << 17:  # more than the pipe holds, so Alice has begun to read
            assert select.select([], [pipe], [], 60)[1]
            written += pipe.write(os.urandom(1 << 16)) or 0
        taken_at = time.monotonic()
        while time.monotonic() - taken_at < 1.5 and written < 1 << 27:
            if size := pipe.write(os.urandom(1 << 16)):
                written, taken_at = written + size, time.monotonic()
        assert written < 1 << 25
        alice.stop()


@pytest.mark.parametrize("form", FORMS)
def test_a_growing_file_is_followed_through_a_restart(sites, files, form):
    with Proxy(sites.port).in_thread() as proxy:
        sites.flags["bob"]["connect"] = proxy.port
        for number in (1, 2):
            append(files, number, form)
            sides = sites.start_both()
            wait_for(lambda sides=sides: sifted(sides[1]) > 0.9 * BITS)
            for side in sides:
                side.stop()
            assert sifted(sides[1]) <= 1.1 * BITS and not sides[0].summary["failed_blocks"]
        proxy.assert_nothing_was_used_twice()
    assert sites.equal_keys()


def test_a_growing_table_with_losses(sites, files):
    run, sides = Run(200_000), sites.start_both()
    contents = (
        table(pulse=run.pulse, bit=run.bit, basis=run.basis),
        table(",", run.click, pulse=run.pulse, bit=run.his_bit, basis=run.his_basis),
    )
    for part in (slice(None, 800_001), slice(800_001, None)):  # in the middle of a line
        before = sifted(sides[1])
        for file, content in zip(files, contents, strict=True):
            file.write(content[part])
            file.flush()
        wait_for(lambda before=before: sifted(sides[1]) > before)
    wait_for(lambda: sifted(sides[1]) == run.sifted_bits)


@pytest.mark.parametrize("how", ["renamed", "emptied"])
def test_rotation_loses_no_bit(sites, files, how):
    append(files, 1)
    sides = [sites.start(role, follow=True) for role in ROLES]
    wait_for(lambda: sifted(sides[1]) == BITS)
    for file, path in zip(files, sites.input.values(), strict=True):
        path.rename(f"{path}.1") if how == "renamed" else file.truncate(0)
        file.close()
    with sites.input["alice"].open("ab") as hers, sites.input["bob"].open("ab") as his:
        append((hers, his), 2, length=2 * BITS)
        wait_for(lambda: sifted(sides[1]) == 3 * BITS)
    for side in sides:
        side.stop()
    assert sites.equal_keys()


def test_sigterm_turns_what_was_gathered_into_key(sites, files):
    del sites.flags["alice"]["wait"]
    append(files, 1)
    sides = sites.start_both()
    wait_for(lambda: sites.status("alice")["gathered_bits"] == BITS)
    for side in sides:
        side.popen.terminate()
    assert [side.finish() for side in sides] == [0, 0]
    assert sifted(sides[0]) == BITS and sites.equal_keys()


@pytest.mark.parametrize("source", ["pipe", "file"])
def test_kills_at_random_use_no_bit_twice(sites, source):
    rng, stop, seeds = random.Random(5), threading.Event(), itertools.count()
    sites.flags["alice"] |= {"wait": 0.1, "block_bits": 30_000}
    if source == "pipe":
        for path in sites.input.values():
            os.mkfifo(path)

    def feed(pipes, seeds):
        """A full pipe holds both sources back. Bits that one side lost would put it out of step."""
        while not stop.wait(0.02):
            _, with_room, _ = select.select([], pipes, [], 0)
            if len(with_room) == len(pipes):
                for pipe, bits in zip(pipes, keys(4096, seed=next(seeds)), strict=True):
                    os.write(pipe, np.packbits(bits).tobytes())

    flags = os.O_RDWR | os.O_CREAT | os.O_APPEND | os.O_NONBLOCK
    with Proxy(sites.port).in_thread() as proxy:
        sites.flags["bob"]["connect"] = proxy.port
        pipes = [os.open(path, flags) for path in sites.input.values()]
        sides = dict(zip(ROLES, sites.start_both(), strict=True))
        for _ in range(25 if SOAK else 4):
            stop.clear()
            (thread := threading.Thread(target=feed, args=(pipes, seeds))).start()
            try:
                sites.wait_for_blocks(sites.status("bob")["blocks"] + 1)
                time.sleep(rng.uniform(0, 0.2))
                sides[victim := rng.choice(ROLES)].kill()
            finally:
                stop.set()
                thread.join()
            if source == "pipe":  # what was in the pipe is gone, so both sources begin anew
                seeds = itertools.count()  # with the same bits, which must not be used again
                sides[other := ROLES[victim == "alice"]].kill()
                for pipe in pipes:
                    with suppress(BlockingIOError):
                        os.read(pipe, 1 << 20)
                sides[other] = sites.start(other)
            sides[victim] = sites.start(victim)
        wait_for(lambda: all(side.events("up") for side in sides.values()))
        for side in sides.values():
            side.stop()
        for pipe in pipes:
            os.close(pipe)
        proxy.assert_nothing_was_used_twice()
    assert sites.equal_keys()


def test_a_file_that_is_still_open_is_not_removed(sites):
    sites.watch()
    paths = [folder / "run.bin" for folder in sites.input.values()]
    with paths[0].open("ab") as hers, paths[1].open("ab") as his:
        append((hers, his), 1)
        sides = [sites.start(role, remove_input=True) for role in ROLES]
        wait_for(lambda: sifted(sides[1]) == BITS)
        append((hers, his), 2)
        wait_for(lambda: sifted(sides[1]) == 2 * BITS)
        assert all(path.exists() for path in paths)
    # They go with the next block, once they have rested.
    wait_for(lambda: sites.feed() and not time.sleep(0.5) and not any(map(os.path.exists, paths)))


@pytest.mark.parametrize(
    ("names", "pair"),
    [
        (("alice_{:03}.txt", "Bob_{:03}.txt"), None),
        (("sent-{}.txt", "got_{:04}_ok.txt"), r"(\d+)"),
        (("x{}.txt", "y7{}.txt"), "order"),
    ],
)
def test_files_pair_under_other_names(sites, names, pair):
    sites.watch(**{"pair": pair} if pair else {})
    for number in range(3):
        for role, name, bits in zip(ROLES, names, keys(BITS, seed=number), strict=True):
            (sites.input[role] / name.format(number)).write_bytes(as_text(bits))
    _, bob = sites.start_both()
    wait_for(lambda: sifted(bob) == 3 * BITS)


def test_files_that_never_pair_are_shown_on_both_sides(sites):
    sites.watch()
    for role, name, bits in zip(ROLES, ("left.txt", "right.txt"), keys(BITS), strict=True):
        (sites.input[role] / name).write_bytes(as_text(bits))
    sites.start_both()
    for role in ROLES:
        wait_for(
            lambda role=role: all(
                w in str(sites.status(role)["trouble"]) for w in ("left", "right", "--pair")
            )
        )


def test_a_short_file_says_what_it_lacks(sites):
    sites.watch()
    sites.feed(length=2000)
    sites.start_both()
    wait_for(lambda: "lack about" in str(sites.status("bob")["trouble"]))
    wait_for(lambda: sites.status("alice")["gathered_bits"] == 2000)


@pytest.mark.parametrize("bad", [{3}, {0, 7}])
def test_files_out_of_step_are_set_aside_by_name(sites, bad):
    sites.watch()
    names = [sites.feed(rate=0.5 if number in bad else 0.03)[0] for number in range(10)]
    sides = [sites.start(role, remove_input=True) for role in ROLES]
    left = sorted(names[number] for number in bad)
    wait_for(lambda: all(sorted(os.listdir(folder)) == left for folder in sites.input.values()))
    wait_for(lambda: all(name in side.log for name in left for side in sides))
    assert sites.status("alice")["secret_bits"] > 0.43 * BITS * (10 - len(bad))


def test_a_crowded_folder_is_worked_off(sites):
    count, rng = 20_000 if SOAK else 3000, np.random.default_rng(0)
    sites.watch()
    for number in range(count):
        data = rng.integers(0, 256, 128, np.uint8)
        for role, noise in zip(ROLES, (0, np.packbits(rng.random(1024) < 0.02)), strict=True):
            (sites.input[role] / f"{number:06}.bin").write_bytes((data ^ noise).tobytes())
    _, bob = [sites.start(role, format="packed") for role in ROLES]
    wait_for(lambda: sifted(bob) == 1024 * count, 120)
    wait_for(lambda: sites.status("alice")["backlog_files"] == 0)


@pytest.mark.parametrize("words", [("simulate", "a", "b"), ("bench",), ("demo",)])
def test_simulations_are_limited_and_leave_nothing_when_stopped(tmp_path, words):
    here = {"cwd": tmp_path, "env": os.environ | {"TMPDIR": str(tmp_path)}}
    assert "at most 2^36" in winnow(*words, "--bits", "2^50", status=2, **here).stderr
    process = Process(
        [*words, "--bits", "2^32", *["--block-bits", "2^16"] * (words == ("bench",))], **here
    )
    try:
        # Unlike `rglob`, this passes over a folder that vanishes meanwhile.
        wait_for(
            lambda: glob.glob("**/*.tmp", root_dir=tmp_path, recursive=True, include_hidden=True)
        )
    finally:
        process.popen.send_signal(signal.SIGTERM)
    process.popen.stdout.read()
    assert process.finish() and not list(tmp_path.iterdir())


def numbered(run):
    return (
        table(pulse=run.pulse, bit=run.bit, basis=run.basis),
        table(",", run.click, pulse=run.pulse, bit=run.his_bit, basis=run.his_basis),
    )


@pytest.mark.parametrize("late", ROLES)
def test_a_side_that_began_long_before_the_other_goes_on(sites, late):
    run = Run(1_900_000).lossless()
    for role, (bit, basis) in zip(ROLES, run.sides(), strict=True):
        rows = slice(1_800_000 * (role == late), None)
        sites.input[role].write_bytes(table(",", rows, pulse=run.pulse + 5, bit=bit, basis=basis))
    _, bob = [sites.start(role, follow=True, wait=0.2) for role in ROLES]
    wait_for(lambda: sifted(bob) == (run.basis == run.his_basis)[1_800_000:].sum())


def rotate(sites, contents):
    for path, content in zip(sites.input.values(), contents, strict=True):
        if path.exists():
            path.replace(f"{path}.1")
        path.write_bytes(content)


def test_a_shift_holds_through_rotation_even_of_a_short_file(sites):
    sides, runs = (
        [],
        [Run(size, seed).lossless() for seed, size in enumerate((3000, 90_000, 90_000))],
    )
    for number, run in enumerate(runs):
        extra = 5 * (not number)
        his = (np.append(np.zeros(extra, int), column) for column in run.sides()[1])
        rotate(
            sites,
            [
                table(bit=run.bit, basis=run.basis),
                table(**dict(zip(("bit", "basis"), his, strict=True))),
            ],
        )
        sides = sides or [
            sites.start("alice", follow=True, wait=0.2),
            sites.start("bob", follow=True, shift=5),
        ]
        wait_for(lambda sides=sides: all(side.events("up") for side in sides))
        total = sum(run.sifted_bits for run in runs[: number + 1]) * bool(number)
        wait_for(lambda sides=sides, total=total: sifted(sides[1]) == total)


def test_numbers_that_begin_again_are_refused(sites):
    rotate(sites, numbered(first := Run(100_000)))
    sides = [sites.start(role, follow=True, wait=0.2) for role in ROLES]
    wait_for(lambda: sifted(sides[1]) == first.sifted_bits)
    rotate(sites, numbered(Run(100_000, 1)))
    assert [side.finish() for side in sides] == [2, 2] and "begin again" in sides[0].log


def test_retry_brings_the_sides_back_into_step(sites):
    def contents(seed):
        return [np.packbits(bits).tobytes() for bits in keys(BITS, seed=seed)]

    def alices_place():
        with closing(Database(sites.state["alice"])) as db:
            return db.get("followed")

    rotate(sites, contents(1))
    alice, bob = [sites.start(role, follow=True, wait=0.2) for role in ROLES]
    wait_for(lambda: sifted(bob) == BITS)
    bob.stop()
    first_place = alices_place()
    rotate(sites, contents(2))
    os.remove(f"{sites.input['bob']}.1")
    wait_for(lambda: alices_place() != first_place)
    alice.stop()
    _, bob = [sites.start(role, follow=True, wait=0.2, retry=True) for role in ROLES]
    wait_for(lambda: sifted(bob) == BITS)
