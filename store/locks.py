"""Locks between processes, held on files. The system frees the lock of a process that dies."""

import os
import sys
import time
from contextlib import ExitStack, suppress
from pathlib import Path

_POLL_SECONDS = 0.001


def acquire(path: Path, patience_seconds: float) -> int | None:
    """A handle for `release`, or None if another holder has kept the lock for so long."""
    handle, deadline = _open(path), time.monotonic() + patience_seconds
    with ExitStack() as unless_locked:
        unless_locked.callback(os.close, handle)
        while not _try_lock(handle):
            if time.monotonic() >= deadline:
                return None
            time.sleep(_POLL_SECONDS)
        unless_locked.pop_all()
    return handle


def release(handle: int) -> None:
    try:
        _unlock(handle)
    finally:
        os.close(handle)


def is_held(path: Path) -> bool:
    """Whether someone has the lock. Except on Windows, two who ask do not see each other."""
    try:
        handle = os.open(path, os.O_RDONLY)
    except OSError:
        return False
    if _try_lock(handle, shared=True):
        release(handle)
        return False
    os.close(handle)
    return True


def give_way() -> None:
    """Between two turns with a lock, pause for long enough that whoever waits gets it."""
    time.sleep(5 * _POLL_SECONDS)


def _open(path: Path) -> int:
    with suppress(FileNotFoundError):
        return os.open(path, os.O_RDWR)
    try:
        handle = os.open(path, os.O_CREAT | os.O_EXCL | os.O_RDWR, 0o600)
    except FileExistsError:
        return os.open(path, os.O_RDWR)
    if sys.platform != "win32" and os.geteuid() == 0:
        with suppress(OSError):  # a file of root's would lock the folder's owner out
            folder = path.parent.stat()
            os.fchown(handle, folder.st_uid, folder.st_gid)
    return handle


if sys.platform == "win32":
    import msvcrt

    def _try_lock(handle: int, shared: bool = False) -> bool:
        """These locks cannot be shared."""
        try:
            msvcrt.locking(handle, msvcrt.LK_NBLCK, 1)
        except OSError:
            return False
        return True

    def _unlock(handle: int) -> None:
        """Windows may take its time over a lock whose file is only closed."""
        msvcrt.locking(handle, msvcrt.LK_UNLCK, 1)

else:
    import fcntl

    def _try_lock(handle: int, shared: bool = False) -> bool:
        kind = fcntl.LOCK_SH if shared else fcntl.LOCK_EX
        try:
            fcntl.flock(handle, kind | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
        return True

    def _unlock(handle: int) -> None:
        fcntl.flock(handle, fcntl.LOCK_UN)
