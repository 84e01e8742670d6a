"""TCP connections, up to the moment at which the other end has passed the gate."""

import asyncio
import os
import socket
import time
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress

from ..auth.gate import NONCE_BYTES
from ..delivery.accepting import accepting
from ..delivery.connections import within_open_files
from ..protocol.errors import LinkError
from ..protocol.link.handshake import Handshake, Stranger
from ..protocol.link.machine import Disconnected
from ..protocol.settings import Address
from .health import Health
from .log import log

MAX_AT_GATE = 256  # past this, the one who has waited longest is turned away
GATE_SECONDS = 5.0
_LINGER_SECONDS = 1.0
LONGEST_DIAL_PAUSE = 5.0


class Connection(asyncio.Protocol):
    """`at_gate` gives None once the peer has passed, or else the reason. Reading then pauses."""

    transport: asyncio.Transport

    def __init__(self, role: str, gate_key: bytes, dials: bool, seconds: float) -> None:
        self.handshake = Handshake(role, gate_key, os.urandom(NONCE_BYTES), dials)
        loop = asyncio.get_running_loop()
        self.at_gate: asyncio.Future[LinkError | None] = loop.create_future()
        self._ended = asyncio.Event()
        self._receive: Callable[[bytes], None] = self._challenge
        silent = LinkError(f"the other end was silent for {seconds:g} s")
        self._timer = loop.call_later(seconds, self._decide, silent)

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        assert isinstance(transport, asyncio.Transport)
        self.transport = transport
        self.write(self.handshake.outgoing)

    def data_received(self, data: bytes) -> None:
        self._receive(data)

    def eof_received(self) -> bool:
        self.connection_lost(None)
        return True  # we may have more to say

    def connection_lost(self, exc: Exception | None) -> None:
        self._ended.set()
        self._receive(b"")

    def read_into(self, receive: Callable[[bytes], None]) -> None:
        """No bytes mean the end of the stream."""
        self._receive = receive
        self.transport.resume_reading()
        if self._ended.is_set():
            receive(b"")

    def write(self, data: bytes) -> None:
        if not self.transport.is_closing():
            self.transport.write(data)

    async def close(self) -> None:
        """Closing with bytes unread would reset the connection, and lose our last words."""
        try:
            with suppress(OSError, RuntimeError):
                self.read_into(lambda _: None)
                self.transport.write_eof()
                async with asyncio.timeout(_LINGER_SECONDS):
                    await self._ended.wait()
        finally:
            self.transport.close()
            asyncio.get_running_loop().call_later(_LINGER_SECONDS, self.transport.abort)

    def _challenge(self, data: bytes) -> None:
        if not data:
            return self._decide(Disconnected("the connection was cut"))
        try:
            self.handshake.receive(data)
        except Stranger as error:
            self.write(self.handshake.outgoing)
            return self._decide(error)
        self.write(self.handshake.outgoing)
        if self.handshake.passed:
            self._decide(None)

    def _decide(self, error: LinkError | None) -> None:
        self._timer.cancel()
        if not self.at_gate.done():
            self.at_gate.set_result(error)
            self.transport.close() if error else self.transport.pause_reading()


class Listener:
    """A stranger holds one small buffer for a few seconds, and never reaches the disk."""

    def __init__(self, role: str, gate_key: bytes, address: Address, health: Health) -> None:
        self._role, self._gate_key, self._address, self._health = role, gate_key, address, health
        self._at_gate: dict[Connection, None] = {}
        self._most_at_gate = within_open_files(MAX_AT_GATE)
        self._opening: set[asyncio.Task[object]] = set()
        self._passed: Connection | None = None
        self.knocked = asyncio.Event()  # set while a peer that has passed is waiting
        self._last_refusal: str | None = None
        self._logged_at = -60.0

    @asynccontextmanager
    async def listening(self) -> AsyncIterator["Listener"]:
        try:
            async with accepting(self._address, "--listen", self._take):
                log.info("listening on %s", self._address, extra={"event": "listening"})
                yield self
        finally:
            for connection in [*self._at_gate, self._passed]:
                _abort(connection)

    async def next_peer(self, seconds: float, for_ever: Callable[[], bool]) -> Connection:
        while not self.knocked.is_set():
            with suppress(TimeoutError):
                async with asyncio.timeout(seconds):
                    await self.knocked.wait()
            if not (self.knocked.is_set() or for_ever()):
                hint = "start the other side with --connect to this address, or raise --timeout"
                if self._last_refusal:
                    hint = f"a connection was turned away: {self._last_refusal}"
                raise LinkError(f"no peer came to {self._address} within {seconds:g} s; {hint}")
        assert self._passed
        self.knocked.clear()
        peer, self._passed = self._passed, None
        return peer

    def _take(self, accepted: socket.socket, host: str) -> None:
        loop = asyncio.get_running_loop()
        task = loop.create_task(loop.connect_accepted_socket(self._accept, accepted))
        self._opening.add(task)
        task.add_done_callback(self._opening.discard)

    def _accept(self) -> Connection:
        if len(self._at_gate) >= self._most_at_gate:
            oldest = next(iter(self._at_gate))
            del self._at_gate[oldest]
            _abort(oldest)
        connection = Connection(self._role, self._gate_key, False, GATE_SECONDS)
        self._at_gate[connection] = None
        connection.at_gate.add_done_callback(lambda done: self._judged(connection, done.result()))
        return connection

    def _judged(self, connection: Connection, error: LinkError | None) -> None:
        self._at_gate.pop(connection, None)
        if error is None:
            _abort(self._passed)
            self._passed = connection
            return self.knocked.set()
        self._health.strangers += 1
        if isinstance(error, Stranger) or self._last_refusal is None:
            self._last_refusal = str(error)
        if time.monotonic() - self._logged_at > 60:
            self._logged_at = time.monotonic()
            log.warning("turned away a connection: %s", error, extra={"event": "stranger"})


def _abort(connection: Connection | None) -> None:
    if transport := getattr(connection, "transport", None):
        transport.abort()


async def dial(
    role: str,
    gate_key: bytes,
    address: Address,
    timeout: float,
    health: Health,
    for_ever: Callable[[], bool],
) -> Connection:
    """Until the peer answers, or for `timeout` seconds."""
    began, loop = time.monotonic(), asyncio.get_running_loop()
    while True:
        try:
            opening = loop.create_connection(
                lambda: Connection(role, gate_key, True, timeout), *address
            )
            # Not wait_for, which in Python 3.11 can swallow the cancellation that stops us.
            async with asyncio.timeout(timeout):
                _, connection = await opening
            if error := await connection.at_gate:
                raise error
            return connection
        except (OSError, Disconnected) as error:
            trouble = f"cannot reach the peer at {address} ({str(error) or 'no answer'})"
        waited = time.monotonic() - began
        if not for_ever() and waited >= timeout:
            raise LinkError(
                f"{trouble} within {timeout:g} s: start it with --listen, or change --connect"
            )
        if waited > 2:
            health.report(f"{trouble}; trying on")
        await asyncio.sleep(min(0.01 + waited / 8, LONGEST_DIAL_PAUSE if for_ever() else 0.5))
