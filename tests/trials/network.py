"""A link over a poor cable between two network namespaces, which keys a WireGuard tunnel.

`make trial-network` runs this inside namespaces of its own, which end with it.
"""

import os
import re
import subprocess
import time
from pathlib import Path

import pytest

from winnow_qkd.delivery.authority import make_certificates

from cable import Cable
from harness import ROLES, ROOT, WINNOW, wait_for
from proxy import OTHER

ADDRESS = {"alice": "192.0.2.1", "bob": "192.0.2.2"}
TUNNEL = {"alice": "198.51.100.1", "bob": "198.51.100.2"}
APP, PORT = {"alice": "app-a", "bob": "app-b"}, {"alice": 8470, "bob": 8471}


def inside(role, *words, check=True, **options):
    command = ["ip", "netns", "exec", role, *map(str, words)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60, **options)
    assert not (check and done.returncode), done.stderr
    return done


@pytest.fixture(scope="module")
def cable():
    cable = Cable(ADDRESS, delay_seconds=0.025, loss=0.01)
    yield cable
    cable.close()


@pytest.fixture
def sides(sites, cable):
    """The firewall's choice is the less usual one: Bob listens."""
    sites.watch(block_bits=1 << 20, export_share="50%", connect=f"{ADDRESS['bob']}:7470")
    sites.flags["bob"]["listen"] = "0.0.0.0:7470"
    make_certificates(sites.folder / "certs", list(APP.values()), [])
    for role in ROLES:
        sites.commands[role] = ["ip", "netns", "exec", role, WINNOW]
        sites.flags[role] |= {"timeout": 5, "serve": PORT[role], "certs": sites.folder / "certs"}
        sites.flags[role] |= {"sae": APP[role], "peer_sae": APP[OTHER[role]]}
    return sites.start_both()


def test_the_link_outlasts_delay_loss_and_a_dead_cable(sites, sides, cable):
    began = time.monotonic()
    sites.feed(8, 1 << 20)
    sites.wait_for_blocks(8, 120)
    print(f"\n8 blocks of 2^20 bits took {time.monotonic() - began:.1f} s")

    carried = cable.carried
    sites.feed(8, 1 << 20)
    wait_for(lambda: cable.carried > carried + 200)  # blocks are in flight
    cable.dead = True
    wait_for(lambda: all("silent" in side.log for side in sides))
    wait_for(lambda: "cannot reach the peer" in sides[0].log)
    blocks, began, cable.dead = sites.status("alice")["blocks"], time.monotonic(), False
    sites.feed(2, 1 << 20)
    sites.wait_for_blocks(blocks + 1, 120)
    print(f"new key came {time.monotonic() - began:.1f} s after the cable was back")

    for side in sides:
        side.stop()
    key = sites.equal_keys()
    print(f"{8 * len(key):,} equal bits were exported; {cable.lost} packets were lost by chance")
    assert cable.lost and 8 * len(key) > 1_500_000


def test_the_documented_recipe_keys_a_wireguard_tunnel(sites, sides):
    page = (ROOT / "docs" / "delivery.md").read_text()
    found = re.findall(r"^    read .*\n +wg set .*", page, re.MULTILINE)
    recipes, public, tunnels = dict(zip(ROLES, found, strict=True)), {}, []

    def follow_recipe(role, **variables):
        """The tunnels share one folder of control sockets here, so each has a name of its own."""
        variables |= {"PEER_PUBLIC_KEY": public[OTHER[role]]}
        variables |= {"PATH": f"{Path(WINNOW).parent}:{os.environ['PATH']}"}
        script = recipes[role].replace("wg0", f"wg-{role}") + '\necho "$ID"'
        return inside(role, "bash", "-ec", script, cwd=sites.folder, env=variables).stdout.strip()

    def connect():
        """Without a session, so that the next packet needs a handshake."""
        for role, other in OTHER.items():
            peer = ["wg", "set", f"wg-{role}", "peer", public[other]]
            inside(role, *peer, "remove")
            inside(role, *peer, "endpoint", f"{ADDRESS[other]}:51820", "allowed-ips", TUNNEL[other])

    def pings(seconds):
        command = ["ping", "-c", 3, "-w", seconds, TUNNEL["bob"]]
        return "bytes from" in inside("alice", *command, check=False).stdout

    def shared_key(role):
        return inside(role, "wg", "show", f"wg-{role}", "preshared-keys").stdout.split()[1]

    sites.feed(1, 1 << 20)
    sites.wait_for_blocks(1)
    try:
        for role in ROLES:
            name = f"wg-{role}"
            command = ["ip", "netns", "exec", role, "wireguard-go", "--foreground", name]
            tunnels.append(subprocess.Popen(command, stderr=subprocess.DEVNULL))
            wait_for(Path(f"/run/wireguard/{name}.sock").exists)
            secret = inside(role, "wg", "genkey").stdout
            public[role] = inside(role, "wg", "pubkey", input=secret).stdout.strip()
            flags = ["listen-port", 51820, "private-key", "/dev/stdin"]
            inside(role, "wg", "set", name, *flags, input=secret)
            inside(role, "ip", "address", "add", f"{TUNNEL[role]}/24", "dev", name)
            inside(role, "ip", "link", "set", name, "up")

        used = set()
        for _ in range(2):
            connect()
            key_id = follow_recipe("alice")
            assert not pings(2), "the tunnel came up with the key at one end only"
            follow_recipe("bob", ID=key_id)
            assert pings(30)
            used.add(shared_key("alice"))
            assert shared_key("bob") in used
        assert len(used) == 2
    finally:
        for tunnel in tunnels:
            tunnel.terminate()
            tunnel.wait()
