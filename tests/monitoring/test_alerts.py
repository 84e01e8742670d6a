"""The alert rules, under promtool and under a real Prometheus."""

import math
import re
import shutil
import subprocess

import pytest
import requests
import yaml

from harness import ROLES, ROOT, free_port, wait_for
from servers import Servers

FILE = ROOT / "monitoring" / "alerts.yml"
RULES = {rule["alert"]: rule for rule in yaml.safe_load(FILE.read_text())["groups"][0]["rules"]}
LABELS = {"job": "winnow", "instance": "alice:9470", "link": "north"}
MORE_LABELS = {"winnow_refusals_total": {"cause": "no_key"}}

# An hour of a good link, a value a minute, in promtool's notation. It has one restart, one failed
# block, one brief fault of each kind, and a backlog that comes and goes.
GOOD = {
    "up": "1x20 0 1x38",
    "winnow_healthy": "1x20 0 0 1x37",
    "winnow_secret_bits_total": "0+1000x20 0+1000x39",
    "winnow_blocks_total": "0+10x20 0+10x39",
    "winnow_failed_blocks_total": "0x30 1x29",
    "winnow_error_rate": "0.02x30 0.2 0.025x28",
    "winnow_pool_bits": "8000x30 6000x29",
    "winnow_reserve_bits": "2000x60",
    "winnow_backlog_files": "0 40 80 " * 21,
    "winnow_refusals_total": "0x30 4x29",
    "winnow_certificate_expiry_timestamp_seconds": "9000000x60",
}
FAULTS = [
    ("WinnowDown", "up", "1x50 0x9"),
    ("WinnowUnhealthy", "winnow_healthy", "1x50 0x9"),
    ("WinnowNoKey", "winnow_secret_bits_total", "0+1000x30 30000x29"),
    ("WinnowErrorRateHigh", "winnow_error_rate", "0.02x50 0.05x9"),
    ("WinnowErrorRateHigh", "winnow_error_rate", "0.09x60"),
    ("WinnowBlocksFailing", "winnow_failed_blocks_total", "0x30 0+3x29"),
    ("WinnowPoolLow", "winnow_pool_bits", "8000-90x60"),
    ("WinnowPoolLow", "winnow_pool_bits", "2000x60"),
    ("WinnowBacklogGrowing", "winnow_backlog_files", "0+5x60"),
    ("WinnowOutOfKey", "winnow_refusals_total", "0x30 0+3x29"),
    ("WinnowCertificateExpiring", "winnow_certificate_expiry_timestamp_seconds", "900000x60"),
]


def needs(program):
    return pytest.mark.skipif(not shutil.which(program), reason=f"{program} is not installed")


def promtool(*words):
    done = subprocess.run(["promtool", *words], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def metrics_in(rule):
    return set(re.findall(r"\bwinnow_\w+|\bup\b", rule["expr"]))


def series(name, values):
    labels = ",".join(f'{k}="{v}"' for k, v in (LABELS | MORE_LABELS.get(name, {})).items())
    return {"series": f"{name}{{{labels}}}", "values": values.strip()}


def scenario(minutes, alert=None, name=None, values=None):
    """At each of these minutes, this alert fires and no other does."""
    inputs = GOOD | ({name: values} if name else {})
    firing = alert and {
        "exp_labels": LABELS | MORE_LABELS.get(name, {}) | RULES[alert]["labels"],
        "exp_annotations": RULES[alert]["annotations"],
    }
    return {
        "interval": "1m",
        "input_series": [series(*pair) for pair in inputs.items()],
        "alert_rule_test": [
            {"eval_time": f"{minute}m", "alertname": one, "exp_alerts": [firing] * (one == alert)}
            for minute in minutes
            for one in RULES
        ],
    }


def test_each_rule_has_a_fault_here_and_a_row_in_the_manual():
    manual = (ROOT / "docs" / "monitoring.md").read_text()
    assert set(RULES) == {fault[0] for fault in FAULTS} == set(re.findall(r"`(Winnow\w+)`", manual))


@needs("promtool")
def test_a_good_link_raises_no_alert_and_each_fault_raises_its_own(tmp_path):
    assert f"{len(RULES)} rules found" in promtool("check", "rules", FILE)
    tests = [scenario(range(61)), *(scenario([60], *fault) for fault in FAULTS)]
    (tmp_path / "tests.yml").write_text(yaml.dump({"rule_files": [str(FILE)], "tests": tests}))
    assert "SUCCESS" in promtool("test", "rules", tmp_path / "tests.yml")


def test_no_rule_looks_back_further_than_prometheus_keeps_by_default():
    minutes = {"m": 1, "h": 60, "d": 24 * 60, "w": 7 * 24 * 60}
    spans = re.findall(r"(?:\[|offset )(\d+)(\w)", "".join(r["expr"] for r in RULES.values()))
    assert 0 < max(int(count) * minutes[unit] for count, unit in spans) < 15 * minutes["d"]


@needs("promtool")
@pytest.mark.parametrize("makes_key", [False, True])
def test_a_pool_that_runs_down_over_weeks_is_low_unless_the_link_makes_key(tmp_path, makes_key):
    """Each failed try waits so long that what is left would last a month."""
    hours = range(40 * 24 + 1)
    inputs = {
        "winnow_pool_bits": [2000 + 6000 * math.exp(-hour / (30 * 24)) for hour in hours],
        "winnow_reserve_bits": [2000 for _ in hours],
        "winnow_secret_bits_total": [1000 * hour * makes_key for hour in hours],
    }
    rule = RULES["WinnowPoolLow"]
    checks = [
        {
            "expr": f"count({rule['expr']})",
            "eval_time": f"{day}d",
            "exp_samples": [{"labels": "{}", "value": 1}] if day > 8 and not makes_key else [],
        }
        for day in (1, 8, 9, 20, 40)
    ]
    test = {
        "interval": "1h",
        "input_series": [series(name, " ".join(map(str, one))) for name, one in inputs.items()],
        "promql_expr_test": checks,
    }
    (tmp_path / "tests.yml").write_text(yaml.dump({"evaluation_interval": "1h", "tests": [test]}))
    assert "SUCCESS" in promtool("test", "rules", tmp_path / "tests.yml")


@needs("prometheus")
def test_prometheus_scrapes_both_daemons_and_finds_all_that_the_rules_ask_for(sites, tmp_path):
    sites.watch()
    for role in ROLES:
        sites.flags[role] |= {"metrics": free_port(), "name": 'north "1"'}
    Servers(sites).start_both()
    sites.feed()
    sites.wait_for_blocks(1)

    [example] = re.findall("```yaml\n(.*?)```", (ROOT / "docs/monitoring.md").read_text(), re.S)
    config = yaml.safe_load(example) | {"global": {"scrape_interval": "1s"}}
    [job], address = config["scrape_configs"], f"127.0.0.1:{free_port()}"
    job["static_configs"] = [{"targets": [f"127.0.0.1:{sites.flags[r]['metrics']}" for r in ROLES]}]
    (tmp_path / "prometheus.yml").write_text(yaml.dump(config))
    shutil.copy(FILE, tmp_path)

    def ask(route, **params):
        assert server.poll() is None
        try:
            answer = requests.get(f"http://{address}/api/v1/{route}", params, timeout=30)
        except requests.ConnectionError:
            return {}
        return answer.json()["data"] if answer.ok else {}

    def found(query):
        return ask("query", query=query).get("result", [])

    flags = ["--config.file=prometheus.yml", "--storage.tsdb.path=data"]
    server = subprocess.Popen(
        ["prometheus", *flags, f"--web.listen-address={address}"], cwd=tmp_path
    )
    try:
        wait_for(lambda: len(found("winnow_blocks_total == 1")) == 2)
        assert len(found('up{job="winnow"} == 1')) == 2
        for name in set().union(*map(metrics_in, RULES.values())) - {"up"}:
            assert {one["metric"]["link"] for one in found(name)} == {'north "1"'}, name
        assert {rule["name"] for rule in ask("rules")["groups"][0]["rules"]} == set(RULES)
    finally:
        server.kill()
        server.wait()
