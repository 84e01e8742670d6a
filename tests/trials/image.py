"""The Dockerfile, built by buildah on a base from debootstrap, and the compose file run by podman.

`make trial-image` runs this inside namespaces of its own, which end with it. It needs no registry
of images and no Docker engine. WINNOW_BASE may name a folder that debootstrap has filled already.
"""

import os
import shlex
import shutil
import ssl
import subprocess
from graphlib import TopologicalSorter
from pathlib import Path

import pytest
import yaml

from harness import ROOT, wait_for

SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
ADDRESS = {name: f"192.0.2.{10 + number}" for number, name in enumerate(SERVICES)}


def run(*words, check=True):
    done = subprocess.run(list(map(str, words)), capture_output=True, text=True)
    assert not (check and done.returncode), done.stdout[-3000:] + done.stderr[-3000:]
    return done


def make_base(folder):
    """Debian with Python 3.13 as `python`, which trusts the authorities that this machine does."""
    if ready := os.environ.get("WINNOW_BASE"):
        run("cp", "-a", ready, folder)
    else:
        run(
            "debootstrap",
            "--variant=minbase",
            "--include=python3-venv,libpython3-dev",
            "trixie",
            folder,
        )
    (folder / "usr/local/bin/python").symlink_to("/usr/bin/python3")
    shutil.copy(ssl.get_default_verify_paths().cafile, folder / "etc/authorities.pem")
    (folder / "etc/pip.conf").write_text("[global]\ncert = /etc/authorities.pem\n")
    return folder


@pytest.fixture(scope="module")
def podman(tmp_path_factory):
    """A function that runs podman on the built image, in a network namespace with no way out."""
    folder = tmp_path_factory.mktemp("image")
    for private in ("/var/lib", "/var/tmp"):  # these tools keep files there, whatever they are told
        (source := folder / Path(private).name).mkdir()
        run("mount", "--bind", source, private)
    run("mount", "-t", "cgroup2", "trial", "/sys/fs/cgroup")  # crun refuses a mix of versions
    os.environ["STORAGE_DRIVER"] = "overlay"

    base = run("buildah", "from", "scratch").stdout.strip()
    run("buildah", "add", base, make_base(folder / "base"), "/")
    run("buildah", "config", "--env", "PATH=/usr/local/bin:/usr/sbin:/usr/bin", base)
    run("buildah", "commit", base, "base")
    flags = ["--isolation=chroot", "--pull-never", "--build-arg", "BASE=localhost/base"]
    run("buildah", "build", *flags, "--tag", "winnow", ROOT)

    run("ip", "netns", "add", "host")
    command = ["nsenter", "--net=/run/netns/host", "podman", "--cgroup-manager=cgroupfs"]
    command += ["--events-backend=none", "--network-config-dir", folder / "networks"]
    run(*command, "network", "create", "--internal", "--subnet", "192.0.2.0/24", "site")
    return lambda *words, **options: run(*command, *words, **options)


# Within our own cgroup and limits, which a nested container may not be allowed to leave.
RUN = ["run", "--cgroups=disabled", "--ulimit=host", "--pull=never"]


def start(podman, name):
    """As Compose would."""
    service, flags = SERVICES[name], ["--network", "site", "--ip", ADDRESS[name]]
    flags += [f"--add-host={host}:{address}" for host, address in ADDRESS.items()]
    flags += [f"--volume={volume}" for volume in service["volumes"]] + ["--init"] * service["init"]
    command = service["command"]
    words = shlex.split(command) if isinstance(command, str) else command
    words = [word.replace("$$", "$") for word in words]
    podman(*RUN, "--detach", "--name", name, *flags, "winnow", *words)


def test_the_image_has_kernels_and_pre_shared_keys_and_is_not_root(podman):
    script = """winnow --version; id -u; winnow certs certs a; mkdir in; winnow init a b
        python -c 'import os; print(os.urandom(32).hex())' > certs/a.psk
        timeout 5 winnow alice --state a --input in --serve 8470 --certs certs --sae a --peer-sae b
        winnow demo"""
    done = podman(*RUN, "--rm", "--network=none", "winnow", "sh", "-c", script)
    assert "native C" in done.stdout and "\n10001\n" in done.stdout
    assert "serving keys" in done.stderr and "hold the same key" in done.stdout


def test_the_compose_file_gives_both_applications_one_key(podman):
    def succeeded(name):
        assert podman("wait", name).stdout.strip() == "0", podman("logs", name)
        return True

    def healthy(name):
        """Without systemd, podman runs no health check by itself."""
        _, *command = SERVICES[name]["healthcheck"]["test"]
        return podman("exec", name, *command, check=False).returncode == 0

    conditions = {"service_healthy": healthy, "service_completed_successfully": succeeded}
    needs = {name: service.get("depends_on", {}) for name, service in SERVICES.items()}
    for _ in range(2):  # the second time on the volumes that the first one left
        for name in TopologicalSorter(needs).static_order():
            for other, need in needs[name].items():
                wait_for(lambda other=other, need=need: conditions[need["condition"]](other))
            start(podman, name)
        assert succeeded("app-b")
        assert "Both applications hold the same key" in podman("logs", "app-b").stdout
        podman("stop", "--all")
        assert all(map(succeeded, SERVICES))
        podman("rm", "--all")
