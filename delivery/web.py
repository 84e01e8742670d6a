"""Runs an aiohttp application beside the daemon, with few connections and every refusal in JSON."""

import asyncio
import logging
import math
import socket
import ssl
import time
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from typing import NamedTuple

from aiohttp import web
from aiohttp.http_exceptions import LineTooLong

from ..protocol.settings import Address
from .accepting import accepting
from .connections import Client, Connections, within_open_files
from .counts import Cause, Counts
from .refusal import Refusal

log = logging.getLogger("winnow")

_IDLE_SECONDS = 75
_MAX_LINE_BYTES = 8190
_LOG_SECONDS = 60  # between two lines about closed connections


def json_refusal(request: web.BaseRequest, refusal: Refusal) -> web.Response:
    response = web.json_response({"message": refusal.message}, status=refusal.status)
    if refusal.status == 405:
        response.headers["Allow"] = "GET"
    return response


class Policy(NamedTuple):
    """How a port treats its clients. By default a connection is admitted at its first request."""

    most_connections: int = 64
    tls: ssl.SSLContext | None = None
    admits: Callable[[asyncio.BaseTransport], bool] | None = None  # asked after the handshake
    refuse: Callable[[web.BaseRequest, Refusal], web.Response] = json_refusal
    counts: Counts | None = None


_PLAIN = Policy()


@asynccontextmanager
async def listening(
    app: web.Application, address: Address, option: str, policy: Policy = _PLAIN
) -> AsyncIterator[None]:
    runner = web.AppRunner(app, shutdown_timeout=1)
    await runner.setup()
    assert runner.server
    port = _Port(runner.server, option, policy)
    try:
        async with accepting(address, option, port.take):
            yield
    finally:
        await runner.cleanup()
        await port.close()


def client_of(request: web.BaseRequest) -> Client:
    assert isinstance(request.protocol, _Http)
    return request.protocol.client


class _Port:
    def __init__(self, server: web.Server, option: str, policy: Policy) -> None:
        self.server, self._option, self.policy = server, option, policy
        self.connections = Connections(within_open_files(policy.most_connections), self._note)
        self._handshakes: set[asyncio.Task[None]] = set()
        self._logged_at = -math.inf
        # Not a middleware, since aiohttp refuses some requests before it calls those.
        self._application, server.request_handler = server.request_handler, self._answer

    def take(self, connection: socket.socket, host: str) -> None:
        self.connections.add(client := Client(connection, host))
        self._handshakes.add(task := asyncio.create_task(self._open(client)))
        task.add_done_callback(self._handshakes.discard)

    async def close(self) -> None:
        self.connections.close_all()
        await asyncio.gather(*self._handshakes)

    async def _open(self, client: Client) -> None:
        try:
            await client.first_byte()  # TLS takes much memory, so an idle stranger gets none
            await asyncio.get_running_loop().connect_accepted_socket(
                lambda: _Http(self, client), client.socket, ssl=self.policy.tls
            )
        except OSError as error:  # the client left, or its handshake failed, which tls.py reports
            self.connections.remove(client)
            error.__traceback__ = None  # a cycle through it would keep the buffers of TLS alive

    async def _answer(self, request: web.BaseRequest) -> web.StreamResponse:
        client = client_of(request)
        if self.policy.admits is None:
            self.connections.admit(client)
        client.busy = True
        try:
            return await self._application(request)
        except web.HTTPException as error:
            return self.policy.refuse(request, Refusal(error.status, error.reason.lower()))
        finally:
            client.busy, client.last_active = False, time.monotonic()

    def _note(self, text: str) -> None:
        if self.policy.counts:
            self.policy.counts.refusals[Cause.CONNECTION] += 1
        if time.monotonic() - self._logged_at >= _LOG_SECONDS:
            self._logged_at = time.monotonic()
            fields = {"event": "refused", "cause": Cause.CONNECTION}
            log.warning("%s %s", self._option, text, extra=fields)


class _Http(web.RequestHandler):
    """HTTP on one connection."""

    def __init__(self, port: _Port, client: Client) -> None:
        super().__init__(
            port.server,
            loop=asyncio.get_running_loop(),
            access_log=None,  # type: ignore[arg-type]
            keepalive_timeout=_IDLE_SECONDS,
            max_line_size=_MAX_LINE_BYTES,
            max_field_size=_MAX_LINE_BYTES,
        )
        self._port, self.client = port, client

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        super().connection_made(transport)
        if (admits := self._port.policy.admits) and admits(transport):
            self._port.connections.admit(self.client)

    def eof_received(self) -> None:
        self.client.ended = True  # asyncio sends nothing more, even if the client still listens

    def connection_lost(self, exc: BaseException | None) -> None:
        self._port.connections.remove(self.client)
        super().connection_lost(exc)

    def handle_error(
        self,
        request: web.BaseRequest,
        status: int = 500,
        exc: BaseException | None = None,
        message: str | None = None,
    ) -> web.StreamResponse:
        """For what aiohttp cannot parse, and for faults of ours. Its message quotes the client."""
        if status >= 500:
            log.error("a request could not be answered", exc_info=exc)
            refusal = Refusal(status, "the server failed: see its log", cause=Cause.INTERNAL)
        elif isinstance(exc, LineTooLong):
            refusal = Refusal(status, f"the URL or a header exceeds {_MAX_LINE_BYTES} bytes")
        else:
            refusal = Refusal(status, f"the request is not valid HTTP/1.1 ({type(exc).__name__})")
        response = self._port.policy.refuse(request, refusal)
        response.force_close()
        return response
