"""Two real daemons as key servers, and requests to them."""

import requests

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
        self.sides[role] = self.sites.start(role, **self.flags[role], **flags)

    def start_both(self, **alice_flags):
        self.start("alice", **alice_flags)
        self.start("bob")
        wait_for(lambda: all(side.events("up") for side in self.sides.values()))

    def stop(self):
        for side in self.sides.values():
            side.stop()

    def identity(self, name):
        return str(self.certs / f"{name}.pem"), str(self.certs / f"{name}.key")

    def url(self, role, route, other=None):
        other = other or APPS[OTHER[role]][0]
        return f"https://localhost:{self.ports[role]}/api/v1/keys/{other}/{route}"

    def call(self, role, route, other=None, caller=None, method=None, **options):
        options.setdefault("cert", self.identity(caller or APPS[role][0]))
        method = method or ("POST" if {"json", "data"} & set(options) else "GET")
        verify = str(self.certs / "ca.pem")
        return requests.request(
            method, self.url(role, route, other), verify=verify, timeout=30, **options
        )

    def draw(self, role, **fields):
        response = self.call(role, "enc_keys", json=fields)
        assert response.status_code == 200, response.text
        return response.json()["keys"]

    def fetch(self, role, drawn, **options):
        ids = [{"key_ID": key["key_ID"]} for key in drawn]
        return self.call(role, "dec_keys", json={"key_IDs": ids}, **options)

    def stored(self):
        return [self.sites.status(role)["stored_bits"] for role in ROLES]
