"""The process in which a library opens a file, within limits of memory and time."""

import importlib
import io
import os
import signal
import sys
from contextlib import suppress
from pathlib import Path
from typing import IO, Any, BinaryIO

import numpy as np

from ...protocol.errors import InputError
from .. import detect
from ..containers import NEEDS_MEMORY
from ..limits import Limits
from . import hdf5, matlab, workbook
from .contents import Contents
from .messages import from_array, receive, send

_SPARE_BYTES, _COPIES = 1 << 27, 4  # of the memory that a library may use, beside its own code
_HDF5_SECONDS, _HDF5_SECONDS_PER_MIB = 5, 2  # of processor time; only this library follows links
_READ_BYTES = 1 << 20


class _ReadersFile(io.RawIOBase):
    """The file that the reader has open. It may lie only in the reader's memory."""

    def __init__(self, requests: IO[bytes], replies: IO[bytes], size: int) -> None:
        self._requests, self._replies, self._size, self._place = requests, replies, size, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        place = offset + (0, self._place, self._size)[whence]
        if place < 0:
            raise OSError("a place before the start of the file")
        self._place = place
        return place

    def readinto(self, buffer: Any) -> int:
        if self._place >= self._size:
            return 0
        send(self._replies, "read", self._place, min(len(buffer), _READ_BYTES))
        [data] = receive(self._requests)
        buffer[: len(data)] = data
        self._place += len(data)
        return len(data)


class _Worker:
    def __init__(self, requests: IO[bytes], replies: IO[bytes]) -> None:
        self._requests, self._replies = requests, replies
        self._contents = Contents()
        self._seconds = 0.0

    def serve(self) -> None:
        while True:
            request = receive(self._requests)
            try:
                send(self._replies, "answer", self._answer(request))
            except InputError as error:
                send(self._replies, "refused", str(error))
            except MemoryError:
                send(self._replies, "failed", NEEDS_MEMORY)
            except BaseException as error:  # Rust's panics are no Exception
                send(self._replies, "failed", type(error).__name__)
            _limit_time(0)

    def _answer(self, request: list[Any]) -> Any:
        match request:
            case ["open", kind, name, stored_bytes, size, side]:
                raw = _ReadersFile(self._requests, self._replies, size)
                file = io.BufferedReader(raw, 1 << 16)
                return self._open(kind, file, Limits(name, stored_bytes), size, side)
            case ["part", name, place]:
                _limit_time(self._seconds)
                index = tuple(slice(*at) if isinstance(at, list) else at for at in place)
                return from_array(np.asarray(self._contents.arrays[name][index]))
            case ["close"]:
                self._contents = Contents()
                _limit_memory(None)

    def _open(self, kind: str, file: BinaryIO, limits: Limits, size: int, side: str | None) -> Any:
        module = importlib.import_module(detect.LIBRARIES[kind])
        _limit_memory(_SPARE_BYTES + _COPIES * limits.held_bytes)
        self._seconds = 0.0
        if kind == detect.WORKBOOK:
            return workbook.read(module, file, limits, side)
        if kind == detect.MATLAB:
            self._contents = matlab.read(module, file, limits)
        else:
            self._seconds = _HDF5_SECONDS + _HDF5_SECONDS_PER_MIB * size / 2**20
            _limit_time(self._seconds)
            self._contents = hdf5.read(module, file, limits)
        return self._contents.listing()


def _limit_memory(more_bytes: int | None) -> None:
    """To so much more than is in use, or not at all. Only Linux tells what is in use."""
    if sys.platform != "linux":
        return
    import resource

    with suppress(OSError, ValueError):
        soft = hard = resource.getrlimit(resource.RLIMIT_AS)[1]
        if more_bytes is not None:
            pages = int(Path("/proc/self/statm").read_text().split()[0])
            soft = pages * resource.getpagesize() + more_bytes
        resource.setrlimit(resource.RLIMIT_AS, (soft, hard))


def _limit_time(seconds: float) -> None:
    """The process ends after so much processor time. 0 lifts the limit."""
    if sys.platform != "win32":
        signal.setitimer(signal.ITIMER_PROF, seconds)


def main() -> None:
    if sys.platform != "win32":
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))  # a core file would hold sifted bits
    replies = open(os.dup(1), "wb")  # noqa: SIM115
    os.dup2(2, 1)  # what a library prints must not reach the pipe
    with suppress(EOFError, OSError):
        _Worker(sys.stdin.buffer, replies).serve()
    os._exit(0)


if __name__ == "__main__":
    main()
