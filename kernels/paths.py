"""Which implementation of the kernels runs: the best there is, or the one in WINNOW_KERNELS."""

import importlib
import importlib.util
import os
import pkgutil
from functools import cache
from types import ModuleType

from . import fallback

NATIVE = ("portable", "avx2", "avx512")  # in the order of the levels in c/binding.h
_stand_ins: dict[str, ModuleType] = {}
_chosen: str | None = None


class UnknownPath(ValueError):
    """The kernels asked for do not exist on this machine."""


@cache
def available() -> tuple[str, ...]:
    """The paths that this machine can run, slowest first."""
    names = [f"{__package__}._{found.name}" for found in pkgutil.iter_modules(fallback.__path__)]
    if not all(importlib.util.find_spec(name) for name in names):
        return ("numpy",)
    return ("numpy", *NATIVE[: importlib.import_module(names[0]).best_level() + 1])


def current() -> str:
    return _chosen or _checked(os.environ.get("WINNOW_KERNELS") or available()[-1])


def describe() -> str:
    if current() != "numpy":
        return f"native C kernels ({current()})"
    if len(available()) > 1:
        return "NumPy kernels (chosen by WINNOW_KERNELS)"
    return "NumPy kernels (slow: install a C compiler and reinstall for the native ones)"


def use(path: str) -> None:
    """Switch every kernel to `path`. Not while another thread runs one."""
    global _chosen
    _chosen = _checked(path)
    for name in _stand_ins:
        _bind(name)


def load(name: str) -> ModuleType:
    """A stand-in for the module `_name` or its fallback, whose signatures serve as its types."""
    _stand_ins[name] = ModuleType(name)
    _bind(name)
    return _stand_ins[name]


def _checked(path: str) -> str:
    if path not in available():
        raise UnknownPath(
            f"the kernels {path!r} cannot run here: unset WINNOW_KERNELS, "
            f"or set it to one of {', '.join(available())}"
        )
    return path


def _bind(name: str) -> None:
    if current() == "numpy":
        module = importlib.import_module(f"{__package__}.fallback.{name}")
    else:
        module = importlib.import_module(f"{__package__}._{name}")
        module.select_level(NATIVE.index(current()))
    vars(_stand_ins[name]).update(vars(module))
