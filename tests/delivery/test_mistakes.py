"""Mistakes in a site's settings or clients that would cost key or secrecy in silence."""

import pytest

from harness import ROLES, free_port, keys, wait_for, winnow
from proxy import OTHER
from servers import APPS, Servers


def test_a_short_key_draws_a_warning_and_is_refused_on_request(sites):
    sites.write(*keys(100_000))
    servers = Servers(sites)
    servers.start_both()
    sites.wait_for_blocks(1)
    alice = servers.sides["alice"]
    long, short = (servers.draw("alice", size=size) for size in (128, 32))
    flags = ["--server", servers.ports["alice"], "--certs", servers.certs, "--sae", "vpn-a"]
    for size in (32, 120):
        got = winnow("keys", "get", *flags, "--peer-sae", "vpn-b", "--size", size)
        assert f"{size} bits can be guessed" in got.stderr
    wait_for(lambda: [event["bits"] for event in alice.events("short_key")] == [32, 120])

    servers.sides["bob"].stop()
    servers.start("bob", min_key_bits=128)
    wait_for(lambda: len(alice.events("up")) == 2)
    stored = servers.stored()
    [far, _] = servers.call("bob", "/capabilities").json()["remoteSystemID"]
    for refused in (
        servers.call("bob", "enc_keys?size=120"),
        servers.call("alice", "enc_keys?size=120"),  # Bob would not hand it out
        servers.call("bob", f"/key?remoteSystemID={far}&size=32"),
        servers.fetch("bob", long + short),
    ):
        assert refused.status_code == 400 and "at least 128" in refused.json()["message"]
    assert servers.stored() == stored
    assert servers.fetch("bob", long).json()["keys"] == long
    assert [servers.call(role, "status").json()["min_key_size"] for role in ROLES] == [128, 128]
    assert not alice.events("names") + servers.sides["bob"].events("names")


def test_both_ends_warn_of_a_mistyped_name_when_the_link_comes_up(sites):
    sites.watch()
    servers = Servers(sites)
    servers.start_both(peer_sae=["vpn-bb", "other b"])
    [hers], [his] = (side.events("names") for side in servers.sides.values())
    assert "our --peer-sae" in hers["message"] and "only we name 'vpn-bb'" in hers["message"]
    assert "our --sae" in his["message"] and "the peer names 'vpn-bb'" in his["message"]
    assert "other b" not in hers["message"] + his["message"]


@pytest.mark.parametrize("role", ROLES)
def test_no_key_is_drawn_for_a_name_that_the_other_end_lacks(sites, role):
    sites.write(*keys(100_000))
    servers, far = Servers(sites), OTHER[role]
    servers.flags[role]["peer_sae"] = ["mistyped", APPS[far][1]]
    servers.start_both()
    sites.wait_for_blocks(1)
    stored = servers.stored()
    for refused, lack in [
        (servers.call(role, "enc_keys", "mistyped"), "no --sae 'mistyped'"),
        (servers.call(role, "/key?remoteSystemID=mistyped"), "no --sae 'mistyped'"),
        (servers.call(far, "enc_keys"), f"no --peer-sae '{APPS[far][0]}'"),
    ]:
        assert refused.status_code == 400 and lack in refused.json()["message"]
    assert servers.call(role, "status", "mistyped").json()["stored_key_count"] == 0
    assert servers.stored() == stored

    drawn = servers.call(role, "enc_keys", APPS[far][1]).json()
    assert servers.fetch(far, drawn["keys"], caller=APPS[far][1]).json() == drawn
    assert sites.status(role)["trouble"] is None


def test_the_names_are_remembered_while_the_link_is_down_and_can_be_mended(sites):
    sites.write(*keys(100_000))
    servers = Servers(sites)
    servers.start_both(peer_sae="vpn-bb")
    sites.wait_for_blocks(1)
    for role in ROLES:
        wait_for(lambda role=role: "no key can be drawn" in (sites.status(role)["trouble"] or ""))
    servers.stop()

    stored = servers.stored()
    servers.start("alice", peer_sae=["vpn-bb", "vpn-b"])
    wait_for(lambda: servers.sides["alice"].events("serving"))
    refused = servers.call("alice", "enc_keys", "vpn-bb")
    assert refused.status_code == 503 and "no --sae 'vpn-bb'" in refused.json()["message"]
    assert servers.stored() == stored
    drawn = servers.draw("alice")

    servers.start("bob", sae=["vpn-bb", "vpn-b"])
    wait_for(lambda: servers.sides["alice"].events("up"))
    assert servers.fetch("bob", drawn).json()["keys"] == drawn
    assert servers.call("alice", "enc_keys", "vpn-bb").status_code == 200


def test_no_key_is_drawn_while_the_other_end_serves_none(sites):
    sites.watch(metrics=free_port())
    sites.feed()
    servers = Servers(sites)
    servers.start("alice")
    sites.start("bob")
    sites.wait_for_blocks(1)
    stored, refused = servers.stored(), servers.call("alice", "enc_keys")
    assert refused.status_code == 503 and "--serve" in refused.json()["message"]
    assert servers.stored() == stored and servers.refusals("alice", "unknown_peer") == 1
    assert "without --serve" in servers.sides["alice"].events("names")[0]["message"]
    wait_for(lambda: "without --serve" in str(sites.status("alice")["trouble"]))
