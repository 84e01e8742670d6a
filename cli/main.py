"""The entry point. It imports nothing slow until a daemon has taken its signals."""

import gc
import os
import sys

from . import signals


def main() -> None:
    if sys.argv[1:2] in (["alice"], ["bob"]):
        signals.hold()
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its idle threads only slow the start
    gc.disable()  # modules are here to stay, and need not be searched for cycles
    from . import app

    app.run(when_loaded=_resume_collecting)


def _resume_collecting() -> None:
    gc.freeze()
    gc.enable()
