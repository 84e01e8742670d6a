"""The project as users get it: installed outside the checkout, and with or without a compiler."""

import os
import shutil
import subprocess
import sys
import sysconfig
import zipfile

import pytest

from harness import ROOT


def run(*words, **options):
    done = subprocess.run(list(map(str, words)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture
def source(tmp_path):
    """A copy of the checkout, without what building and testing leave in it."""
    litter = shutil.ignore_patterns(".*", "build", "dist", "*.so", "*.egg-info", "__pycache__")
    return shutil.copytree(ROOT, tmp_path / "source", ignore=litter)


def install_and_demo(what, folder, **environment):
    """Returns the version line. The libraries are borrowed, but nothing of ours is."""
    target, home = folder / "installed", folder / "home"
    pip = [sys.executable, "-m", "pip", "install", "--no-deps", "--no-build-isolation"]
    run(
        *pip, "--no-index", "--no-cache-dir", "--target", target, what, env=os.environ | environment
    )
    run(sys.executable, "-m", "venv", "--without-pip", folder / "venv")
    [packages] = (folder / "venv").glob("lib/*/site-packages")
    (packages / "paths.pth").write_text(f"{target}\n{sysconfig.get_path('purelib')}\n")
    shutil.rmtree(folder / "source")

    home.mkdir()
    (home / "alice.py").write_text("raise SystemExit('a script of the user was imported')")
    winnow = [folder / "venv" / "bin" / "python", target / "bin" / "winnow"]
    output = run(*winnow, "demo", "--bits", "2^17", cwd=home)
    assert "keys are equal" in output and "Both applications hold the same key" in output
    return run(*winnow, "--version", cwd=home)


def test_a_wheel_built_from_the_sdist(source, tmp_path):
    (hasty := tmp_path / "cc").write_text('#!/bin/sh\nexec cc "$@" -O0\n')  # saves a minute
    hasty.chmod(0o755)
    build = [sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path / "dist"]
    run(*build, source, env=os.environ | {"CC": str(hasty)})
    [wheel] = (tmp_path / "dist").glob("*.whl")
    assert "winnow_qkd/daemon/page/page.html" in zipfile.ZipFile(wheel).namelist()
    assert "native C kernels" in install_and_demo(wheel, tmp_path)


@pytest.mark.skipif(not shutil.which("git"), reason="git is not installed")
def test_a_git_url_on_a_machine_without_a_compiler(source, tmp_path):
    git = ["git", "-C", source, "-c", "user.name=test", "-c", "user.email=test@example.org"]
    for words in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "All of it"]):
        run(*git, *words)
    version = install_and_demo(f"git+{source.as_uri()}", tmp_path, CC="no-such-compiler")
    assert "NumPy kernels (slow: install a C compiler" in version
