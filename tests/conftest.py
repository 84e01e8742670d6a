import runpy
import shlex
import signal
import sys
from pathlib import Path
from types import SimpleNamespace

import hypothesis
import pytest

from winnow_qkd.cli import app
from winnow_qkd.kernels import paths

from harness import Sites
from slow import is_slow

hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
hypothesis.settings.load_profile("seeded")

# A shell's background job ignores Ctrl-C, and so would each command that a test sends it to.
if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
    signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_itemcollected(item):
    if is_slow(item):
        item.add_marker(pytest.mark.slow)


@pytest.fixture(autouse=True)
def own_record_of_added_keys(tmp_path_factory, monkeypatch):
    """`winnow pool add` would write to the home folder of whoever runs the tests."""
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path_factory.mktemp("user-state")))


@pytest.fixture(params=paths.available())
def kernel_path(request):
    """Run the test once on each path that this machine has."""
    before = paths.current()
    paths.use(request.param)
    yield request.param
    paths.use(before)


@pytest.fixture(scope="session")
def data():
    """The folder of real keys, which is not part of the project."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the real keys are not here")
    return folder


@pytest.fixture(scope="session")
def reference():
    """Loads one of the independent programs, which are not part of the project."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "reference"
    if not folder.is_dir():
        pytest.skip("the independent programs are not here")
    return lambda name: SimpleNamespace(**runpy.run_path(str(folder / f"{name}.py")))


@pytest.fixture
def make_sites(tmp_path):
    made = []

    def make(**options):
        (folder := tmp_path / f"link-{len(made)}").mkdir()
        made.append(Sites(folder, **options))
        return made[-1]

    yield make
    for sites in made:
        sites.close()


@pytest.fixture
def sites(make_sites):
    return make_sites()


@pytest.fixture
def winnow_here(tmp_path, monkeypatch, capsys):
    """Runs a line in this process, in an empty folder. Returns what the command printed."""

    def run(line, status=0):
        monkeypatch.setattr(sys, "argv", ["winnow", *shlex.split(line)])
        with pytest.raises(SystemExit) as ended:
            app.run()
        out, err = capsys.readouterr()
        assert ended.value.code == status, err
        return err if status else out

    monkeypatch.chdir(tmp_path)
    return run
