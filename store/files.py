"""Files and folders that hold secrets: private, durable and erasable, on each system."""

import os
import sys
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

# Modes mean nothing on Windows. This list admits the owner and the system, and is inherited.
_PRIVATE_ACCESS = "D:P(A;OICI;FA;;;S-1-3-4)(A;OICI;FA;;;SY)"
_PROTECTED_LIST = 0x80000004
_ZEROS_BYTES = 1 << 20


def create_private(path: Path) -> BinaryIO:
    """A new file that only its owner can read. One that exists is never overwritten."""
    file = open(path, "xb", opener=lambda name, flags: os.open(name, flags, 0o600))  # noqa: SIM115
    try:
        _restrict(path)
    except OSError:
        file.close()
        path.unlink()
        raise
    return file


def overwrite(file: BinaryIO, start: int = 0) -> None:
    """Replace a file's bytes from `start` on with zeros, on the disk too."""
    size = file.seek(0, os.SEEK_END)
    file.seek(start)
    for at in range(start, size, _ZEROS_BYTES):
        file.write(bytes(min(_ZEROS_BYTES, size - at)))
    file.flush()
    sync(file.fileno())


def make_folder(folder: Path) -> None:
    """A private one. One that exists is left as it is."""
    if not folder.is_dir():
        folder.mkdir(mode=0o700, parents=True)
        _restrict(folder)


def make_private(folder: Path) -> None:
    folder.chmod(0o700)
    _restrict(folder)


if sys.platform == "win32":
    import ctypes

    def _restrict(path: Path) -> None:
        security, access = ctypes.WinDLL("advapi32", use_last_error=True), ctypes.c_void_p()
        parse = security.ConvertStringSecurityDescriptorToSecurityDescriptorW
        try:
            parsed = parse(_PRIVATE_ACCESS, 1, ctypes.byref(access), None)
            if not (parsed and security.SetFileSecurityW(str(path), _PROTECTED_LIST, access)):
                raise ctypes.WinError(ctypes.get_last_error())
        finally:
            ctypes.windll.kernel32.LocalFree(access)

    def sync(handle: int) -> None:
        os.fsync(handle)

    def sync_folder(folder: Path) -> None:
        """Windows cannot; NTFS keeps a folder's changes in order in its journal."""

else:
    import fcntl

    def _restrict(path: Path) -> None:
        """The mode has done it."""

    def sync(handle: int) -> None:
        """On macOS, fsync leaves the data in the drive's cache. Some file systems do no more."""
        if full := getattr(fcntl, "F_FULLFSYNC", None):
            with suppress(OSError):
                fcntl.fcntl(handle, full)
                return
        os.fsync(handle)

    def sync_folder(folder: Path) -> None:
        handle = os.open(folder, os.O_RDONLY)
        try:
            sync(handle)
        finally:
            os.close(handle)
