"""Temporary files that do not outlast the command, even one that is stopped."""

import signal
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..store.files import make_private


def tidy_on_sigterm() -> None:
    """Unwind as on Ctrl-C, so that each `finally` runs."""
    for name in ("SIGTERM", "SIGHUP"):
        if hasattr(signal, name) and signal.getsignal(getattr(signal, name)) == signal.SIG_DFL:
            signal.signal(getattr(signal, name), signal.default_int_handler)


@contextmanager
def scratch(purpose: str) -> Iterator[Path]:
    tidy_on_sigterm()
    with tempfile.TemporaryDirectory(prefix=f"winnow-{purpose}-") as name:
        make_private(Path(name))
        yield Path(name)
