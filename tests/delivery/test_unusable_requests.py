"""A request whose answer cannot be used spends no key, at either end."""

import base64
import os
import signal
import socket
import sqlite3
import subprocess
import uuid
from contextlib import closing

import pytest

from harness import WINNOW, wait_for
from servers import exchange, raw_request

DRAW = "/api/v1/keys/vpn-b/enc_keys"


@pytest.fixture(params=["etsi draw", "etsi fetch", "skip draw", "skip fetch"])
def route(request, servers):
    """A side, and a path on it that gives a key. After the test it must still give one."""
    name = servers.draw("alice")[0]["key_ID"]
    role, path = {
        "etsi draw": ("alice", DRAW),
        "etsi fetch": ("bob", f"/api/v1/keys/vpn-a/dec_keys?key_ID={name}"),
        "skip draw": ("alice", "/key?remoteSystemID=vpn-b"),
        "skip fetch": ("bob", f"/key/{uuid.UUID(name).hex}?remoteSystemID=vpn-a"),
    }[request.param]
    stored = servers.stored()
    yield role, path
    assert servers.stored() == stored
    assert servers.call(role, path).status_code == 200


def test_a_method_whose_answer_carries_no_key(servers, route):
    for method in ("HEAD", "OPTIONS", "PUT", "DELETE", "PATCH", "TRACE"):
        assert servers.call(*route, method=method).status_code in (400, 405)


@pytest.mark.parametrize("half_close", [False, True])
def test_a_client_that_left_before_its_request_was_read(servers, route, half_close):
    role, path = route
    daemon, before = servers.sides[role].popen, servers.refusals(role, "client_left")
    with servers.connect(role) as connection:
        assert exchange(connection, raw_request("/capabilities"))[0] == 200
        daemon.send_signal(signal.SIGSTOP)
        try:
            connection.sendall(raw_request(path) * 3)
            connection.shutdown(socket.SHUT_WR) if half_close else connection.close()
        finally:
            daemon.send_signal(signal.SIGCONT)
        wait_for(lambda: servers.refusals(role, "client_left") > before)


def test_a_client_that_leaves_while_the_store_is_busy(servers, route):
    role, path = route
    before = servers.refusals(role, "client_left")
    with closing(sqlite3.connect(servers.sites.state[role] / "state.db", timeout=30)) as writer:
        writer.execute("BEGIN IMMEDIATE")
        with servers.connect(role) as connection:
            connection.sendall(raw_request(path))
            # This needs no store. By its answer, the daemon has read the request before it.
            assert servers.call(role, "/capabilities").status_code == 200
    wait_for(lambda: servers.refusals(role, "client_left") > before)


def test_a_draw_with_a_field_in_another_spelling(servers):
    stored = servers.stored()
    for field in ("key_id=1", "keyID=1", "key-ids=1", "Size=7", "size=256&Size=512"):
        for path in (f"{DRAW}?{field}", f"/key?remoteSystemID=vpn-b&{field}"):
            assert servers.call("alice", path).status_code == 400
    assert servers.call("alice", f"{DRAW}?additional_slave_sae_ids=c").status_code == 400
    assert servers.stored() == stored
    assert servers.draw("alice", key_IDs=None, Size=None, note="of the client's own")
    keys = servers.call("alice", f"{DRAW}?Number=2&Size=512").json()["keys"]
    assert [len(base64.b64decode(key["key"])) for key in keys] == [64, 64]


def test_our_client_asks_for_no_key_that_it_cannot_print(servers):
    words = [WINNOW, "keys", "get", "--server", str(servers.ports["alice"])]
    words += ["--certs", servers.certs, "--sae", "vpn-a", "--peer-sae", "vpn-b"]
    stored, (reading, writing) = servers.stored(), os.pipe()
    os.close(reading)
    with open(writing, "wb") as pipe:
        for command in (words, ["sh", "-c", 'exec "$0" "$@" >&-', *words]):
            done = subprocess.run(command, stdout=pipe, stderr=subprocess.PIPE, text=True)
            assert done.returncode == 2 and "no key was asked for" in done.stderr
    assert servers.stored() == stored


def test_head_still_tells_that_the_server_is_up(servers):
    assert servers.call("alice", "status", method="HEAD").status_code == 200


def test_the_body_of_a_get_is_not_passed_over(servers):
    drawn = servers.call("alice", "enc_keys", method="GET", json={"number": 2, "size": 512}).json()
    assert [len(base64.b64decode(key["key"])) for key in drawn["keys"]] == [64, 64]


NOT_HTTP = {
    "request line": (b"nonsense\r\n\r\n", 400),
    "version": (f"GET {DRAW} HTTP/x\r\n\r\n".encode(), 400),
    "long URL": (raw_request(f"{DRAW}?{'a' * 9000}"), 400),
    "long header": (raw_request(DRAW, "Note: " + "a" * 9000), 400),
    "header without colon": (raw_request(DRAW, "Note"), 400),
    "length": (raw_request(DRAW, "Content-Length: many"), 400),
    "long body": (raw_request(DRAW, "Content-Length: 1000000"), 400),
    "chunk": (raw_request(DRAW, "Transfer-Encoding: chunked") + b"zz\r\n", 400),
    "gzip": (raw_request(DRAW, "Content-Encoding: gzip", "Content-Length: 4") + b"abcd", 400),
    "expectation": (raw_request(DRAW, "Expect: more"), 417),
    "route": (raw_request("/nothing"), 404),
}


@pytest.mark.parametrize("fault", NOT_HTTP)
def test_what_aiohttp_refuses_is_json_and_is_counted(servers, fault):
    request, status = NOT_HTTP[fault]
    stored, before = servers.stored(), servers.refusals("alice", "bad_request")
    with servers.connect("alice") as connection:
        answered, fields = exchange(connection, request)
    assert answered == status and 0 < len(fields["message"]) < 200
    assert (servers.stored(), servers.refusals("alice", "bad_request")) == (stored, before + 1)
