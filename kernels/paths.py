"""Which form of each kernel runs: the best for this processor, within WINNOW_KERNELS if it is set.

A kernel is a module in c/ with a NumPy version in fallback/. A path names the highest form that
the kernels may take.
"""

import importlib
import os
import pkgutil
from functools import cache
from types import ModuleType

from . import fallback

# Slowest first. Those after NumPy are the bits of c/processor.h, from the lowest.
FORMS = ("numpy", "portable", "neon", "avx2-plain", "avx2", "avx512")
KERNELS = tuple(found.name for found in pkgutil.iter_modules(fallback.__path__))
_stand_ins: dict[str, ModuleType] = {}
_chosen: str | None = None


class UnknownPath(ValueError):
    """The kernels asked for do not exist on this machine."""


def forms(kernel: str) -> tuple[str, ...]:
    """The forms of a kernel that can run here, slowest first."""
    return _forms(kernel)[0]


def form(kernel: str) -> str:
    """The one that the current path gives it."""
    runnable, slow = _forms(kernel)
    allowed = FORMS[: FORMS.index(current()) + 1]
    return [name for name in runnable if name in allowed and name not in slow][-1]


def available() -> tuple[str, ...]:
    """The paths that this machine can run, slowest first."""
    return tuple(name for name in FORMS if any(name in forms(kernel) for kernel in KERNELS))


def current() -> str:
    return _chosen or _checked(os.environ.get("WINNOW_KERNELS") or available()[-1])


def describe() -> str:
    if len(available()) == 1:
        return "NumPy kernels (slow: install a C compiler and reinstall for the native ones)"
    if current() == "numpy":
        return "NumPy kernels (chosen by WINNOW_KERNELS)"
    text = f"native C kernels ({current()})"
    if any(current() in _forms(kernel)[1] for kernel in KERNELS):
        text += " without PEXT, which is slow on this processor"
    if missing := [kernel for kernel in KERNELS if form(kernel) == "numpy"]:
        text += f", but NumPy for {', '.join(missing)} (slow: not compiled, so reinstall)"
    return text


def use(path: str) -> None:
    """Switch every kernel to `path`. Not while another thread runs one."""
    global _chosen
    _chosen = _checked(path)
    for kernel in _stand_ins:
        bind(kernel, form(kernel))


def load(kernel: str) -> ModuleType:
    """A stand-in for the compiled module or its fallback, whose signatures serve as its types."""
    bind(kernel, form(kernel))
    return _stand_ins[kernel]


def bind(kernel: str, name: str) -> None:
    """Switch one kernel to one of its `forms`, even a slow one."""
    if name == "numpy":
        module = importlib.import_module(f"{__package__}.fallback.{kernel}")
    else:
        module = importlib.import_module(f"{__package__}._{kernel}")
        module.use_form(1 << FORMS.index(name) - 1)
    vars(_stand_ins.setdefault(kernel, ModuleType(kernel))).update(vars(module))


@cache
def _forms(kernel: str) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Those that can run here, and those of them that this processor runs slowly."""
    try:
        runnable, slow = importlib.import_module(f"{__package__}._{kernel}").forms()
    except (ImportError, AttributeError):  # not compiled, or compiled from older sources
        return ("numpy",), ()
    return ("numpy", *_named(runnable)), _named(slow)


def _named(bits: int) -> tuple[str, ...]:
    return tuple(name for place, name in enumerate(FORMS[1:]) if bits >> place & 1)


def _checked(path: str) -> str:
    if path not in available():
        raise UnknownPath(
            f"the kernels {path!r} cannot run here: unset WINNOW_KERNELS, "
            f"or set it to one of {', '.join(available())}"
        )
    return path
