"""State folders of every format still open, whole.

Each archive in states/ is a simulated link that made one block, served half of it and had one key
drawn, with its input and what it held. An archive is never changed: a new format adds another.
"""

import json
import tarfile

import pytest

from winnow_qkd.store import schema

from harness import ROLES, ROOT, keys, winnow
from servers import Servers


def unpack(sites, version):
    with tarfile.open(ROOT / "tests" / "store" / "states" / f"format-{version}.tar.xz") as archive:
        for member in archive:
            (sites.folder / member.name).write_bytes(archive.extractfile(member).read())


@pytest.mark.parametrize("version", range(1, schema.VERSION + 1))
def test_commands_that_only_read_change_nothing(sites, version):
    unpack(sites, version)
    state = sites.state["bob"]
    (state / "writer.lock").unlink()
    before = {path.name: path.read_bytes() for path in state.iterdir()}
    expected = json.loads((sites.folder / "expected.json").read_text())["status"]["bob"]
    shown = json.loads(winnow("status", "--state", state, "--json").stdout)
    assert shown.items() >= expected.items()
    blocks = json.loads(winnow("history", "--state", state, "--json").stdout)["blocks"]
    assert len(blocks) == (0 if version == 1 else 1)
    assert {path.name: path.read_bytes() for path in state.iterdir()} == before


def test_a_daemon_does_not_upgrade_the_other_sides_folder(sites):
    unpack(sites, 1)
    before = sites.state_bytes("bob")
    words = "alice", "--state", sites.state["bob"], "--input", sites.input["alice"]
    assert "is the state of bob" in winnow(*words, status=2).stderr
    assert sites.state_bytes("bob") == before


@pytest.mark.parametrize("version", range(1, schema.VERSION + 1))
def test_an_old_link_goes_on(sites, version):
    unpack(sites, version)
    expected = json.loads((sites.folder / "expected.json").read_text())
    for role in ROLES:
        assert sites.status(role).items() >= expected["status"][role].items()
        assert sites.export(role).hex() == expected["export"]

    for side in sites.run(status=3):
        assert "already used" in side.summary["error"]
    sites.write(*keys(60_000, seed=1))
    servers = Servers(sites)
    servers.start_both()
    sites.wait_for_blocks(2)
    assert servers.fetch("bob", [expected["drawn"]]).json()["keys"] == [expected["drawn"]]
    drawn = servers.draw("bob")
    assert servers.fetch("alice", drawn).json()["keys"] == drawn
