"""An attacker on the wire can stop a run, and nothing more."""

import pytest

from winnow_qkd.protocol.link import frames
from winnow_qkd.protocol.link.events import Ended

from harness import ROLES, keys
from proxy import OTHER, Cut, Proxy, relay
from simulation import World


def flip(offset):
    def attack(frame, held):
        raw = bytearray(frame.raw)
        raw[offset] ^= 1
        return [(OTHER[frame.sender], raw)]

    return attack


def cut(frame, held):
    raise Cut


def reorder(frame, held):
    held.append(frame)
    return []


ATTACKS = {
    "flip the length": flip(3),
    "flip the length high": flip(1),
    "flip the position": flip(11),
    "flip the body": flip(13),
    "flip the tag": flip(-1),
    "drop": lambda frame, held: [],
    "repeat": lambda frame, held: relay(frame) * 2,
    "reorder": reorder,
    "reflect": lambda frame, held: [(frame.sender, frame.raw)],
    "shorten": lambda frame, held: [(OTHER[frame.sender], frame.raw[:-5])],
    "cut": cut,
}


def once(kind, attack):
    held, struck = [], []

    def tamper(frame):
        if kind in frame.kinds and not struck:
            struck.append(frame)
            return attack(frame, held)
        if held and held[0].sender == frame.sender:
            return relay(frame) + relay(held.pop())
        return relay(frame)

    return tamper


@pytest.mark.parametrize("attack", ATTACKS)
@pytest.mark.parametrize("kind", ["Parities", "Committed"])
async def test_the_run_stops_and_no_side_is_left_with_a_key_of_its_own(sites, attack, kind):
    sites.write(*keys(60_000))
    async with Proxy(sites.port, once(kind, ATTACKS[attack])) as proxy:
        via = {"connect": str(proxy.port)}
        for side in await sites.run_here({"timeout": 1}, via | {"timeout": 1}):
            assert side["status"] == 4 and side["error"]
        early = [sites.export(role) for role in ROLES]
        await sites.run_here(bob=via)
        proxy.assert_nothing_was_used_twice()
    hers, his = (key + sites.export(role) for key, role in zip(early, ROLES, strict=True))
    assert hers == his
    assert hers or kind != "Committed"


def test_tampering_is_status_4_for_real_processes(sites):
    sites.write(*keys(60_000))
    with Proxy(sites.port, once("Syndromes", flip(20))).in_thread() as proxy:
        sides = sites.run(status=4, bob={"connect": proxy.port})
    assert all("failed authentication" in side.summary["error"] for side in sides)
    assert sites.equal_keys() == b""


async def test_pools_from_different_pairs_spend_nothing(make_sites):
    sites, other = make_sites(), make_sites()
    sites.write(*keys(60_000))
    sites.state["bob"] = other.state["bob"]
    for side in await sites.run_here({"timeout": 1}):
        assert side["status"] == 4 and "pools differ" in side["error"]
    assert [sites.status(role)["pool_bits"] for role in ROLES] == [2**23] * 2


def test_a_slow_link_is_not_taken_for_a_silent_peer():
    world = World(0)
    world.connect()
    world.alice.link.receive(frames.header(bytes(1 << 23), 7))
    while world.alice.to_write:
        world.alice.write()
        world.alice.answer()
        world.alice.drain()
    for second in range(1, 100):
        world.alice.link.tick(second)
        world.alice.link.receive(bytes(1 << 16))
    assert not any(isinstance(event, Ended) for event in world.alice.link.events)
    world.alice.link.tick(130)
    assert "silent for 30 s" in str(world.alice.link.events[-1].error)
