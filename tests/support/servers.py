"""Two real daemons as key servers, and requests to them."""

import http.client
import json
import signal
import socket
import ssl

import requests
from prometheus_client.parser import text_string_to_metric_families

from winnow_qkd.delivery.authority import make_certificates

from harness import ROLES, free_port, wait_for
from proxy import OTHER

APPS = {"alice": ["vpn-a", "other a"], "bob": ["vpn-b", "other b"]}
NOT_FOUND = "one or more keys specified are not found on KME"


class Servers:
    def __init__(self, sites):
        self.sites, self.certs = sites, sites.folder / "certs"
        self.ports = {role: free_port() for role in ROLES}
        make_certificates(self.certs, [*APPS["alice"], *APPS["bob"], "nobody"], [])
        self.flags = {
            role: {
                "serve": port,
                "certs": self.certs,
                "sae": APPS[role],
                "peer_sae": APPS[OTHER[role]],
            }
            for role, port in self.ports.items()
        }
        self.sides = {}

    def start(self, role, **flags):
        self.sides[role] = self.sites.start(role, **self.flags[role] | flags)

    def start_both(self, **alice_flags):
        self.start("alice", **alice_flags)
        self.start("bob")
        wait_for(lambda: all(side.events("up") for side in self.sides.values()))

    def stop(self):
        for side in self.sides.values():
            side.stop()

    def reload(self, role, outcome="reloaded"):
        """Send SIGHUP, and return the line of the log that answers it."""
        side = self.sides[role]
        before = len(side.events(outcome))
        side.popen.send_signal(signal.SIGHUP)
        return wait_for(lambda: side.events(outcome)[before:])[0]["message"]

    def identity(self, name):
        return str(self.certs / f"{name}.pem"), str(self.certs / f"{name}.key")

    def url(self, role, route, other=None):
        other = other or APPS[OTHER[role]][0]
        return f"https://localhost:{self.ports[role]}/api/v1/keys/{other}/{route}"

    def call(self, role, route, other=None, caller=None, method=None, **options):
        options.setdefault("cert", self.identity(caller or APPS[role][0]))
        method = method or ("POST" if {"json", "data"} & set(options) else "GET")
        options.setdefault("verify", str(self.certs / "ca.pem"))
        url = self.url(role, route, other)
        if route.startswith("/"):  # a route of SKIP
            url = f"https://localhost:{self.ports[role]}{route}"
        return requests.request(method, url, timeout=30, **options)

    def connect(self, role, caller=None, certificate=True):
        """A TLS connection on which nothing has been sent."""
        context = ssl.create_default_context(cafile=self.certs / "ca.pem")
        if certificate:
            context.load_cert_chain(*self.identity(caller or APPS[role][0]))
        plain = socket.create_connection(("127.0.0.1", self.ports[role]), 30)
        plain.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return context.wrap_socket(plain, server_hostname="localhost")

    def refusals(self, role, cause):
        return metrics(self.sites.flags[role]["metrics"])["winnow_refusals_total", cause]

    def draw(self, role, **fields):
        response = self.call(role, "enc_keys", json=fields)
        assert response.status_code == 200, response.text
        return response.json()["keys"]

    def fetch(self, role, drawn, **options):
        ids = [{"key_ID": key["key_ID"]} for key in drawn]
        return self.call(role, "dec_keys", json={"key_IDs": ids}, **options)

    def stored(self):
        return [self.sites.status(role)["stored_bits"] for role in ROLES]


def raw_request(path, *headers):
    return "\r\n".join([f"GET {path} HTTP/1.1", "Host: localhost", *headers, "", ""]).encode()


def exchange(connection, request):
    """Send these bytes, and return the status and the JSON of the answer."""
    connection.sendall(request)
    with http.client.HTTPResponse(connection) as response:
        response.begin()
        assert response.headers.get_content_type() == "application/json"
        return response.status, json.load(response)


def metrics(port):
    """Each value, by the sample's name and then the values of its labels in order of name."""
    text = requests.get(f"http://127.0.0.1:{port}/metrics", timeout=30).text
    return {
        (sample.name, *(value for _, value in sorted(sample.labels.items()))): sample.value
        for family in text_string_to_metric_families(text)
        for sample in family.samples
    }
