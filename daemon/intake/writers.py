"""Whether a program still has a file open for writing. Only Linux can tell."""

import errno
import glob
import os
import signal
import sys
from contextlib import suppress
from pathlib import Path


def is_being_written(path: Path) -> bool:
    if sys.platform != "linux":
        return False
    import fcntl

    try:
        handle = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
    except OSError:
        return False
    try:
        # A read lease is refused while there is a writer. One who comes now raises a signal.
        fcntl.fcntl(handle, fcntl.F_SETSIG, signal.SIGURG)
        fcntl.fcntl(handle, fcntl.F_SETLEASE, fcntl.F_RDLCK)
        return False
    except OSError as error:
        return error.errno == errno.EAGAIN or _in_proc(os.fstat(handle))
    finally:
        os.close(handle)


def _in_proc(file: os.stat_result) -> bool:
    """Slower, and for a file that is not ours. It sees only the processes that we may look at."""
    for link in glob.iglob("/proc/[0-9]*/fd/*"):
        with suppress(OSError):
            if os.lstat(link).st_mode & 0o200 and os.path.samestat(os.stat(link), file):
                return True
    return False
