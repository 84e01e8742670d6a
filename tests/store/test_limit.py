"""The store never passes --max-store-bytes, and no key is thrown away to keep it so."""

import os
import shutil
from contextlib import closing

import pytest
from deposits import store

from winnow_qkd.store import Database

from harness import ROLES, wait_for
from servers import Servers

LIMIT = 20_000


def wait_until_full(sites, least_bytes=0.8 * LIMIT):
    """Until both sides say so. Neither may ever pass the limit."""

    def is_full(role):
        now = sites.status(role)
        assert now["stored_bits"] + now["pending_bits"] <= 8 * LIMIT
        filled = now["stored_bits"] > 8 * least_bytes
        return filled and not now["pending_bits"] and "store is full" in str(now["trouble"])

    wait_for(lambda: all(map(is_full, ROLES)))


@pytest.mark.parametrize(("role", "rate"), [("alice", 0.03), ("bob", 0.002)])
def test_the_store_fills_to_its_limit_with_whole_keys(sites, role, rate):
    sites.watch()
    sites.flags[role]["max_store_bytes"] = LIMIT
    sites.feed(3, length=1 << 20, rate=rate)
    alice, _ = sites.start_both()
    wait_until_full(sites)
    # A block that would fit even if every row gave a bit cannot have had its key cut.
    room_bits = 8 * LIMIT
    for block in alice.events("stored"):
        assert block["sifted_bits"] <= room_bits
        room_bits -= block["secret_bits"] // 2  # the pool may have taken the other half

    taken = [sites.export(side) for side in ROLES]
    wait_until_full(sites)
    for side in sites.started:
        side.stop()
    assert taken[0] + sites.export("alice") == taken[1] + sites.export("bob")


@pytest.mark.parametrize("export_share", [0, 0.4])
def test_the_limit_covers_every_stock_of_a_link_that_serves(sites, export_share):
    sites.watch(block_bits=1 << 15)
    sites.flags["bob"]["max_store_bytes"] = LIMIT
    sites.feed(2, length=1 << 20)
    (servers := Servers(sites)).start_both(export_share=export_share)
    wait_until_full(sites, 0.7 * LIMIT)
    assert sites.status("bob")["export_bits"] <= 8 * export_share * LIMIT
    assert bool(sites.status("bob")["export_bits"]) == bool(export_share)

    blocks = sites.status("alice")["blocks"]
    assert servers.draw("bob", number=3, size=8000)
    wait_for(lambda: sites.status("bob")["blocks"] > blocks)
    assert sites.status("bob")["stored_bits"] <= 8 * LIMIT


@pytest.mark.parametrize("role", ROLES)
def test_key_that_a_backup_lost_takes_no_room(sites, role):
    def fill():
        key = os.urandom(LIMIT)
        for state in sites.state.values():
            with closing(Database(state)) as db:
                store(db, key)

    fill()
    shutil.copytree(sites.state[role], sites.folder / "backup")
    assert sites.equal_keys()
    fill()
    sites.state[role] = sites.folder / "backup"
    sites.watch()
    sites.feed()
    sides = [sites.start(side, max_store_bytes=LIMIT) for side in ROLES]
    wait_for(lambda: all(side.events("rollback") and side.events("stored") for side in sides))
    assert sites.equal_keys()
