"""The entry point. It imports nothing slow until a daemon has taken its signals."""

import os
import sys

from . import signals


def main() -> None:
    if sys.argv[1:2] in (["alice"], ["bob"]):
        signals.hold()
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its idle threads only slow the start
    from .app import run

    run()
