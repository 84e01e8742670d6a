"""Pre-shared TLS keys, with `openssl s_client` as the router."""

import json
import re
import shutil
import ssl
import subprocess

import pytest

from winnow_qkd.delivery import psk
from winnow_qkd.protocol.errors import InputError

from harness import ROLES, ROOT, WINNOW, Sites, keys, wait_for
from servers import Servers

HAS_PSK = getattr(ssl, "HAS_PSK", False)
TOOLS = ROOT / ".venv-psk" / "bin"
# One that came with that Python may have more suites than the system's.
OPENSSL = shutil.which((TOOLS / "python").resolve().with_name("openssl")) or shutil.which("openssl")
SECRETS = {"vpn-a": "a1" * 32, "other a": "a2" * 16, "vpn-b": "b1" * 32, "nobody": "cc" * 32}
TLS_1_2 = ("-tls1_2", "-cipher", "PSK-AES256-GCM-SHA384")
TLS_1_3 = ("-tls1_3", "-ciphersuites", "TLS_AES_128_GCM_SHA256")


@pytest.fixture(scope="module")
def routers(tmp_path_factory):
    command = WINNOW if HAS_PSK else shutil.which(TOOLS / "winnow")
    if not (command and OPENSSL):
        pytest.skip("needs openssl, and Python 3.13 or `make test-tools`")
    sites = Sites(tmp_path_factory.mktemp("psk"))
    try:
        sites.write(*keys(100_000))
        sites.commands = {role: [command] for role in ROLES}
        servers = Servers(sites)
        for name, secret in SECRETS.items():
            (servers.certs / f"{name}.psk").write_text(secret + "\n")
        servers.start_both()
        sites.wait_for_blocks(1)
        yield servers
    finally:
        sites.close()


def ask(servers, role, route, name, *options, secret=None):
    """The status (None if the handshake failed), the answer, and all that openssl printed."""
    command = [OPENSSL, "s_client", "-ign_eof", "-connect", f"127.0.0.1:{servers.ports[role]}"]
    command += ["-psk", secret or SECRETS[name], "-psk_identity", name, *map(str, options)]
    request = f"GET {route} HTTP/1.1\r\nHost: provider\r\nConnection: close\r\n\r\n"
    done = subprocess.run(command, input=request.encode(), capture_output=True, timeout=30)
    text = done.stdout.decode(errors="replace")
    found = re.search(r"HTTP/1.1 (\d+) .*?\r\n\r\n(\{.*\})", text, re.DOTALL)
    return (int(found[1]), json.loads(found[2]), text) if found else (None, None, text)


@pytest.mark.parametrize(
    "options",
    [
        TLS_1_2,
        ("-tls1_2",),
        ("-tls1_2", "-cipher", "DHE-PSK-AES256-GCM-SHA384"),
        ("-tls1_2", "-cipher", "DHE-PSK-AES256-CBC-SHA384"),
        ("-tls1_2", "-cipher", "DHE-PSK-AES256-CBC-SHA"),
        TLS_1_3,
    ],
    ids=lambda options: options[-1],
)
def test_two_routers_get_the_same_key(routers, options):
    suites = subprocess.check_output([OPENSSL, "ciphers", "ALL"], text=True).strip().split(":")
    if "-cipher" in options and options[-1] not in suites:
        pytest.skip("this openssl lacks the suite")
    hers = ask(routers, "alice", "/capabilities", "vpn-a", *options)[1]["localSystemID"]
    his = ask(routers, "bob", "/capabilities", "vpn-b", *options)[1]["localSystemID"]
    status, drawn, _ = ask(routers, "alice", f"/key?remoteSystemID={his}", "vpn-a", *options)
    assert status == 200 and len(drawn["key"]) == 64
    route = f"/key/{drawn['keyId']}?remoteSystemID={hers}"
    assert ask(routers, "bob", route, "vpn-b", *options)[1] == drawn
    assert routers.call("alice", "/capabilities").json()["localSystemID"] == hers


@pytest.mark.parametrize(
    ("name", "secret", "options", "logged"),
    [
        ("vpn-a", SECRETS["other a"], TLS_1_2, "not the one in vpn-a.psk"),
        ("vpn-a", SECRETS["vpn-b"], TLS_1_3, "not the one in vpn-a.psk"),
        ("nobody", None, TLS_1_2, "PSK identity 'nobody'"),
        ("nobody", None, TLS_1_3, "key of 'nobody' was not used"),
        # OpenSSL asks us for the key here, and then completes the handshake without it.
        ("vpn-a", SECRETS["vpn-b"], ("-tls1_3",), "SHA-256 suites"),
    ],
)
def test_a_name_without_its_key_gets_nothing(routers, name, secret, options, logged):
    alice, stored = routers.sides["alice"], routers.stored()
    before, route = len(alice.events("refused")), "/api/v1/keys/vpn-b/enc_keys"
    assert ask(routers, "alice", route, name, *options, secret=secret)[0] in (None, 401)
    assert logged in wait_for(lambda: alice.events("refused")[before:])[0]["message"]
    assert routers.stored() == stored
    assert not any(secret in alice.log for secret in SECRETS.values())


def test_a_resumed_session_keeps_its_name_until_its_key_is_replaced(routers, tmp_path):
    def status(*options, **more):
        route = "/api/v1/keys/vpn-b/status"
        return ask(routers, "alice", route, "other a", *TLS_1_2, *options, **more)

    status("-sess_out", tmp_path / "session")
    ask(routers, "alice", "/capabilities", "vpn-a", *TLS_1_2)
    _, answer, printed = status("-sess_in", tmp_path / "session")
    assert "Reused" in printed and answer["master_SAE_ID"] == "other a"

    (routers.certs / "other a.psk").write_text("dd" * 32)
    routers.reload("alice")
    assert status("-sess_in", tmp_path / "session")[0] is None
    assert status(secret="dd" * 32)[0] == 200


@pytest.mark.parametrize("content", [b"a password", b"ab" * 15, b"\xff" * 64])
def test_a_file_that_holds_no_key_is_refused_and_not_quoted(tmp_path, content):
    (tmp_path / "router.psk").write_bytes(content)
    assert psk.read_keys(tmp_path, ["another"]) == {}
    with pytest.raises(InputError, match="openssl rand") as refusal:
        psk.read_keys(tmp_path, ["router"])
    assert content.decode("latin-1") not in str(refusal.value)


@pytest.mark.skipif(HAS_PSK, reason="this Python has pre-shared keys")
def test_an_older_python_says_what_it_lacks(sites):
    sites.watch()
    servers = Servers(sites)
    (servers.certs / "vpn-a.psk").write_text(SECRETS["vpn-a"])
    servers.start("alice")
    assert servers.sides["alice"].finish() == 2
    assert "Python 3.13 or later" in servers.sides["alice"].log
