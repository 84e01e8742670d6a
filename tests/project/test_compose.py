"""The compose file's own commands, run as processes: a folder stands in for each container."""

import os
import re
import shlex
import shutil
import signal
import subprocess
from collections import defaultdict
from graphlib import TopologicalSorter
from pathlib import Path

import pytest
import yaml

from harness import ROOT, WINNOW, free_port, wait_for

COMPOSE = ROOT / "docker-compose.yml"


class Containers:
    def __init__(self, folder):
        self.folder, self.processes = folder, {}
        self.services = yaml.safe_load(COMPOSE.read_text())["services"]
        self._ports = defaultdict(free_port)
        self._environment = os.environ | {
            "PATH": f"{Path(WINNOW).parent}:{os.environ['PATH']}",
            "no_proxy": "127.0.0.1",
        }
        for name, service in self.services.items():
            (folder / name).mkdir()
            for volume, target, *_ in (mount.split(":") for mount in service["volumes"]):
                (source := folder / "volumes" / volume).mkdir(parents=True, exist_ok=True)
                (folder / name / Path(target).relative_to("/data")).symlink_to(source)

    def up(self):
        needs = {name: service.get("depends_on", {}) for name, service in self.services.items()}
        for name in TopologicalSorter(needs).static_order():
            for other, need in needs[name].items():
                if need["condition"] == "service_healthy":
                    wait_for(lambda other=other: self.healthy(other))
                else:
                    assert self.processes[other].wait(90) == 0, self.log(other)
            with (self.folder / f"{name}.log").open("w") as log:
                self.processes[name] = self._start(name, self.services[name]["command"], log)

    def down(self):
        for process in self.processes.values():
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGTERM)
        return {name: process.wait(30) for name, process in self.processes.items()}

    def healthy(self, name):
        kind, *command = self.services[name]["healthcheck"]["test"]
        assert kind == "CMD"
        return self._start(name, command, subprocess.DEVNULL).wait(30) == 0

    def log(self, name):
        return (self.folder / f"{name}.log").read_text()

    def _start(self, name, command, log):
        words = [
            re.sub(
                r"(?:alice|bob|[\d.]{7,}):(\d{4})\b",
                lambda address: f"127.0.0.1:{self._ports[address[1]]}",
                word.replace("$$", "$"),
            )
            for word in (shlex.split(command) if isinstance(command, str) else command)
        ]
        return subprocess.Popen(
            words,
            cwd=self.folder / name,
            env=self._environment,
            stdout=log,
            stderr=log,
            start_new_session=True,
        )


def test_the_link_comes_up_and_both_applications_hold_one_key(tmp_path):
    containers = Containers(tmp_path)
    assert not containers.healthy("alice")
    for _ in range(2):  # the second time on the volumes that the first one left
        try:
            containers.up()
            assert containers.processes["app-b"].wait(60) == 0, containers.log("app-b")
            assert "Both applications hold the same key" in containers.log("app-b")
        finally:
            statuses = containers.down()
        assert statuses == dict.fromkeys(containers.services, 0)


def test_the_image_is_not_root_and_owns_every_volume():
    recipe = (ROOT / "Dockerfile").read_text().replace("\\\n", "")
    assert re.findall(r"^USER (.*)", recipe, re.M) == re.findall(r"--uid ([1-9]\d+)", recipe)
    owned = re.search(r"install -d -o winnow .*", recipe)[0].split()
    assert set(yaml.safe_load(COMPOSE.read_text())["volumes"]) <= set(owned)


def test_the_containers_may_open_as_many_files_as_the_systemd_unit():
    [unit] = re.findall(r"^LimitNOFILE=(\d+)$", (ROOT / "docs/deployment.md").read_text(), re.M)
    services = yaml.safe_load(COMPOSE.read_text())["services"]
    assert services["alice"]["ulimits"] == services["bob"]["ulimits"] == {"nofile": int(unit)}


@pytest.mark.skipif(not shutil.which("docker-compose"), reason="docker-compose is not installed")
def test_compose_accepts_the_file():
    subprocess.run(["docker-compose", "-f", COMPOSE, "config", "-q"], check=True)


def test_the_image_is_given_every_package():
    allowed = (ROOT / ".dockerignore").read_text().splitlines()
    for marker in ROOT.glob("*/__init__.py"):
        assert f"!{marker.parent.name}" in allowed
