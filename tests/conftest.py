import runpy
from pathlib import Path
from types import SimpleNamespace

import hypothesis
import pytest

from winnow_qkd.kernels import paths

from harness import Sites

hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
hypothesis.settings.load_profile("seeded")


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
