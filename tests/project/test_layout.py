"""Imports run one way, and the pure packages stay pure."""

import ast
import importlib.util
import re

import pytest

import slow
from harness import ROOT

ROWS = [
    {"cli"},
    {"study"},
    {"api"},
    {"alice", "bob"},
    {"daemon"},
    {"delivery"},
    {"records", "store"},
    {"protocol"},
    {"auth", "theory", "kernels"},
]
MAY_IMPORT = {folder: set().union(*ROWS[i + 1 :]) for i, row in enumerate(ROWS) for folder in row}
MACHINE = {"asyncio", "datetime", "logging", "os", "pathlib", "socket", "sqlite3", "sys", "time"}


def imports(package):
    for path in (ROOT / package).rglob("*.py"):
        here = ".".join(["winnow_qkd", *path.relative_to(ROOT).parent.parts])
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                yield from (alias.name.split(".") for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                module = importlib.util.resolve_name("." * node.level + (node.module or ""), here)
                yield from ([*module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize("package", sorted(MAY_IMPORT))
def test_imports_run_one_way(package):
    ours = {parts[1] for parts in imports(package) if parts[0] == "winnow_qkd"}
    assert package in ours and ours - {package} <= MAY_IMPORT[package]


@pytest.mark.parametrize("package", ["protocol", "auth", "theory"])
def test_no_socket_file_or_clock(package):
    assert not MACHINE & {parts[0] for parts in imports(package)}


def test_every_folder_has_its_row_here_and_on_the_architecture_page():
    assert {marker.parent.name for marker in ROOT.glob("*/__init__.py")} == set(MAY_IMPORT)
    lines = (ROOT / "docs" / "architecture.md").read_text().splitlines()
    cells = [line.split("|")[1] for line in lines if line.startswith("| `")]
    assert [set(re.findall(r"`(\w+)/`", cell)) for cell in cells if "/`" in cell] == ROWS


def test_each_name_in_the_list_of_slow_tests_is_one_test():
    source = "".join(path.read_text() for path in (ROOT / "tests").rglob("test_*.py"))
    names = slow.ALL_CASES | slow.ALL_BUT_THE_FIRST_CASE
    assert [name for name in names if source.count(f"def {name}(") != 1] == []
