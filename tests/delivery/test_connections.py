"""Idle connections to any port stall no input, and keep no application out."""

import resource
import socket
from contextlib import ExitStack, suppress

import pytest

from harness import WINNOW, free_port, wait_for
from servers import Servers, exchange, metrics, raw_request

CAPABILITIES = raw_request("/capabilities")


@pytest.fixture
def held():
    """Closes the test's connections, of which it may open thousands."""
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(limits[0], 4096), limits[1]))
    with ExitStack() as stack:
        yield stack.enter_context
    resource.setrlimit(resource.RLIMIT_NOFILE, limits)


def start_alice(sites, open_files):
    sites.watch(metrics=free_port())
    sites.commands["alice"] = ["sh", "-c", f'ulimit -n {open_files} && exec "$0" "$@"', WINNOW]
    (servers := Servers(sites)).start("alice")
    wait_for(lambda: servers.sides["alice"].events("listening"))
    return servers


def plain(port, first_bytes=b""):
    connection = socket.create_connection(("127.0.0.1", port), 30)
    with suppress(ConnectionError):
        connection.sendall(first_bytes)
    return connection


def is_closed(connection):
    """Waits until the server closes it or sends something."""
    try:
        return not connection.recv(1)
    except ConnectionError:
        return True


@pytest.mark.parametrize(("open_files", "first_bytes"), [(1024, b""), (256, b"\x16")])
def test_strangers_at_every_port(sites, held, open_files, first_bytes):
    servers = start_alice(sites, open_files)
    application, monitoring = held(servers.connect("alice")), sites.flags["alice"]["metrics"]
    assert exchange(application, CAPABILITIES)[0] == 200
    for port in (servers.ports["alice"], monitoring, sites.port):
        for _ in range(1100):
            held(plain(port, first_bytes * (port != monitoring)))
    assert servers.call("alice", "status").status_code == 200
    assert metrics(monitoring)["process_open_fds",] < open_files * 15 / 16
    assert servers.refusals("alice", "connection") >= 1100 - open_files / 2

    servers.start("bob")
    sites.feed()
    sites.wait_for_blocks(1)
    status, drawn = exchange(application, raw_request("/api/v1/keys/vpn-b/enc_keys"))
    assert status == 200 and servers.fetch("bob", drawn["keys"]).json() == drawn
    assert len(servers.sides["alice"].events("refused")) == 2  # a line for each web port
    servers.stop()


def test_only_an_application_may_stay_idle(sites, held):
    servers = start_alice(sites, 1024)
    application = held(servers.connect("alice"))
    strangers = [
        held(plain(servers.ports["alice"])),
        held(plain(servers.ports["alice"], b"\x16\x03\x01")),  # a handshake that stops short
        held(servers.connect("alice", certificate=False)),
        held(servers.connect("alice", "nobody")),
        held(plain(sites.flags["alice"]["metrics"], b"GET /health")),
    ]
    assert exchange(strangers[2], raw_request("/nothing"))[0] == 404
    assert all(map(is_closed, strangers))
    assert exchange(application, CAPABILITIES)[0] == 200
    assert servers.refusals("alice", "connection") == 4


def test_an_application_that_leaves_connections_open_loses_the_idlest(sites, held):
    servers = start_alice(sites, 128)  # for 64 connections, of which 56 admitted
    active, forgotten = held(servers.connect("alice")), []
    for _ in range(60):
        forgotten.append(held(servers.connect("alice")))
        assert exchange(forgotten[-1], CAPABILITIES)[0] == exchange(active, CAPABILITIES)[0] == 200
    assert all(map(is_closed, forgotten[:5]))
    assert exchange(forgotten[5], CAPABILITIES)[0] == 200


def test_the_metrics_port_refuses_in_json(servers):
    port = servers.sites.flags["alice"]["metrics"]
    for request, status in [(b"nonsense\r\n\r\n", 400), (raw_request("/nothing"), 404)]:
        with plain(port) as connection:
            answered, fields = exchange(connection, request)
        assert answered == status and fields["message"]
