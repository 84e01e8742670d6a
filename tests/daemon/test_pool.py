"""The pool's reserve, and fresh key added by hand."""

import random
import shutil
import sqlite3
from contextlib import closing

import pytest

from winnow_qkd.auth.tag import Tagger
from winnow_qkd.protocol.errors import InputError
from winnow_qkd.store import Database, other_links, pool, stocks

from harness import ROLES, keys, winnow
from proxy import Proxy


def test_a_tag_is_the_polynomial_of_everything_it_covers_plus_the_pad():
    hash_key, pads = bytes(range(16)), [bytes(range(i, i + 16)) for i in (100, 200)]
    r = int.from_bytes(hash_key, "little") & 0x0FFFFFFC0FFFFFFC0FFFFFFC0FFFFFFF
    tagger = Tagger(hash_key, b"c" * 32, "bob")
    for number, pad in enumerate(pads):
        covered, total = b"c" * 32 + b"b" + number.to_bytes(8, "big") + b"header" + b"body", 0
        for i in range(0, len(covered), 16):
            total = (
                (total + int.from_bytes(covered[i : i + 16] + b"\1", "little")) * r % (2**130 - 5)
            )
        expected = (total + int.from_bytes(pad, "little")) % 2**128
        assert tagger.tag(pad, b"header", b"body") == expected.to_bytes(16, "little")


async def drain(sites, via):
    """Eavesdropped input, until the link stops."""
    sites.write(*keys(2_000_000, 0.25))
    for side in await sites.run_here({"block_bits": "50000"}, via):
        assert side["status"] == 4 and "--use-reserve" in side["error"]
    sites.write(*keys(200_000))


async def test_the_reserve_is_spent_only_on_the_word_of_both_sides(make_sites):
    sites = make_sites(pool_bytes=4096)
    async with Proxy(sites.port) as proxy:
        via, word = {"connect": str(proxy.port)}, {"use_reserve": True}
        await drain(sites, via)
        pool_bits = sites.status("alice")["pool_bits"]
        for hers, his in [({}, {}), (word, {}), ({}, word)]:
            assert [side["status"] for side in await sites.run_here(hers, via | his)] == [4, 4]
        assert all(sites.status(role)["reserve_bits"] == 8192 for role in ROLES)
        assert sites.status("alice")["pool_bits"] <= pool_bits

        assert [side["status"] for side in await sites.run_here(word, via | word)] == [0, 0]
        sites.write(*keys(200_000, seed=1))
        assert [side["status"] for side in await sites.run_here(bob=via)] == [0, 0]
        proxy.assert_no_pad_was_used_twice()
    assert sites.status("bob")["pool_bits"] >= 8 * 4096 and sites.equal_keys()


async def test_fresh_key_counts_once_both_sides_have_it(make_sites):
    sites = make_sites(pool_bytes=4096)
    fresh, backup = sites.folder / "fresh", sites.folder / "backup"
    winnow("pool", "new", fresh, "--bytes", 10_000)
    async with Proxy(sites.port) as proxy:
        via = {"connect": str(proxy.port)}
        await drain(sites, via)
        winnow("pool", "add", "--state", sites.state["bob"], fresh)
        assert [side["status"] for side in await sites.run_here(bob=via)] == [4, 4]
        winnow("pool", "add", "--state", sites.state["alice"], fresh)
        shutil.copytree(sites.state["alice"], backup)
        assert [side["status"] for side in await sites.run_here(bob=via)] == [0, 0]
        assert "added before" in winnow("pool", "add", "--state", backup, fresh, status=2).stderr

        sites.state["alice"] = backup  # in which the fresh key has not yet been placed
        sites.write(*keys(200_000, seed=1))
        assert [side["status"] for side in await sites.run_here(bob=via)] == [0, 0]
        proxy.assert_no_pad_was_used_twice()
        assert sites.equal_keys()


@pytest.mark.parametrize("part", [slice(0, 4096), slice(None), slice(5001, 10_000)])
def test_key_that_overlaps_earlier_key_is_refused(sites, part):
    rng = random.Random(1)
    first = rng.randbytes(20_000)
    with closing(Database(sites.state["bob"])) as db:
        pool.add_key(db, first)
        with pytest.raises(InputError, match="added before"):
            pool.add_key(db, rng.randbytes(777) + first[part] + rng.randbytes(5000))
        pool.add_key(db, rng.randbytes(5000))
    assert sites.status("bob")["added_pool_bits"] == 8 * (25_000 - 2 * 32)


def add(data, file, state, status=0):
    file.write_bytes(data)
    return winnow("pool", "add", file, "--state", state, status=status).stderr


def test_a_file_serves_both_sides_of_one_link_and_no_other(make_sites, tmp_path):
    north, south, rng = make_sites(), make_sites(), random.Random(2)
    first = rng.randbytes(20_000)
    for role in ROLES:
        assert "Warning" not in add(first, tmp_path / "first", north.state[role])
    shutil.rmtree(north.folder)
    overlapping = rng.randbytes(777) + first[5001:10_000]
    for role, data in zip(ROLES, (first.hex().encode(), overlapping), strict=True):
        assert "two links must not" in add(data, tmp_path / role, south.state[role], status=2)
        assert not south.status(role)["added_pool_bits"]
    add(rng.randbytes(5000), tmp_path / "fresh", south.state["bob"])


def test_a_user_who_can_keep_no_record_is_told_and_neighbours_still_count(tmp_path, monkeypatch):
    (tmp_path / "no-folder").touch()
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "no-folder"))
    for link in ("north", "south"):
        pool.create_pair(*(tmp_path / f"{link}-{role}" for role in ROLES), 4096)
    data = random.Random(3).randbytes(5000)
    for role in ROLES:
        assert "cannot be written" in add(data, tmp_path / "pads", tmp_path / f"north-{role}")
    assert "north-" in add(data, tmp_path / "copy", tmp_path / "south-bob", status=2)


def test_another_programs_database_beside_the_state_is_not_opened(sites, monkeypatch):
    (sites.folder / "other").mkdir()
    with closing(sqlite3.connect(sites.folder / "other" / "state.db")) as theirs:
        theirs.execute("CREATE TABLE things (name)")
    connect, opened = Database._connect, set()

    def traced(db, *mode):
        opened.add(db.folder.name)
        return connect(db, *mode)

    monkeypatch.setattr(Database, "_connect", traced)
    with closing(Database(sites.state["alice"])) as db:
        assert pool.add_to_one_link(db, random.Random(4).randbytes(5000))
    assert opened == {"alice-state", "bob-state"}


def test_no_pads_are_added_by_a_command_that_ends_before_it_records_them(sites, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(other_links, "note", interrupt)
    with closing(Database(sites.state["alice"])) as db, pytest.raises(KeyboardInterrupt):
        pool.add_to_one_link(db, random.Random(5).randbytes(5000))
    assert not sites.status("alice")["added_pool_bits"]


async def test_no_block_begins_on_the_promise_of_a_refill(make_sites):
    """With pads for one block, the others must wait for its commit."""
    sites = make_sites(pool_bytes=65_536)
    for role in ROLES:
        with closing(Database(sites.state[role])) as db, db.writing():
            for lane in (0, 1):
                stocks.take_first(db, lane, stocks.level(db, lane) - 16 * 36)
    sites.write(*keys(1_600_000))
    async with Proxy(sites.port) as proxy:
        flags = {"block_bits": "200000"}
        sides = await sites.run_here(flags, {"connect": str(proxy.port)})
    kinds = [frame.kind for frame in proxy.messages if frame.kind in ("Open", "Committed")]
    assert kinds[:2] == ["Open", "Committed"] and sides[0]["blocks"] == 8, sides[0]["error"]


async def test_a_side_that_has_no_pad_left_to_grant_gives_up(make_sites, monkeypatch):
    """Alice thinks that she has more pads than Bob, as between her commit and his hearing of it."""
    sites, withdraw = make_sites(), pool.Pool.withdraw

    def nothing_more_for_bob(self, wanted):
        found = withdraw(self, wanted)
        if self._db.role == "bob" and any(position for position, _ in found[0][0]):
            found[0] = [], 0
        return found

    monkeypatch.setattr(pool.Pool, "withdraw", nothing_more_for_bob)
    sites.write(*keys(100_000))
    for side in await sites.run_here({"timeout": 2}, {"timeout": 1}):
        assert side["status"] == 4 and "the key pool ran out" in side["error"]


async def test_a_backup_older_than_the_whole_pool_recovers_on_the_reserve(make_sites):
    sites = make_sites(pool_bytes=4096)
    shutil.copytree(sites.state["bob"], sites.folder / "backup")
    sites.write(*keys(2_000_000))
    await sites.run_here({"block_bits": "100000"})
    sites.state["bob"] = sites.folder / "backup"
    sites.write(*keys(200_000))
    assert [side["status"] for side in await sites.run_here()] == [4, 4]
    word = {"use_reserve": True}
    assert [side["status"] for side in await sites.run_here(word, word)] == [0, 0]
    assert sites.equal_keys()
