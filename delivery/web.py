"""Runs an aiohttp application beside the daemon."""

import ssl
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from aiohttp import web

from ..protocol.errors import InputError
from ..protocol.settings import Address


@asynccontextmanager
async def listening(
    app: web.Application, address: Address, option: str, tls: ssl.SSLContext | None = None
) -> AsyncIterator[None]:
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=1, keepalive_timeout=75)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, *address, ssl_context=tls).start()
        except OSError as error:
            raise InputError(f"cannot listen on {address} ({error}): change {option}") from error
        yield
    finally:
        await runner.cleanup()
