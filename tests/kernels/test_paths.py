"""Which form each kernel takes, on other processors and after an incomplete build."""

import subprocess
import sys

import pytest

from winnow_qkd.kernels import paths

PLAIN = ("numpy", "portable", "avx2-plain")


@pytest.fixture
def machine(monkeypatch):
    """Pretend that the kernels report these forms, and return the choice for each."""

    def choose(reports, path=None):
        monkeypatch.setattr(paths, "_forms", lambda kernel: reports.get(kernel, (PLAIN, ())))
        monkeypatch.setattr(paths, "_chosen", path)
        monkeypatch.delenv("WINNOW_KERNELS", raising=False)
        return {kernel: paths.form(kernel) for kernel in paths.KERNELS}

    return choose


@pytest.mark.parametrize("path", [None, "avx2"])
def test_zen_2_keeps_its_vectors_and_avoids_pext(machine, path):
    chosen = machine({"strings": ((*PLAIN, "avx2"), ("avx2",))}, path)
    assert set(chosen.values()) == {"avx2-plain"}
    assert "(avx2) without PEXT" in paths.describe()


def test_a_path_is_a_ceiling(machine):
    reports = {"toeplitz": ((*PLAIN, "avx2", "avx512"), ())}
    assert machine(reports)["toeplitz"] == "avx512"
    assert machine(reports)["soft"] == "avx2-plain"
    assert machine(reports, "avx2")["toeplitz"] == "avx2"
    assert set(machine(reports, "portable").values()) == {"portable"}
    with pytest.raises(paths.UnknownPath, match="avx2-plain, avx2, avx512"):
        paths.use("neon")


def test_one_missing_module_leaves_the_others_native():
    script = """if True:
        import sys
        sys.modules["winnow_qkd.kernels._soft"] = None
        from winnow_qkd import api
        from winnow_qkd.kernels import paths, soft, toeplitz
        assert soft.impl.__name__.endswith("fallback.soft")
        assert toeplitz.impl.__name__.endswith("._toeplitz")
        alice, bob = api.simulate(20_000, 0.03, seed=1)
        api.reconcile(alice, bob, method="soft", qber=0.03)
        print(paths.describe())
    """
    done = subprocess.run([sys.executable, "-P", "-c", script], capture_output=True, text=True)
    assert "native C kernels" in done.stdout and "but NumPy for soft (" in done.stdout, done.stderr


@pytest.mark.parametrize("form", [0, -1, 3, 32])
def test_a_module_refuses_a_form_that_it_cannot_run(form):
    from winnow_qkd.kernels import _winnow

    with pytest.raises(ValueError, match="needs"):
        _winnow.use_form(form)
