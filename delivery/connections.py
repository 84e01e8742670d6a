"""The connections to one port. They are few enough to leave the daemon files for its input.

A connection is a stranger's until it is admitted. Strangers make way for newcomers, and never
cost an admitted connection its place.
"""

import asyncio
import select
import socket
import sys
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress

STRANGER_SECONDS = 5.0
_USUAL_OPEN_FILES = 1024


def within_open_files(connections: int) -> int:
    """A limit that suits the usual 1,024 open files, scaled down if this process may have fewer."""
    if sys.platform == "win32":
        return connections
    import resource

    allowed, _ = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 < allowed < _USUAL_OPEN_FILES:
        return max(8, connections * allowed // _USUAL_OPEN_FILES)
    return connections


class Client:
    """One connection."""

    def __init__(self, connection: socket.socket, host: str) -> None:
        self.socket, self.host = connection, host
        self.has_spoken = self.ended = False
        self.busy = False  # with a request
        self.last_active = time.monotonic()

    async def first_byte(self) -> None:
        """Wait until it has sent something. If it ends first, close it and raise OSError."""
        if sys.platform == "win32":  # whose event loop cannot wait without reading
            return
        loop, readable = asyncio.get_running_loop(), asyncio.Event()
        loop.add_reader(self.socket, readable.set)
        try:
            await readable.wait()
        finally:
            loop.remove_reader(self.socket)
        with suppress(OSError):
            self.has_spoken = bool(self.socket.recv(1, socket.MSG_PEEK))
        if self.ended or not self.has_spoken:
            self.socket.close()
            raise ConnectionResetError

    def has_left(self) -> bool:
        """Whether no answer can reach it. Any thread may ask."""
        if self.ended or sys.platform != "linux":
            return self.ended
        # The kernel knows of a close before the event loop has read as far as that.
        poll = select.poll()
        try:
            poll.register(self.socket, select.POLLRDHUP)
        except ValueError:  # the loop has just closed the socket
            return True
        return bool(poll.poll(0))

    def cut(self) -> None:
        """Whoever reads the socket finds its end and closes it, also amid a TLS handshake."""
        self.ended = True
        with suppress(OSError):
            self.socket.shutdown(socket.SHUT_RDWR)


class Connections:
    """`note` is told why, whenever one is closed."""

    def __init__(self, most: int, note: Callable[[str], None]) -> None:
        self._most, self._note = most, note
        self._most_admitted = most - most // 8  # the rest is room for handshakes
        self._strangers: dict[Client, asyncio.TimerHandle] = {}  # oldest first
        self._admitted: set[Client] = set()

    def add(self, client: Client) -> None:
        if len(self._strangers) + len(self._admitted) >= self._most:
            why = f"it was not yet admitted, and {self._most} were open"
            self._close(self._least_promising(), why)
        late = f"it was not admitted within {STRANGER_SECONDS:g} s"
        loop = asyncio.get_running_loop()
        self._strangers[client] = loop.call_later(STRANGER_SECONDS, self._close, client, late)

    def admit(self, client: Client) -> None:
        if client not in self._strangers:
            return
        self._strangers.pop(client).cancel()
        self._admitted.add(client)
        client.last_active = time.monotonic()
        if len(self._admitted) > self._most_admitted:
            idle = (each for each in self._admitted if not each.busy)
            idlest = min(idle, key=lambda each: each.last_active, default=client)
            self._close(idlest, f"it was idle, and {self._most_admitted} others were admitted")

    def remove(self, client: Client) -> None:
        client.ended = True
        self._admitted.discard(client)
        if timer := self._strangers.pop(client, None):
            timer.cancel()

    def close_all(self) -> None:
        for client in [*self._strangers, *self._admitted]:
            self.remove(client)
            client.cut()

    def _least_promising(self) -> Client:
        """An old stranger from the host that has most, and a silent one before the others."""
        [(host, _)] = Counter(each.host for each in self._strangers).most_common(1)
        crowd = [each for each in self._strangers if each.host == host]
        older = crowd[: len(crowd) // 2]  # the newer ones may have had no time to speak
        return next((each for each in older if not each.has_spoken), crowd[0])

    def _close(self, client: Client, why: str) -> None:
        self.remove(client)
        client.cut()
        self._note(f"closed a connection from {client.host}: {why}")
