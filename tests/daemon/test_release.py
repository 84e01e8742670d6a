"""Today's daemons and library beside those of the first release, built from its commit."""

import os
import shutil
import subprocess
import sys
import sysconfig
import tarfile

import pytest

from harness import ROLES, ROOT, keys, pads, wait_for, winnow
from proxy import OTHER, Proxy
from servers import Servers
from sources import bb84, noisy, sticky, tosses, write_table

COMMIT = "5f625b1"


@pytest.fixture(scope="session")
def release(tmp_path_factory):
    """Its `winnow` command. It borrows our libraries, and runs on its NumPy kernels."""
    if sys.version_info >= (3, 15):
        pytest.skip("the release cannot open its store under this Python")
    folder = tmp_path_factory.mktemp("release")
    archive = ["git", "-C", ROOT, "archive", "-o", folder / "source.tar", COMMIT]
    if not shutil.which("git") or subprocess.run(archive, capture_output=True).returncode:
        pytest.skip("the release's commit is not here")
    with tarfile.open(folder / "source.tar") as source:
        source.extractall(folder / "source", filter="data")
    pip = [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--no-build-isolation"]
    pip += ["--no-index", "--target", folder / "installed", folder / "source"]
    subprocess.run(pip, env=os.environ | {"CC": "false"}, check=True, capture_output=True)
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", folder / "venv"], check=True)
    [packages] = (folder / "venv").glob("lib/*/site-packages")
    (packages / "paths.pth").write_text(f"{folder / 'installed'}\n{sysconfig.get_path('purelib')}")
    command = [folder / "venv" / "bin" / "python", folder / "installed" / "bin" / "winnow"]
    assert "0.1.0" in winnow("--version", command=command).stdout
    return command


@pytest.fixture(params=ROLES)
def old(request, sites, release):
    """The role that the release plays, on state folders that it made."""
    for state in sites.state.values():
        shutil.rmtree(state)
    winnow("init", *sites.state.values(), "--pool-bytes", 1 << 16, command=release)
    shutil.copytree(sites.state[request.param], sites.folder / "backup")
    sites.commands[request.param] = release
    return request.param


def test_the_release_pairs_with_us_in_either_role(sites, old):
    sites.write(*keys(60_000))
    alice, bob = sites.run()
    assert alice.summary["secret_bits"] == bob.summary["secret_bits"] > 20_000
    assert sites.equal_keys()


def test_a_link_is_upgraded_one_end_at_a_time_and_does_not_slip_back(sites, old, release):
    first_pads = pads(shutil.copytree(sites.state[old], sites.folder / "copy"))
    with Proxy(sites.port).in_thread() as proxy:
        sites.flags["bob"]["connect"] = proxy.port
        sites.write(*keys(100_000))
        summaries = [side.summary for side in sites.run()]
        assert summaries[0]["secret_bits"] == summaries[1]["secret_bits"] > 30_000

        del sites.commands[old]
        assert all("already used" in side.log for side in sites.run(status=3))
        on_disk = sites.state_bytes(old)
        assert not any(pad in on_disk for pad in first_pads - pads(sites.state[old]))
        assert 8 * len(sites.equal_keys()) > 20_000
        assert (
            "upgrade"
            in winnow("status", "--state", sites.state[old], command=release, status=2).stderr
        )

        sites.commands[old], sites.state[old] = release, sites.folder / "backup"
        sites.write(*keys(100_000, seed=1))
        assert all("--allow-downgrade" in side.summary["error"] for side in sites.run(status=4))
        sites.run(**{OTHER[old]: {"allow_downgrade": True}})
        proxy.assert_no_pad_was_used_twice()
    assert sites.equal_keys()


def test_raw_rows_are_sifted_with_the_release_and_its_mistakes_are_on_record(sites, old):
    right, exchanged = ({"column": a, "basis_column": b} for a, b in ((1, 2), (2, 1)))
    bb84(100_000).write(sites)
    assert sites.run(**{old: right})[0].summary["secret_bits"] > 20_000
    bb84(100_000, seed=10).write(sites, header="")
    sites.run(3, exchanged, exchanged)
    assert all("already used" in side.log for side in sites.run(3, right, right))


def test_the_new_side_alone_keeps_the_key_honest(sites, old):
    bits = sticky(200_000, 0.56)
    sites.write(bits, noisy(bits))
    assert all(0 < side.summary["secret_bits"] < 200_000 * 0.62 for side in sites.run())

    sites.write(*keys(100_000, 0.12))
    sites.run(3, *[{"min_entropy": 0.8}] * 2)

    bases = tosses(100_000, 21)
    bb84(100_000, seed=20, bits=noisy(bases, 0.05)).write(sites)
    sites.run(3, *[{"column": "bit", "basis_column": "basis"}] * 2)

    run = bb84(100_000, second_basis=0.04, seed=30)
    for role in ROLES:
        write_table(
            sites.input[role], "bit,basis", run.bits[role], ["ZX"[b] for b in run.bases[role]]
        )
    assert all("unevenly" in side.log for side in sites.run(3))


def test_a_folder_is_not_migrated_under_a_running_release(sites, old, release):
    sites.watch()
    running = sites.start(old)
    wait_for(lambda: "watching" in running.log)
    export = "keys", "export", sites.folder / "key", "--state", sites.state[old]
    assert "older daemon" in winnow(*export, status=2).stderr
    assert "older daemon" in winnow("status", "--state", sites.state[old]).stdout
    running.stop()
    winnow("status", "--state", sites.state[old])
    winnow("status", "--state", sites.state[old], command=release)


def test_keys_are_served_with_the_release_which_tells_no_names(sites, old):
    sites.write(*keys(100_000))
    servers = Servers(sites)
    for role in ROLES:
        servers.start(role)
    wait_for(lambda: all(side.events("stored") for side in servers.sides.values()))
    for role in ROLES:
        drawn = servers.draw(role)
        assert servers.fetch(OTHER[role], drawn).json()["keys"] == drawn
