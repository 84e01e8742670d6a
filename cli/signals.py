"""A daemon's signals, from before its slow imports until the process is gone.

An event loop's own handlers would not do: they begin with the loop, and when it closes, each
signal is fatal again.
"""

import atexit
import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_NAMES = ("SIGTERM", "SIGINT", "SIGHUP", "SIGBREAK")  # no system has all four
_NUMBERS = [getattr(signal, name) for name in _NAMES if hasattr(signal, name)]
_held: set[int] = set()


def hold() -> None:
    """Keep each signal from now on, until `passed_to` names someone to act on it."""
    _handle_all(_held.add)
    atexit.register(_ignore)


@contextmanager
def passed_to(receive: Callable[[signal.Signals], object]) -> Iterator[None]:
    """Pass on the signals that were held, and each one that comes within the block."""
    _handle_all(lambda number: receive(signal.Signals(number)))
    try:
        while _held:
            receive(signal.Signals(_held.pop()))
        yield
    finally:
        _handle_all(_held.add)


def _handle_all(handle: Callable[[int], object]) -> None:
    for number in _NUMBERS:
        signal.signal(number, lambda number, _: handle(number))


def _ignore() -> None:
    """As the interpreter ends, it removes its handlers, but an ignored signal stays ignored."""
    for number in _NUMBERS:
        signal.signal(number, signal.SIG_IGN)
