"""The commands, the daemons and the library on Windows. `under_wine.sh` runs this."""

import ctypes
import json
import socket
import subprocess
import sys
import time

import pytest

from winnow_qkd import api

WINNOW = [sys.executable, "-m", "winnow_qkd.cli"]
PIPES = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}


def winnow(*words, status=0):
    done = subprocess.run([*WINNOW, *map(str, words)], **PIPES, timeout=600)
    assert done.returncode == status, done.stderr.decode(errors="replace")
    return (done.stdout + done.stderr).decode(errors="replace")


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    assert sys.platform == "win32"
    monkeypatch.chdir(tmp_path)


def test_the_commands():
    assert "demo" in winnow("--help") and "NumPy" in winnow("--version")
    winnow("simulate", "a.bin", "b.bin")
    assert "winnow demo a.bin b.bin" in winnow("inspect", "a.bin", "b.bin")
    assert "secret bits" in winnow("plan", "--qber", "3%", "--bits", "2^20")


def test_the_demo_with_its_defaults_and_its_key_servers():
    shown = winnow("demo")
    assert "keys are equal" in shown and "Both applications hold the same key" in shown


def test_the_library():
    result = api.distil(*api.simulate(100_000, 0.03))
    assert result.secret_bits > 35_000 and (result.alice == result.bob).all()


def access_list(path):
    security, text = ctypes.WinDLL("advapi32"), ctypes.c_wchar_p()
    found, size = ctypes.create_string_buffer(4096), ctypes.c_ulong()
    assert security.GetFileSecurityW(path, 4, found, len(found), ctypes.byref(size))
    as_text = security.ConvertSecurityDescriptorToStringSecurityDescriptorW
    assert as_text(found, 1, 4, ctypes.byref(text), None)
    return text.value


def test_a_link_that_is_killed_and_goes_on(tmp_path):
    def start(role, flag):
        words = [role, "--state", role, "--input", f"{role}-in", flag, port, "--wait", "0.2"]
        return subprocess.Popen([*WINNOW, *words], **PIPES)

    winnow("init", "alice", "bob")
    for path in ("alice", "bob/state.db"):  # nothing for everyone, nor for all users
        assert not any(f";{group})" in access_list(path) for group in ("WD", "BU", "AU"))
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = str(free.getsockname()[1])
    for blocks in (1, 2):
        winnow("simulate", "alice-in", "bob-in", "--files", 1, "--bits", "2^17")
        sides = [start("alice", "--listen"), start("bob", "--connect")]
        try:
            deadline = time.monotonic() + 120
            while json.loads(winnow("status", "--state", "bob", "--json"))["blocks"] < blocks:
                assert time.monotonic() < deadline
            second = winnow("bob", "--state", "bob", "--input", "bob-in", status=2)
            assert "another daemon" in second
        finally:
            for side in sides:
                side.kill()
                side.communicate()
    for role in ("alice", "bob"):
        winnow("keys", "export", "--state", role, f"{role}.key")
    assert (tmp_path / "alice.key").read_bytes() == (tmp_path / "bob.key").read_bytes()
    assert "WD)" not in access_list("alice.key") and "stored" in winnow("history", "--state", "bob")
