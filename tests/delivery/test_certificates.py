"""A site's own certificates: whom they let in, how they expire, and how they are replaced."""

import http.client
import ipaddress
import socket
import ssl
from datetime import UTC, datetime, timedelta

import pytest
import requests
from cryptography import x509
from cryptography.hazmat.primitives import hashes

from winnow_qkd.cli.flags import build
from winnow_qkd.delivery import DeliverySettings
from winnow_qkd.protocol.errors import InputError

from authorities import DAY, Identity
from harness import free_port, keys, wait_for, winnow
from servers import Servers, metrics

STATUS = "/api/v1/keys/vpn-b/status"


@pytest.fixture
def issuing():
    return Identity("issuing", Identity("root"), signs=True)


@pytest.fixture
def site(sites, issuing):
    """Not yet started. Alice trusts the issuing authority alone."""
    sites.write(*keys(50_000))
    site = Servers(sites)
    site.flags["alice"]["metrics"] = site.metrics = free_port()
    (site.certs / "ca.pem").write_bytes(issuing.pem)
    issuing.server().save(site.certs, "server")
    Identity("vpn-a", issuing).save(site.certs, "vpn-a")
    return site


def start_alice(site, **flags):
    site.start("alice", **flags)
    wait_for(lambda: site.sides["alice"].events("serving"))
    return site.sides["alice"]


def get(site, certs=None, status=4, host="localhost"):
    """What `keys get` says."""
    flags = ["--server", f"{host}:{site.ports['alice']}", "--certs", certs or site.certs]
    return winnow(
        "keys", "get", *flags, "--sae", "vpn-a", "--peer-sae", "vpn-b", status=status
    ).stderr


def client_context(site, identity=None):
    context = ssl.create_default_context(cafile=site.certs / "ca.pem")
    context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
    context.load_cert_chain(*identity or site.identity("vpn-a"))
    return context


def connect(site, context, session=None):
    connection = http.client.HTTPConnection("localhost", site.ports["alice"], timeout=30)
    plain = socket.create_connection(("127.0.0.1", site.ports["alice"]), 30)
    connection.sock = context.wrap_socket(plain, server_hostname="localhost", session=session)
    connection.auto_open = False
    return connection


def ask(connection):
    connection.request("GET", STATUS)
    response = connection.getresponse()
    return response.status, response.read().decode()


def ask_as(site, identity):
    connection = connect(site, client_context(site, identity.save(site.certs, "trial")))
    try:
        return ask(connection)
    finally:
        connection.close()


def test_an_issuing_authority_is_trusted_without_its_root_or_its_siblings(site, issuing):
    alice = start_alice(site)
    assert ask_as(site, Identity("vpn-a", issuing))[0] == 200
    assert "not enough key" in get(site, status=3)
    sibling = Identity("sibling", issuing.issuer, signs=True)
    for issuer in (sibling, issuing.issuer):
        with pytest.raises(ssl.SSLError, match="UNKNOWN_CA"):
            ask_as(site, Identity("vpn-a", issuer))
    wait_for(lambda: alice.log.count("the client's certificate is not accepted") == 2)
    assert not alice.events("certificate")


def test_each_failure_names_the_party_at_fault_at_both_ends(site, issuing, tmp_path):
    alice, stranger = start_alice(site), Identity("another root")
    for authority, client, host, at_client, at_server in [
        (issuing, Identity("vpn-a", stranger), "localhost", "refused our cert", "client's cert"),
        (issuing, Identity("vpn-a", issuing, seconds=-DAY), "localhost", "expired on", "expired"),
        (stranger, Identity("vpn-a", issuing), "localhost", "of the server", "refused our cert"),
        (issuing, Identity("vpn-a", issuing), "127.0.0.1", "mismatch", "refused our cert"),
    ]:
        before = len(alice.events("refused"))
        client.save(tmp_path, "vpn-a")
        (tmp_path / "ca.pem").write_bytes(authority.pem)
        assert at_client in get(site, tmp_path, host=host)
        [line] = wait_for(lambda before=before: alice.events("refused")[before:])
        assert at_server in line["message"]
    with pytest.raises(requests.ConnectionError):
        requests.get(f"http://127.0.0.1:{site.ports['alice']}/", timeout=30)
    wait_for(lambda: "plain HTTP" in alice.log)
    assert metrics(site.metrics)["winnow_refusals_total", "tls"] == 5


def test_our_expiry_shows_in_the_log_the_metrics_and_health_until_a_reload(site, issuing):
    def health():
        return requests.get(f"http://127.0.0.1:{site.metrics}/health", timeout=30)

    (expired := issuing.server(seconds=-DAY)).save(site.certs, "server")
    site.start_both()
    alice, gauge = (
        site.sides["alice"],
        ("winnow_certificate_expiry_timestamp_seconds", "server.pem"),
    )
    assert "server.pem expired on" in alice.events("certificate")[0]["message"]
    assert health().status_code == 503 and "server.pem expired" in health().json()["trouble"]
    assert metrics(site.metrics)[gauge] == expired.end.timestamp()
    assert "of the server" in get(site)
    assert "server.pem expired" in wait_for(lambda: alice.events("refused"))[0]["message"]

    (short := issuing.server(seconds=29 * DAY)).save(site.certs, "server")
    site.reload("alice")
    assert health().status_code == 200 and metrics(site.metrics)[gauge] == short.end.timestamp()
    wait_for(lambda: f"server.pem expires on {short.end:%Y-%m-%d}" in alice.log)
    assert ask_as(site, Identity("vpn-a", issuing, seconds=DAY))[0] == 200
    wait_for(lambda: "the certificate of 'vpn-a' expires on" in alice.log)


def test_a_reload_keeps_the_old_certificates_if_the_new_are_faulty(site, issuing):
    def serial():
        connection = connect(site, context)
        assert ask(connection)[0] == 200
        return int(connection.sock.getpeercert()["serialNumber"], 16)

    alice, context = start_alice(site), client_context(site)
    first, kept_alive = serial(), connect(site, context)
    (site.certs / "server.pem").write_bytes(issuing.server().pem)
    assert "matching key" in site.reload("alice", "reload_failed")
    issuing.server(seconds=-DAY).save(site.certs, "server")
    assert "expired on" in site.reload("alice", "reload_failed")
    (site.certs / "server.key").unlink()
    assert "missing" in site.reload("alice", "reload_failed")
    assert serial() == first

    (renewed := issuing.server()).save(site.certs, "server")
    (site.certs / "ca.pem").write_bytes(issuing.pem + (added := Identity("added")).pem)
    site.reload("alice")
    assert serial() == renewed.certificate.serial_number
    assert ask(kept_alive)[0] == ask_as(site, Identity("vpn-a", added))[0] == 200

    (site.certs / "ca.pem").write_bytes(added.pem)
    site.reload("alice")
    assert ask(kept_alive)[0] == 503
    with pytest.raises(ssl.SSLError, match="UNKNOWN_CA"):
        serial()
    alice.stop()


def test_an_expired_client_gets_nothing_on_an_old_connection_or_session(site, issuing):
    start_alice(site)
    client, held = Identity("vpn-a", issuing, seconds=4), []
    for version in (ssl.TLSVersion.TLSv1_2, ssl.TLSVersion.TLSv1_3):
        context = client_context(site, client.save(site.certs, "brief"))
        context.maximum_version = version
        connection = connect(site, context)
        assert ask(connection)[0] == 200
        held.append((context, connection, connection.sock.session))
    wait_for(lambda: datetime.now(UTC) > client.end + timedelta(seconds=1))
    for context, connection, session in held:
        try:  # a session is either not resumed, or resumed and refused
            answer = ask(connect(site, context, session))[1]
        except ssl.SSLError as error:
            answer = str(error)
        assert "expired" in answer
        status, text = ask(connection)
        assert status == 401 and "expired" in text


def test_a_certificate_is_mapped_to_a_name(site, issuing):
    def caller(name=None, *alternatives):
        status, text = ask_as(site, Identity(name, issuing, alternatives=alternatives))
        return text.partition('"master_SAE_ID": "')[2].partition('"')[0] or status

    long, pinned = "O=site,CN=" + "x" * 80, Identity("anything", issuing)
    fingerprint = pinned.certificate.fingerprint(hashes.SHA256()).hex(":").upper()
    mappings = [f"{long}=cn:short", "web=DNS:Web.example", "id=uri:urn:site:a=b", "v6=ip:fd00::1"]
    mappings += ["mail=email:a@example.org", f"pin=sha256:{fingerprint}"]
    start_alice(site, sae=["vpn-a", long, "web", "id", "v6", "mail", "pin"], sae_cert=mappings)
    web, uri = x509.DNSName("web.EXAMPLE"), x509.UniformResourceIdentifier("urn:site:a=b")
    assert caller("short") == long
    assert caller(None, web) == caller("vpn-a", web) == "web"
    assert caller(None, uri) == "id"
    assert caller(None, x509.IPAddress(ipaddress.ip_address("fd00::1"))) == "v6"
    assert caller(None, x509.RFC822Name("a@example.org")) == "mail"
    assert '"pin"' in ask_as(site, pinned)[1]
    assert caller("vpn-a") == "vpn-a"
    assert caller("pin") == caller(None, web, uri) == caller(None, x509.DNSName("vpn-a")) == 401


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ({"sae_cert": ["a"]}, "NAME=FIELD:TEXT"),
        ({"sae_cert": ["a=sha256:12"]}, "64 hexadecimal"),
        ({"sae_cert": ["a=ip:host"]}, "an IP address"),
        ({"sae_cert": ["c=dns:host"]}, "as --sae too"),
        ({"min_key_bits": "100"}, "multiple of 8"),
    ],
)
def test_a_wrong_setting_is_explained(flags, words):
    with pytest.raises(InputError, match=words):
        build(DeliverySettings, {"serve": 1, "certs": "c", "sae": ["a"], "peer_sae": ["b"]} | flags)


def test_the_trial_authority_outlasts_its_certificates_and_signs_only_while_valid(tmp_path):
    def end(name):
        pem = (tmp_path / f"{name}.pem").read_bytes()
        return x509.load_pem_x509_certificate(pem).not_valid_after_utc

    assert "Warning" not in winnow("certs", tmp_path, "a").stderr
    assert end("ca") - end("a") > timedelta(days=10 * 365)
    Identity("old", seconds=5 * DAY).save(tmp_path, "ca")
    assert "ca.pem expires on" in winnow("certs", tmp_path, "b").stderr
    assert end("b") == end("ca")
    Identity("older", seconds=-DAY).save(tmp_path, "ca")
    assert "expired on" in winnow("certs", tmp_path, "c", status=2).stderr
    assert not list(tmp_path.glob("c.*"))
