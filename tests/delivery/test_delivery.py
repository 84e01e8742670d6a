"""ETSI GS QKD 014 from two real daemons, with two clients that are not ours."""

import base64
import random
import ssl
import time
import uuid

import pytest
import requests
from etsi_qkd_014_client import QKD014Client
from qkdsec.client import ETSI014Client
from qkdsec.doctor.probes import run_all

from winnow_qkd.daemon.settings import FIRST_WAIT_SECONDS
from winnow_qkd.delivery.authority import make_certificates

from harness import ROLES, wait_for, winnow
from proxy import OTHER
from servers import APPS, NOT_FOUND, Servers


@pytest.mark.parametrize("master", ROLES)
def test_the_etsi_client(servers, master):
    slave = OTHER[master]
    here, there = (
        QKD014Client(
            f"127.0.0.1:{servers.ports[role]}",
            *servers.identity(APPS[role][0]),
            str(servers.certs / "ca.pem"),
        )
        for role in (master, slave)
    )
    code, status = here.get_status(APPS[slave][0])
    assert (code, status.master_sae_id) == (200, APPS[master][0])
    assert 0 < status.stored_key_count <= status.max_key_count
    for options, sizes in [
        ({}, [32]),
        ({"number": 3, "size": 8}, [1] * 3),
        ({"size": 8192}, [1024]),
    ]:
        code, drawn = here.get_key(APPS[slave][0], **options)
        assert (code, [len(base64.b64decode(key.key)) for key in drawn.keys]) == (200, sizes)
        code, fetched = there.get_key_with_key_IDs(
            APPS[master][0], [key.key_id for key in drawn.keys]
        )
        assert [key.key for key in fetched.keys] == [key.key for key in drawn.keys]
    code, error = here.get_key(APPS[slave][0], extension_mandatory={"route": "direct"})
    assert (code, error.message) == (400, "not all extension_mandatory parameters are supported")


def test_the_qkdsec_client_and_its_doctor(servers):
    here, there = (
        ETSI014Client(
            f"https://localhost:{servers.ports[role]}",
            client_cert=servers.identity(APPS[role][0]),
            verify=str(servers.certs / "ca.pem"),
        )
        for role in ROLES
    )
    with here, there:
        for method in ("GET", "POST"):
            drawn = here.get_enc_keys("vpn-b", number=4, size=520, method=method)
            assert there.get_dec_keys("vpn-a", key_ids=[key.key_id for key in drawn]) == drawn
        results = {result.name: result.status.value for result in run_all(here, "vpn-b").results}
        assert run_all(here, "vpn-b", consume_keys=False).passed
    # These two contradict the standard, as the delivery page explains.
    assert (results.pop("dec_keys_roundtrip"), results.pop("error_contract_404")) == (
        "fail",
        "warn",
    )
    assert list(results.values()) == ["pass"] * 8, results


def test_get_forms_and_our_own_client(servers):
    headers = {"Content-Type": "application/json"}
    [key] = servers.call("bob", "enc_keys?number=1&size=64", "other a", headers=headers).json()[
        "keys"
    ]
    assert uuid.UUID(key["key_ID"]).version == 4
    fetched = servers.call("alice", f"dec_keys?key_ID={key['key_ID'].upper()}", caller="other a")
    assert fetched.json()["keys"][0]["key"] == key["key"]

    def get(role, *more):
        names = ["--sae", APPS[role][1], "--peer-sae", APPS[OTHER[role]][1]]
        return winnow(
            "keys", "get", "--server", servers.ports[role], "--certs", servers.certs, *names, *more
        ).stdout

    line = get("alice")
    assert get("bob", "--key-id", line.split()[0]) == line


def test_a_strict_client_accepts_the_certificates(servers):
    context = ssl.create_default_context(cafile=servers.certs / "ca.pem")
    context.verify_flags |= ssl.VERIFY_X509_STRICT
    context.hostname_checks_common_name = False
    for host in ("localhost", "127.0.0.1"):
        with (
            ssl.create_connection((host, servers.ports["alice"])) as plain,
            context.wrap_socket(plain, server_hostname=host) as tls,
        ):
            assert tls.version() in ("TLSv1.2", "TLSv1.3")


REFUSALS = [
    ("enc_keys", {"cert": None}, 401, "certificate"),
    ("enc_keys", {"caller": "nobody"}, 401, "not known"),
    ("enc_keys", {"caller": "vpn-b"}, 401, "not known"),
    ("enc_keys", {"other": "x%0Ay"}, 400, "not known"),
    ("enc_keys", {"method": "DELETE"}, 400, "no such route"),
    ("enc_keys?size=256&size=512", {}, 400, "one value"),
    ("enc_keys?number=2", {"json": {"number": 3}}, 400, "one value"),
    ("enc_keys?key_ID=00000000-0000-4000-8000-00000000001f", {}, 400, "draws new keys"),
    ("enc_keys", {"json": {"key_IDs": [{"key_ID": "x"}]}}, 400, "draws new keys"),
    ("enc_keys", {"method": "GET", "json": {"extension_mandatory": [{"a": 1}]}}, 400, "not all"),
    ("nothing", {}, 400, "no such route"),
    ("enc_keys", {"data": "{"}, 400, "not valid JSON"),
    ("enc_keys", {"data": "[" * 50_000}, 400, "not valid JSON"),
    ("enc_keys", {"data": b"\xff\xfe\xff"}, 400, "not valid JSON"),
    ("enc_keys", {"json": [1]}, 400, "JSON object"),
    ("enc_keys", {"data": " " * 70_000}, 400, "exceeds"),
    ("enc_keys", {"data": (b" " * 10_000 for _ in range(7))}, 400, "exceeds"),
    ("enc_keys?size=12", {}, 400, "size shall be a multiple of 8"),
    ("enc_keys?size=8200", {}, 400, "size shall be from"),
    ("enc_keys?size=0", {}, 400, "size shall be from"),
    ("enc_keys?number=129", {}, 400, "number shall be from"),
    ("enc_keys?number=-1", {}, 400, "integer"),
    ("enc_keys", {"json": {"number": True}}, 400, "integer"),
    ("enc_keys", {"json": {"additional_slave_SAE_IDs": ["other b"]}}, 400, "not supported"),
    ("enc_keys?number=128&size=8192", {}, 503, "not enough key"),
    ("dec_keys", {}, 400, "key IDs"),
    ("dec_keys", {"json": {"key_IDs": [5]}}, 400, "key_ID string"),
    ("dec_keys?key_ID=00000000-0000-4000-8000-00000000001f", {}, 400, NOT_FOUND),
    ("dec_keys?key_ID=%C3%A9", {}, 400, NOT_FOUND),
]


@pytest.mark.parametrize(("route", "options", "status", "message"), REFUSALS)
def test_a_refusal_is_the_standards_and_changes_nothing(servers, route, options, status, message):
    stored, logged = servers.stored(), len(servers.sides["alice"].events("refused"))
    response = servers.call("alice", route, **options)
    assert response.status_code == status and message in response.json()["message"]
    wait_for(lambda: len(servers.sides["alice"].events("refused")) > logged)
    assert servers.stored() == stored


def test_a_foreign_authority_is_refused(servers, tmp_path):
    make_certificates(tmp_path, ["vpn-a"], [])
    stored = servers.stored()
    with pytest.raises(requests.ConnectionError, match="UNKNOWN_CA"):
        servers.call(
            "alice", "enc_keys", cert=(str(tmp_path / "vpn-a.pem"), str(tmp_path / "vpn-a.key"))
        )
    wait_for(lambda: "unable to get local issuer" in servers.sides["alice"].log)
    assert servers.stored() == stored


def test_a_key_goes_once_to_the_one_it_was_drawn_for_and_is_erased(servers):
    pool_bits = servers.sites.status("alice")["pool_bits"]
    drawn = servers.draw("alice", number=100)
    stored, name = servers.stored(), drawn[0]["key_ID"]
    assert servers.fetch("bob", drawn, caller="other b").status_code == 401
    assert servers.fetch("bob", drawn, other="other a").json()["message"] == NOT_FOUND
    assert servers.fetch("alice", drawn).json()["message"] == NOT_FOUND
    assert servers.fetch("bob", [*drawn, drawn[0]]).json()["message"] == NOT_FOUND
    for bit in range(0, 128, 5):
        altered = {"key_ID": str(uuid.UUID(int=uuid.UUID(name).int ^ 1 << bit))}
        assert servers.fetch("bob", [drawn[1], altered]).json()["message"] == NOT_FOUND
    assert servers.stored() == stored

    random.Random(1).shuffle(drawn)
    assert servers.fetch("bob", drawn).json()["keys"] == drawn
    assert servers.fetch("bob", drawn[:1]).json()["message"] == NOT_FOUND
    secrets = [base64.b64decode(key["key"]) for key in drawn]
    for role in ROLES:
        wait_for(
            lambda role=role: not any(map(servers.sites.state_bytes(role).__contains__, secrets))
        )
        assert not any(key["key"] in servers.sides[role].log for key in drawn)
    assert servers.sites.status("alice")["pool_bits"] == pool_bits


@pytest.mark.parametrize("role", ROLES)
def test_an_application_that_finds_no_key_shortens_the_wait(sites, role):
    sites.watch()
    for flags in sites.flags.values():
        del flags["wait"]
    (servers := Servers(sites)).start_both()
    sites.feed()
    wait_for(lambda: sites.status("alice")["gathered_bits"])
    began = time.monotonic()
    wait_for(lambda: servers.call(role, "enc_keys").status_code == 200)
    assert time.monotonic() - began < FIRST_WAIT_SECONDS - 2
