"""Delivered key through cuts, kills, backups and changes of purpose."""

import asyncio
import base64
import itertools
import random
import shutil
import ssl
import uuid

import aiohttp

from harness import ROLES, SOAK, free_port, keys, wait_for
from proxy import OTHER, Cut, Proxy, relay
from servers import APPS, NOT_FOUND, Servers


def test_a_key_can_be_fetched_though_the_link_died_before_bob_heard_of_the_commit(sites):
    def tamper(frame):
        if "Committed" in frame.kinds or frame.connection > 1:
            raise Cut
        return relay(frame)

    sites.write(*keys(100_000))
    servers = Servers(sites)
    with Proxy(sites.port, tamper).in_thread() as proxy:
        servers.start("alice")
        servers.start("bob", connect=proxy.port)
        wait_for(lambda: sites.status("alice")["blocks"])
    drawn = servers.draw("alice")
    servers.sides["alice"].kill()
    assert servers.call("bob", "enc_keys").status_code == 503
    assert servers.fetch("bob", drawn).json()["keys"] == drawn


def test_stored_key_follows_what_the_link_does_and_no_byte_goes_twice(sites):
    sites.write(*keys(200_000))
    sites.run()
    before, servers = sites.status("alice")["export_bits"], Servers(sites)
    servers.start_both()
    wait_for(lambda: sites.status("bob")["delivery_bits"] == before)
    drawn = {role: servers.draw(role, number=10) for role in ROLES}
    assert servers.fetch("bob", drawn["alice"]).json()["keys"] == drawn["alice"]
    assert sites.equal_keys() == b""
    servers.stop()
    sites.run(status=3)
    key = sites.equal_keys()
    assert 8 * len(key) == before - 20 * 256
    assert not any(base64.b64decode(one["key"]) in key for some in drawn.values() for one in some)


def test_a_backup_does_not_bring_back_a_key_that_was_fetched(sites):
    sites.write(*keys(100_000))
    servers = Servers(sites)
    servers.start_both()
    sites.wait_for_blocks(1)
    servers.sides["alice"].stop()
    shutil.copytree(sites.state["alice"], sites.folder / "backup")
    servers.start("alice", listen=free_port())  # where Bob does not find her
    wait_for(lambda: servers.sides["alice"].events("serving"))
    assert servers.fetch("bob", servers.draw("alice")).status_code == 200
    servers.sides["alice"].stop()

    sites.state["alice"] = sites.folder / "backup"
    servers.start("alice")
    wait_for(lambda: servers.sides["alice"].events("rollback"))
    assert servers.call("alice", "enc_keys").status_code == 503
    assert servers.fetch("alice", servers.draw("bob")).status_code == 200


def test_keys_that_are_never_fetched_expire_oldest_first(sites):
    sites.watch(block_bits=1 << 16)
    for role in ROLES:
        sites.flags[role]["max_store_bytes"] = 6000
    servers, drawn = Servers(sites), []
    servers.start_both()
    sites.feed(12)
    while len(drawn) < 12:
        drawn += servers.call("alice", "enc_keys?size=8000").json().get("keys", [])
    wait_for(
        lambda: sum(event["bits"] for event in servers.sides["bob"].events("expired")) == 48_000
    )
    assert servers.fetch("bob", drawn[5:6]).json()["message"] == NOT_FOUND
    assert servers.fetch("bob", drawn[6:]).json()["keys"] == drawn[6:]


async def test_fifty_clients_while_the_daemons_distil_and_are_killed(sites):
    sites.watch(block_bits=1 << 18, export_share="10%")
    servers, rng = Servers(sites), random.Random(4)
    servers.start_both()
    drawn, fetched, owners = {}, {}, {}

    async def post(session, url, fields):
        """None if the server is down, or dies before it answers."""
        try:
            async with session.post(url, json=fields) as response:
                if response.status == 200:
                    return {
                        key["key_ID"]: base64.b64decode(key["key"])
                        for key in (await response.json())["keys"]
                    }
                assert response.status == 503 or NOT_FOUND in await response.text()
                return {}
        except (aiohttp.ClientError, OSError):
            await asyncio.sleep(0.1)

    async def client(master, sessions):
        while len(fetched) < 10_000:
            fields = {"number": rng.randint(1, 3 if SOAK else 16), "size": 8 * rng.randint(16, 64)}
            got = await post(sessions[master], servers.url(master, "enc_keys"), fields)
            if not got:
                await asyncio.sleep(0.05)
                continue
            assert not got.keys() & drawn.keys()
            drawn.update(got)
            owners.update(dict.fromkeys(got, master))
            ids, tries = {"key_IDs": [{"key_ID": name} for name in got]}, 1
            while (
                far := await post(
                    sessions[OTHER[master]], servers.url(OTHER[master], "dec_keys"), ids
                )
            ) is None:
                tries += 1
            assert far == got or (tries > 1 and not far)  # an answer can die with the daemon
            fetched.update(far)

    async def chaos():
        for mark in range(1000, 10_000, 500 if SOAK else 2500):
            while len(fetched) < mark:
                await asyncio.sleep(0.02)
            servers.sides[role := rng.choice(ROLES)].kill()
            servers.start(role)

    async def source():
        while len(fetched) < 10_000:
            if min(servers.stored()) < 1 << 20:
                sites.feed(length=1 << 18)
            await asyncio.sleep(0.05)

    def session(role):
        context = ssl.create_default_context(cafile=servers.certs / "ca.pem")
        context.load_cert_chain(*servers.identity(APPS[role][0]))
        return aiohttp.ClientSession(connector=aiohttp.TCPConnector(ssl=context))

    async with session("alice") as hers, session("bob") as his, asyncio.timeout(200):
        sessions = {"alice": hers, "bob": his}
        await asyncio.gather(
            source(), chaos(), *(client(ROLES[i % 2], sessions) for i in range(50))
        )
    blocks = sites.status("alice")["blocks"]
    sites.feed(length=1 << 18)
    sites.wait_for_blocks(blocks + 1)
    servers.stop()

    # An ID states its key's place, so the keys can be seen not to overlap; nor does any content.
    for role in ROLES:
        places = sorted(uuid.UUID(name).int % 2**58 for name in drawn if owners[name] == role)
        for place, following in itertools.pairwise(places):
            assert (place >> 10) + place % 1024 < following >> 10
    everything = [*drawn.values(), sites.equal_keys()]
    windows = [data[i : i + 8] for data in everything for i in range(len(data) - 7)]
    assert everything[-1] and len(set(windows)) == len(windows)
