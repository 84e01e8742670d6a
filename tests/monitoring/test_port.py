"""The metrics and the status page of real daemons."""

import os
import re
import shutil
import subprocess
from html.parser import HTMLParser

import numpy as np
import pytest
import requests

from harness import ROLES, ROOT, Sites, free_port, keys, wait_for
from servers import metrics
from sources import write_table

NAME, FILE = '<i id="name">north', "<img src=x onerror=document.title=1>&amp;.bin"


@pytest.fixture(scope="module")
def link(tmp_path_factory):
    """One block that gave key but for a file, and one that gave none. Only Alice has a name."""
    sites = Sites(tmp_path_factory.mktemp("link"))
    sites.watch(name=NAME)
    for role in ROLES:
        sites.flags[role]["metrics"] = free_port()
    sites.feed(4)
    sites.feed(rate=0.5)
    try:
        daemons = sites.start_both()
        sites.wait_for_blocks(1)
        for role, bits in zip(ROLES, keys(1 << 16, 0.2), strict=True):
            (sites.input[role] / ".new").write_bytes(np.packbits(bits).tobytes())
            (sites.input[role] / ".new").rename(sites.input[role] / FILE)
        wait_for(lambda: all(sites.status(role)["failed_blocks"] for role in ROLES))
        sites.stored = daemons[0].events("stored")
        yield sites
    finally:
        sites.close()


def address(sites, role="alice"):
    return f"http://127.0.0.1:{sites.flags[role]['metrics']}/"


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.text, self.tags, self.attributes = "", set(), set()
        self.feed(source)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.attributes.update(attributes)

    def handle_data(self, data):
        self.text += data


def check_page(source, link):
    page = Page(source)
    assert NAME in page.text and FILE in page.text and ("id", "name") not in page.attributes
    assert not page.tags & {"img", "script"} and {"svg", "polyline"} <= page.tags
    assert [value for name, value in page.attributes if name in ("src", "href")] == ["data:,"]
    assert f"{link.stored[0]['secret_bits']:,}" in page.text


def test_a_name_labels_every_series_and_without_one_nothing_does(link):
    hers = requests.get(address(link) + "metrics", timeout=30).text.splitlines()
    assert all('link="<i id=\\"name\\">north"' in line for line in hers if line[0] != "#")
    assert "link=" not in requests.get(address(link, "bob") + "metrics", timeout=30).text


def test_the_metrics_account_for_every_bit(link):
    found, now = metrics(link.flags["bob"]["metrics"]), link.status("bob")
    used = {key[1]: bits for key, bits in found.items() if key[0] == "winnow_budget_bits"}
    assert sum(used.values()) == found["winnow_sifted_bits_total",] == 6 << 16
    assert min(used.values()) > 0 and used["failed"] == 1 << 16
    assert used["key"] + used["authentication"] == now["secret_bits"]
    assert used["sample"] == sum(one["sample_bits"] + one["probe_bits"] for one in link.stored)
    assert used["leak"] == sum(one["leaked_bits"] for one in link.stored)
    assert found["winnow_last_key_timestamp_seconds",] == now["last_key_time"]
    assert found["winnow_phase_error_limit",] == link.stored[-1]["phase_error_limit"]


def test_the_page_keeps_names_as_text_and_fetches_nothing(link):
    answer = requests.get(address(link), timeout=30)
    check_page(answer.text, link)
    assert "default-src 'none'" in answer.headers["Content-Security-Policy"]
    assert not re.search(r"[0-9a-f]{32}|[\w+/]{43}=", answer.text)  # nothing like a key


@pytest.mark.skipif(not shutil.which("chromium"), reason="chromium is not installed")
def test_the_page_in_a_browser(link, tmp_path):
    quiet = ("gpu", "quic", "background-networking", "component-update", "sync")
    command = [
        *("chromium", "--headless", "--no-first-run", f"--user-data-dir={tmp_path}"),
        *(f"--disable-{what}" for what in quiet),
        "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
        *["--no-sandbox"] * (os.geteuid() == 0),
        *("--enable-logging=stderr", "--dump-dom", address(link)),
    ]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    check_page(done.stdout, link)
    assert ":CONSOLE" not in done.stderr  # where a refused style or a faulty chart would show


def test_a_daemon_alone_says_why_and_shows_its_backlog(sites):
    sites.watch(metrics=free_port())
    sites.feed(3)
    sites.start("alice")
    wait_for(lambda: sites.status("alice")["backlog_files"] == 3)
    text = Page(requests.get(address(sites), timeout=30).text).text
    assert f"Not healthy: {sites.status('alice')['trouble']}" in text
    assert "no key yet" in text and "3 files" in text
    found = metrics(sites.flags["alice"]["metrics"])
    assert (found["winnow_backlog_files",], found["winnow_gathered_bits",]) == (3, 0)
    assert ("winnow_last_key_timestamp_seconds",) not in found


def test_a_laser_shows_its_counts_by_basis_and_intensity(sites):
    rng, rows = np.random.default_rng(1), 400_000
    mu, chance = np.array([0.5, 0.15, 0.001]), np.array([0.5, 0.35, 0.15])
    clicks = chance * (1 - np.exp(-0.1 * mu))
    level = rng.choice(3, rows, p=clicks / clicks.sum())
    names, bases, (hers, his) = (
        np.array(["s", "d", "v"]),
        rng.integers(0, 2, rows),
        keys(rows, 0.01),
    )
    doubles = (np.arange(rows) % 40_000 == 39_999).astype(int)
    sites.watch(intensity=[f"{n}:{m}:{p}" for n, m, p in zip(names, mu, chance, strict=True)])
    sites.flags["bob"]["metrics"] = free_port()
    write_table(sites.input["alice"] / "a.csv", "bit,basis,intensity", hers, bases, names[level])
    write_table(sites.input["bob"] / "a.csv", "bit,basis,double_click", his, bases, doubles)
    sites.start_both()
    wait_for(lambda: sites.started[1].events("stored"))

    found = metrics(sites.flags["bob"]["metrics"])
    for basis, intensity in np.ndindex(2, 3):
        own, labels = (bases == basis) & (level == intensity), (str(basis), str(intensity))
        assert found["winnow_rows_total", *labels] == pytest.approx(own.sum(), rel=0.1, abs=20)
        errors = (hers ^ his)[own].sum()
        assert found["winnow_errors_total", *labels] == pytest.approx(errors, rel=0.1, abs=20)
    assert 0.4 < found["winnow_single_photon_share",] < 0.7
    assert 0.01 < found["winnow_phase_error_limit",] < 0.1
    assert found["winnow_double_clicks_total",] == 10
    reference = (ROOT / "docs" / "reference.md").read_text()
    assert all(f"`{name}`" in reference for name, *_ in found if name.startswith("winnow"))
