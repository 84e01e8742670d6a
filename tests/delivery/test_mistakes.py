"""Mistakes in a site's settings or clients that would cost key or secrecy in silence."""

from harness import keys, wait_for, winnow
from servers import Servers


def test_a_short_key_draws_a_warning_and_is_refused_on_request(sites):
    sites.write(*keys(100_000))
    servers = Servers(sites)
    servers.flags["bob"]["min_key_bits"] = 128
    servers.start_both()
    sites.wait_for_blocks(1)
    alice = servers.sides["alice"]
    long, short = (servers.draw("alice", size=size) for size in (128, 32))
    flags = ["--server", servers.ports["alice"], "--certs", servers.certs, "--sae", "vpn-a"]
    for size in (32, 120):
        got = winnow("keys", "get", *flags, "--peer-sae", "vpn-b", "--size", size)
        assert f"{size} bits can be guessed" in got.stderr
    wait_for(lambda: [event["bits"] for event in alice.events("short_key")] == [32, 120])

    stored = servers.stored()
    [far, _] = servers.call("bob", "/capabilities").json()["remoteSystemID"]
    for refused in (
        servers.call("bob", "enc_keys?size=120"),
        servers.call("bob", f"/key?remoteSystemID={far}&size=32"),
        servers.fetch("bob", long + short),
    ):
        assert refused.status_code == 400 and "at least 128" in refused.json()["message"]
    assert servers.stored() == stored
    assert servers.fetch("bob", long).json()["keys"] == long
    assert servers.call("bob", "status").json()["min_key_size"] == 128
    assert not alice.events("names") + servers.sides["bob"].events("names")


def test_both_ends_warn_of_a_mistyped_name_when_the_link_comes_up(sites):
    sites.watch()
    servers = Servers(sites)
    servers.start_both(peer_sae=["vpn-bb", "other b"])
    [hers], [his] = (side.events("names") for side in servers.sides.values())
    assert "our --peer-sae" in hers["message"] and "only we name 'vpn-bb'" in hers["message"]
    assert "our --sae" in his["message"] and "the peer names 'vpn-bb'" in his["message"]
    assert "other b" not in hers["message"] + his["message"]
