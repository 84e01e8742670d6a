"""SKIP from two real daemons, with a client that is not ours."""

import base64
import re
import uuid
from contextlib import closing

import pytest

from harness import ROLES, wait_for
from proxy import OTHER
from servers import APPS, metrics


def system(servers, role, which=0):
    answer = servers.call(role, "/capabilities", caller=APPS[role][which]).json()
    return answer["localSystemID"]


@pytest.mark.parametrize("master", ROLES)
def test_the_skip_client(servers, master):
    skip_qkd = pytest.importorskip("skip_qkd", reason="needs `make test-tools`")

    def call(role, method, *arguments):
        tls = skip_qkd.MTLSConfig(str(servers.certs / "ca.pem"), *servers.identity(APPS[role][0]))
        client = skip_qkd.SkipQKDClient(f"localhost:{servers.ports[role]}", role, tls)
        with closing(client):
            return getattr(client, method)(*arguments)

    slave = OTHER[master]
    here, there = (call(role, "capabilities") for role in (master, slave))
    assert here["localSystemID"] in there["remoteSystemID"]
    for size, digits in [(None, 64), (128, 32), (8192, 2048)]:
        drawn = call(master, "request_key", there["localSystemID"], size)
        assert len(drawn["key"]) == digits
        assert call(slave, "fetch_key_by_id", drawn["keyId"], here["localSystemID"]) == drawn
    with pytest.raises(RuntimeError, match="400"):
        call(slave, "fetch_key_by_id", drawn["keyId"], here["localSystemID"])


def test_the_system_names_differ_match_and_fit_a_router(servers):
    names = {role: [system(servers, role, which) for which in (0, 1)] for role in ROLES}
    assert len({*names["alice"], *names["bob"]}) == 4
    assert all(re.fullmatch("[a-z0-9-]{1,32}", name) for name in names["alice"] + names["bob"])
    for role in ROLES:
        assert servers.call(role, "/capabilities").json() == {
            "entropy": False,
            "key": True,
            "algorithm": "QKD",
            "localSystemID": names[role][0],
            "remoteSystemID": names[OTHER[role]],
        }


def test_a_key_goes_once_to_the_router_it_was_drawn_for_and_is_erased(servers):
    drawn = servers.call("alice", f"/key?remoteSystemID={system(servers, 'bob', 1)}").json()
    route = f"/key/{drawn['keyId'].upper()}?remoteSystemID="
    stored, ours = servers.stored(), system(servers, "alice")
    assert servers.call("bob", route + ours).status_code == 400
    wrong_master = route + system(servers, "alice", 1)
    assert servers.call("bob", wrong_master, caller="other b").status_code == 400
    assert servers.stored() == stored
    assert servers.call("bob", route + ours, caller="other b").json() == drawn
    assert servers.call("bob", route + ours, caller="other b").status_code == 400
    for role in ROLES:
        secret = bytes.fromhex(drawn["key"])
        wait_for(lambda role=role, secret=secret: secret not in servers.sites.state_bytes(role))
        assert drawn["key"] not in servers.sides[role].log


@pytest.mark.parametrize("master", ROLES)
def test_the_far_applications_name_does_as_its_system_id(servers, master):
    slave = OTHER[master]
    for at_master, at_slave in [
        (APPS[slave][1], APPS[master][0]),
        (APPS[slave][1], system(servers, master)),
        (system(servers, slave, 1), APPS[master][0]),
    ]:
        drawn = servers.call(master, f"/key?remoteSystemID={at_master}").json()
        route = f"/key/{drawn['keyId']}?remoteSystemID={at_slave}"
        assert servers.call(slave, route).status_code == 400
        assert servers.call(slave, route, caller=APPS[slave][1]).json() == drawn


def test_the_two_interfaces_share_one_store(servers):
    drawn = servers.call("alice", f"/key?remoteSystemID={system(servers, 'bob')}").json()
    [fetched] = servers.fetch("bob", [{"key_ID": str(uuid.UUID(drawn["keyId"]))}]).json()["keys"]
    assert base64.b64decode(fetched["key"]).hex() == drawn["key"]
    route = f"/key/{drawn['keyId']}?remoteSystemID={system(servers, 'alice')}"
    assert servers.call("bob", route).status_code == 400


@pytest.mark.parametrize(
    ("route", "options", "status", "cause"),
    [
        ("/capabilities", {"cert": None}, 401, "unknown_caller"),
        ("/key?{far}", {"caller": "nobody"}, 401, "unknown_caller"),
        ("/key", {}, 400, "unknown_peer"),
        ("/key?remoteSystemID=vpn-b%0A", {}, 400, "unknown_peer"),
        ("/key?{far}&size=12", {}, 400, "bad_request"),
        ("/key?{far}&size=many", {}, 400, "bad_request"),
        ("/key?{far}&remoteSystemID=other%20b", {}, 400, "bad_request"),
        ("/key?{far}&keyId=" + "a" * 32, {}, 400, "bad_request"),
        ("/key?remoteSystemID=vpn-a", {}, 400, "unknown_peer"),
        ("/key/%C3%A9?{far}", {}, 400, "bad_request"),
        ("/key/" + "0" * 32 + "?{far}", {}, 400, "unknown_key"),
        ("/key?{far}", {"method": "HEAD"}, 405, "bad_request"),
        ("/key?{far}", {"method": "POST"}, 405, "bad_request"),
        ("/entropy", {}, 404, "bad_request"),
    ],
)
def test_a_refusal_is_the_drafts_is_counted_and_takes_no_key(
    servers, route, options, status, cause
):
    port, counter = servers.sites.flags["alice"]["metrics"], ("winnow_refusals_total", cause)
    stored, before = servers.stored(), metrics(port)[counter]
    route = route.format(far=f"remoteSystemID={system(servers, 'bob')}")
    assert servers.call("alice", route, **options).status_code == status
    assert (servers.stored(), metrics(port)[counter]) == (stored, before + 1)


def test_the_metrics_count_what_was_served_and_what_is_left(servers):
    port = servers.sites.flags["alice"]["metrics"]
    before = metrics(port)
    servers.draw("alice", number=3, size=512)
    drawn = servers.call("bob", f"/key?remoteSystemID={system(servers, 'alice', 1)}").json()
    route = f"/key/{drawn['keyId']}?remoteSystemID={system(servers, 'bob')}"
    servers.call("alice", route, caller="other a")
    after = metrics(port)
    assert {
        name: value - before.get(name, 0)
        for name, value in after.items()
        if name[0].startswith(("winnow_served", "winnow_stock")) and value != before.get(name)
    } == {
        ("winnow_served_keys_total", "draw", "etsi", "vpn-a"): 3,
        ("winnow_served_bits_total", "draw", "etsi", "vpn-a"): 1536,
        ("winnow_served_keys_total", "fetch", "skip", "other a"): 1,
        ("winnow_served_bits_total", "fetch", "skip", "other a"): 256,
        ("winnow_stock_bits", "delivery_alice"): -1536,
        ("winnow_stock_bits", "delivery_bob"): -256,
    }
    stocks = [value for name, value in after.items() if name[0] == "winnow_stock_bits"]
    assert len(stocks) == 3 and sum(stocks) == servers.stored()[0]
