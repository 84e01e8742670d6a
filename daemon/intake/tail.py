"""Reading a pipe, or a file that still grows, as its bytes arrive."""

import os
import select
import stat
import sys
import threading
import time
from pathlib import Path

from ...protocol.errors import InputError
from .writers import is_being_written

_POLL_SECONDS = 0.05
_START_BYTES = 4096


class Halted(InputError):
    """The daemon is stopping, so the rest is not read, and a last half line is no row."""


class Tail:
    """A file ends when it was moved or cut, or has had no writer for `patience` seconds."""

    def __init__(self, path: Path, patience: float, halt: threading.Event) -> None:
        self._path, self._patience, self._halt = path, patience, halt
        self._handle = (
            os.dup(0)
            if str(path) == "-"
            else os.open(path, os.O_RDONLY | getattr(os, "O_BINARY", 0))
        )
        self.status = os.fstat(self._handle)
        self.is_file = stat.S_ISREG(self.status.st_mode) and str(path) != "-"
        self.moved = False
        self._position, self._start = 0, b""

    def close(self) -> None:
        os.close(self._handle)

    def peek(self, count: int) -> bytes:
        """A file's first bytes, under whatever name it has by now."""
        os.lseek(self._handle, 0, os.SEEK_SET)
        start = os.read(self._handle, count)
        os.lseek(self._handle, self._position, os.SEEK_SET)
        return start

    def read1(self, count: int) -> bytes:
        """What has come, after waiting for some. No bytes mean the end."""
        quiet_since = time.monotonic()
        while not self._halt.is_set():
            if not self.is_file:
                if sys.platform == "win32" or self._has_bytes_within(_POLL_SECONDS):
                    return self._from_pipe(count)
                continue
            ended = self._has_ended(time.monotonic() - quiet_since)
            if self._was_emptied():
                self.moved = True
                return b""
            if (data := os.read(self._handle, count)) or ended:
                self._start += data[: _START_BYTES - len(self._start)]
                self._position += len(data)
                return data
            self._halt.wait(_POLL_SECONDS)
        raise Halted(f"the reading of {self._path} was interrupted")

    def _from_pipe(self, count: int) -> bytes:
        data, deadline = bytearray(os.read(self._handle, count)), time.monotonic() + _POLL_SECONDS
        while data and len(data) < count and sys.platform != "win32":
            ready = self._has_bytes_within(max(0, deadline - time.monotonic()))
            if not (ready and (more := os.read(self._handle, count - len(data)))):
                break
            data += more
        return bytes(data)

    def _has_bytes_within(self, seconds: float) -> bool:
        return bool(select.select([self._handle], [], [], seconds)[0])

    def _was_emptied(self) -> bool:
        """It may since have grown past our place again."""
        shorter = os.fstat(self._handle).st_size < self._position
        return shorter or self.peek(len(self._start)) != self._start

    def _has_ended(self, quiet_seconds: float) -> bool:
        try:
            self.moved |= not os.path.samestat(self._path.stat(), self.status)
        except OSError:
            self.moved = True
        if self.moved:  # its writer may add a little before it turns to the new file
            return quiet_seconds > min(self._patience, 1)
        return quiet_seconds >= self._patience and not is_being_written(self._path)
