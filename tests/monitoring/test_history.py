"""winnow history, and what winnow status says in words."""

import csv
import json
import time
from contextlib import closing

import pytest

from winnow_qkd.cli.history import FIELDS
from winnow_qkd.daemon.report import _row
from winnow_qkd.protocol.terms import Report
from winnow_qkd.store import Database, history, status

from harness import ROOT, keys, winnow


@pytest.fixture
def db(sites):
    with closing(Database(sites.state["bob"])) as opened:
        yield opened


def note(db, *files, cause="too noisy"):
    history.note(db, _row(Report(), "dropped", cause, list(files)))


def show(db, *words, **options):
    return winnow("history", "--state", db.folder, *words, **options)


def test_each_block_is_on_record_under_the_number_in_the_log_across_restarts(sites, db, tmp_path):
    sites.write(*keys(50_000))
    first = sites.run()[1].summary
    sites.write(*keys(50_000, 0.3, seed=1))
    [logged] = sites.run(status=3)[1].events("dropped")

    good, bad = json.loads(show(db, "--json").stdout)["blocks"]
    assert (good["number"], bad["number"], logged["block"]) == (1, 2, 2)
    assert (good["outcome"], good["method"], good["files"]) == ("stored", "winnow", ["bob-input"])
    for name in ("sifted_bits", "leaked_bits", "secret_bits"):
        assert good[name] == first[name]
    assert (bad["outcome"], bad["secret_bits"], bad["cause"]) == ("dropped", 0, logged["cause"])
    reference = (ROOT / "docs" / "reference.md").read_text()
    assert set(good) == set(FIELDS) and all(f"`{name}`" in reference for name in FIELDS)

    _, one, two = show(db).stdout.splitlines()
    assert f"{good['secret_bits']:,}" in one and good["bound"] in one and bad["cause"] in two
    [row] = csv.DictReader(show(db, "--csv", "--last", 1).stdout.splitlines())
    assert (row["number"], float(row["error_rate"])) == ("2", bad["error_rate"])
    show(db, "--plot", tmp_path / "plot.svg")
    drawn = (tmp_path / "plot.svg").read_text()
    assert all(words in drawn for words in ("gave key", "gave no key", "key rate, bit/s"))


def test_names_stay_text(db):
    names = ["=1+1", " @SUM(A1)", "-2", "+3", "\t=4", "a\x1b[2J\n\u202e\udcff.bin", 'b,"c']
    for name in names:
        note(db, name, cause=name)
    table, text, whole = (show(db, *words).stdout for words in ([], ["--csv"], ["--json"]))
    assert all(output.replace("\n", "").isprintable() for output in (table, text, whole))
    assert len(table.splitlines()) == 1 + len(names)
    safe = ["'=1+1", "' @SUM(A1)", "'-2", "'+3", "'?=4", "a?[2J???.bin", 'b,"c']
    rows = list(csv.DictReader(text.splitlines()))
    assert [row["files"] for row in rows] == [row["cause"] for row in rows] == safe
    assert [block["files"][0] for block in json.loads(whole)["blocks"]] == names


def test_the_record_is_bounded_in_count_and_age_and_no_number_comes_twice(db, monkeypatch):
    monkeypatch.setattr(history, "KEPT_BLOCKS", 20)
    for _ in range(30):
        note(db)
    assert db.rows("SELECT min(number), max(number) FROM history") == [(11, 30)]
    db.rows("UPDATE history SET time = time - ?", 86_400 * history.KEPT_DAYS + 60)
    assert history.latest(db) == []
    note(db)
    assert db.rows("SELECT number FROM history") == [(31,)]


def test_an_empty_record_and_wrong_usage(db, tmp_path):
    assert show(db).stdout == "No block is on record.\n"
    assert "nothing to plot" in show(db, "--plot", tmp_path / "a.png", status=2).stderr
    assert "not both" in show(db, "--csv", "--json", status=2).stderr


def test_status_shows_what_the_daemon_says_and_only_while_it_runs(db):
    db.rows("INSERT INTO recent VALUES (NULL, ?, 0.03, 900)", time.time() - 3 * 3600 - 10)
    db.rows("INSERT INTO recent VALUES (NULL, ?, 0.03, 900)", time.time() - 3 * 3600)
    live = {"name": "north", "trouble": "a\x1b[2J is short", "gathered_bits": 1234}
    status.publish(db, live | {"backlog_files": 20_000})
    with db.locked("daemon"):
        page = winnow("status", "--state", db.folder).stdout
    for words in ("north", "not healthy: a?[2J is short", "1,234 bits", "20,000 files"):
        assert words in page
    assert "UTC, 3 hours ago" in page and "key rate    0 bit/s" in page
    page = winnow("status", "--state", db.folder).stdout
    assert "north" in page and "no daemon is running" in page and "backlog" not in page


def test_a_daemon_that_cannot_write_does_not_pass_for_healthy(db):
    status.publish(db, {"trouble": None})
    (db.folder / "live.json.new").mkdir()
    status.publish(db, {"trouble": "the disk is full"})
    with db.locked("daemon"):
        assert "cannot write" in status.status(db)["trouble"]
