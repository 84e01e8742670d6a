"""The reader's end of a worker. One idle worker is kept, since a start costs more than a file."""

import io
import os
import subprocess
import sys
import weakref
from contextlib import suppress
from typing import Any, BinaryIO

from ...protocol.errors import InputError
from ..limits import Limits
from ..source import damaged, unreadable
from .messages import receive, send

_idle: list["_Process"] = []


class _Process:
    def __init__(self) -> None:
        paths = os.pathsep.join(map(os.path.abspath, sys.path))
        child = subprocess.Popen(
            [sys.executable, "-P", "-m", f"{__package__}.worker"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"PYTHONPATH": paths, "OPENBLAS_NUM_THREADS": "1"},
            start_new_session=True,  # Ctrl-C is for the reader
        )
        assert child.stdin and child.stdout
        self.requests, self.replies, self.owner = child.stdin, child.stdout, os.getpid()
        self.stop = weakref.finalize(self, _stop, child, self.owner)
        self._child = child

    @property
    def usable(self) -> bool:
        return self.owner == os.getpid() and self._child.poll() is None


def _stop(child: subprocess.Popen[bytes], owner: int) -> None:
    if owner == os.getpid():  # and not in a fork of the reader
        with suppress(OSError), child:
            child.kill()


def _idle_process() -> _Process | None:
    with suppress(IndexError):
        if (kept := _idle.pop()).usable:
            return kept
    return None


class Worker:
    """Opens one file. The process ends when this is closed, unless it was released before."""

    def __init__(self, file: BinaryIO, kind: str, limits: Limits) -> None:
        self._file, self._kind, self._limits = file, kind, limits
        kept = _idle_process()
        self._process, self._is_fresh = kept or self._start(), kept is None
        self._is_released = False

    def open(self, side: str | None = None) -> Any:
        """What the form's module finds in the file."""
        size = self._file.seek(0, io.SEEK_END)
        limits = self._limits
        try:
            return self.ask("open", self._kind, limits.file, limits.stored_bytes, size, side)
        except InputError:
            if self._is_fresh or self._process.usable:
                self.release()
                raise
        # An earlier file may have done the harm of which the process died.
        self._process, self._is_fresh = self._start(), True
        return self.open(side)

    def ask(self, *request: Any) -> Any:
        """The worker's answer. Until it comes, the worker is given the bytes that it asks for."""
        name = self._limits.file
        self._send(*request)
        while True:
            match self._receive():
                case ["read", place, count]:
                    self._send(self._read(place, count))
                case ["answer", answer]:
                    return answer
                case ["refused", text]:
                    raise InputError(text)
                case ["failed", error]:
                    raise damaged(name, self._kind, error)

    def release(self) -> None:
        """Let the process serve the next file."""
        self._is_released = True
        if self._process.usable and not _idle:
            with suppress(InputError):
                self.ask("close")
                _idle.append(self._process)
        else:
            self._process.stop()

    def close(self) -> None:
        """End the process now, since an error's traceback can keep this object for long."""
        if not self._is_released:
            self._process.stop()

    def _start(self) -> _Process:
        try:
            return _Process()
        except OSError as error:
            raise InputError(
                f"{self._limits.file} cannot be read, because no process could be started for it: "
                f"{error.strerror}. Free some memory, or save the record as CSV."
            ) from None

    def _read(self, place: int, count: int) -> bytes:
        try:
            self._file.seek(place)
            return self._file.read(count)
        except OSError as error:
            self._process.stop()
            raise unreadable(self._limits.file, error) from None

    def _send(self, *message: Any) -> None:
        try:
            send(self._process.requests, *message)
        except OSError:
            raise self._ended() from None

    def _receive(self) -> list[Any]:
        try:
            return receive(self._process.replies)
        except (OSError, EOFError):
            raise self._ended() from None

    def _ended(self) -> InputError:
        self._process.stop()
        detail = "its library crashed, or ran out of time or memory"
        return damaged(self._limits.file, self._kind, detail)
