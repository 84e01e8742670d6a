"""Each side must read a record of its own: one file, folder or pipe for both gives no key."""

import os
import shutil
import threading
from contextlib import suppress

import numpy as np
import pytest

from harness import ROLES, as_text, keys, wait_for
from sources import write_table

BITS = 1 << 16


def write(path, bits):
    path.parent.mkdir(exist_ok=True)
    np.packbits(bits).tofile(draft := path.with_name(".new"))
    draft.rename(path)


def refused(sites, words):
    """Wait until both sides' health has these words, and see that neither has key."""
    wait_for(lambda: all(words in str(sites.status(role)["trouble"]) for role in ROLES))
    assert not any(sites.status(role)["secret_bits"] for role in ROLES)


@pytest.mark.parametrize("link", [None, os.symlink, os.link])
async def test_one_file_for_both_is_refused_and_can_still_be_used(sites, link):
    sites.write(*keys(BITS))
    wrong = sites.input["alice"]
    if link:
        link(wrong, wrong := sites.folder / "other")
    for side in await sites.run_here(bob={"input": wrong}):
        assert side["status"] == 3 and "the same file" in side["error"]
    assert all(side["secret_bits"] > 20_000 for side in await sites.run_here())


async def test_a_folder_of_links_that_is_read_once_is_refused(sites):
    write(file := sites.input["alice"] / "1.bin", keys(BITS)[0])
    sites.input["bob"].mkdir()
    (sites.input["bob"] / "1.bin").symlink_to(file)
    for side in await sites.run_here({"once": True}, {"once": True}):
        assert side["status"] == 3 and "the same file" in side["error"]


def test_one_followed_file_for_both_is_refused(sites):
    sites.input["bob"] = sites.input["alice"]
    write(sites.input["alice"], keys(BITS)[0])
    for role in ROLES:
        sites.start(role, follow=True, wait=0.2)
    refused(sites, "the same file")


def test_one_pipe_for_both_is_refused(sites):
    os.mkfifo(pipe := sites.folder / "pipe")
    sites.input = dict.fromkeys(ROLES, pipe)

    def source():
        with suppress(BrokenPipeError), open(pipe, "wb", buffering=0) as file:
            while True:
                file.write(os.urandom(4096))

    for role in ROLES:
        sites.start(role, wait=0.2)
    threading.Thread(target=source, daemon=True).start()
    refused(sites, "the same file")


@pytest.mark.parametrize("linked", [False, True])
def test_one_watched_folder_or_links_into_it_are_refused(sites, linked):
    sites.watch()
    write(file := sites.input["alice"] / "1.bin", keys(BITS)[0])
    if linked:
        os.link(file, sites.input["bob"] / "1.bin")
    else:
        sites.input["bob"] = sites.input["alice"]
    sites.start_both()
    refused(sites, "the same file")


@pytest.mark.parametrize("copied", [False, True])
@pytest.mark.parametrize("names", [("tx_1", "rx_1"), ("left", "right")])
def test_a_folder_with_both_sides_files_is_refused(sites, names, copied):
    sites.watch(block_bits=BITS)
    if not copied:
        sites.input["bob"] = sites.input["alice"]
    for folder in sites.input.values():
        for name, bits in zip(names, keys(BITS), strict=True):
            write(folder / f"{name}.bin", bits)
    sides = sites.start_both()
    refused(sites, "both sides' records")
    for side in sides:
        side.stop()
        assert not side.summary["secret_bits"]


def test_a_run_gives_no_second_key_with_its_sides_exchanged(sites):
    sites.watch(block_bits=BITS, pair="order")
    hers, his = keys(BITS)
    write(sites.input["alice"] / "1.bin", hers)
    write(sites.input["bob"] / "2.bin", his)
    sites.start_both()
    sites.wait_for_blocks(1)
    write(sites.input["alice"] / "2.bin", his)
    write(sites.input["bob"] / "1.bin", hers)
    wait_for(lambda: all("both sides' records" in str(sites.status(r)["trouble"]) for r in ROLES))
    assert sites.status("alice")["blocks"] == 1


@pytest.mark.parametrize(
    ("role", "name"),
    [("bob", "tx_1.txt"), ("bob", "run_A.txt"), ("alice", "Bob.txt"), ("bob", "run_bases.txt")],
)
async def test_a_copy_under_the_other_sides_name_is_refused_and_spends_nothing(sites, role, name):
    sites.write(*keys(BITS))
    [other] = set(ROLES) - {role}
    copy = shutil.copy(sites.input[other], sites.folder / name)
    for side in await sites.run_here(**{role: {"input": copy}}):
        assert side["status"] == 3 and "copies of one record" in side["error"]
    shutil.copy(sites.input[role], copy)  # with errors, the name does not matter
    assert all(side["secret_bits"] for side in await sites.run_here(**{role: {"input": copy}}))


@pytest.mark.parametrize("shared", [False, True])
async def test_two_records_without_errors_keep_their_key(sites, shared):
    bits = keys(BITS)[0]
    sites.write(bits, bits)
    flags = [{}, {}]
    if shared:
        write_table(table := sites.folder / "run.csv", "alice_bit,bob_bit", bits, bits)
        flags = [{"input": table, "column": f"{role}_bit"} for role in ROLES]
    assert all(side["secret_bits"] > BITS / 2 for side in await sites.run_here(*flags))


def test_one_folder_serves_both_with_their_names_or_with_shared_tables(sites):
    sites.watch(block_bits=BITS)
    sites.input["bob"] = folder = sites.input["alice"]
    for role, bits in zip(ROLES, keys(BITS), strict=True):
        (folder / f"{role}_1.txt").write_bytes(as_text(bits))
    write_table(folder / "run.csv", "alice_bit,bob_bit", *keys(BITS, seed=1))
    sites.start_both()
    sites.wait_for_blocks(2)
    assert not sites.status("bob")["failed_blocks"] and sites.equal_keys()
