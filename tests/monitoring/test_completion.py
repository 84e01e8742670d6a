"""Tab, in real shells."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from harness import WINNOW

# Typer finds the shell among its parent processes, so the shell must stay after the command.
INSTALL = "winnow --install-completion >&2; true"


@pytest.fixture
def shell(tmp_path):
    def run(name, script):
        if not shutil.which(name):
            pytest.skip(f"{name} is not installed")
        path = f"{Path(WINNOW).parent}{os.pathsep}{os.environ['PATH']}"
        done = subprocess.run(
            [name, "-c", script],
            env={"PATH": path, "HOME": str(tmp_path)},
            cwd=tmp_path,
            capture_output=True,
            text=True,
            timeout=120,
        )
        assert done.returncode == 0 and "Traceback" not in done.stderr, done.stderr
        return done.stdout

    return run


def test_bash(shell):
    shell("bash", INSTALL)
    script = """source ~/.bashrc
        tab() {
            COMP_WORDS=(winnow "$@") COMP_CWORD=$#
            $(complete -p winnow | sed 's/.*-F //')
            echo "${COMPREPLY[*]}"
        }
        tab hi; tab history --c; tab keys ex; tab bob --config absent --metr; tab status --state ''
    """
    # With no answer, bash goes on to offer the names of files.
    assert shell("bash", script).splitlines() == ["history", "--csv", "export", "--metrics", ""]


def test_zsh(shell):
    script = """compdef() { tab=$1 }; _arguments() { print -r -- $@ }
        eval "$(winnow --show-completion; true)"
        words=(winnow history --c) CURRENT=3; $tab"""
    assert '(("--csv":"Print CSV' in shell("zsh", script)


def test_fish(shell):
    shell("fish", INSTALL)
    assert shell("fish", "complete -C 'winnow history --c'").startswith("--csv\t")


@pytest.mark.parametrize(
    ("words", "environment"),
    [
        (["status", "--help"], {}),
        ([], {"_WINNOW_COMPLETE": "complete_bash", "COMP_WORDS": "winnow\nstatus\n--"}),
    ],
)
def test_a_command_and_its_completion_load_no_other_command(words, environment):
    done = subprocess.run(
        [sys.executable, "-v", WINNOW, *words],
        env=os.environ | {"COMP_CWORD": "2"} | environment,
        capture_output=True,
        text=True,
    )
    assert "watch" in done.stdout and "import 'winnow_qkd.cli.status'" in done.stderr
    assert "winnow_qkd.cli.alice" not in done.stderr
