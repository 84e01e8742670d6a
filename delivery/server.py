"""The key server: both interfaces on one port, and the answer to a request that is refused."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from ..protocol.errors import StateError
from ..store import Database
from . import etsi, requests, skip
from .callers import Callers
from .counts import Cause, Counts
from .refusal import Refusal
from .settings import DeliverySettings
from .supply import Supply
from .tls import Tls
from .web import listening

log = logging.getLogger("winnow")


@asynccontextmanager
async def serving(
    settings: DeliverySettings, tls: Tls, counts: Counts, db: Database, max_store_bytes: int
) -> AsyncIterator[None]:
    assert settings.serve
    supply, callers = Supply(settings, db, counts), Callers(settings, tls)
    app = web.Application(
        middlewares=[_refusals(callers, counts)], client_max_size=requests.MAX_BODY_BYTES
    )
    app.add_routes(etsi.Etsi(supply, callers, max_store_bytes).routes())
    app.add_routes(skip.Skip(supply, callers).routes())
    async with listening(app, settings.serve, "--serve", tls.context):
        log.info("serving keys on https://%s", settings.serve, extra={"event": "serving"})
        warnings = asyncio.create_task(tls.warn_of_expiry())
        try:
            yield
        finally:
            warnings.cancel()


def _refusals(callers: Callers, counts: Counts) -> Middleware:
    @web.middleware
    async def answer(request: web.Request, handler: Handler) -> web.StreamResponse:
        is_etsi = request.path.startswith(etsi.PREFIX)
        try:
            return await handler(request)
        except Refusal as error:
            refusal = error
        except web.HTTPException as error:
            refusal = etsi.no_route() if is_etsi else skip.no_route(error.status)
        except StateError as error:
            message = "the key store is not available"
            refusal = Refusal(503 if is_etsi else 500, message, str(error), Cause.STORE)
        counts.refusals[refusal.cause] += 1
        log.warning(
            "refused a request from %r with %d: %s",
            *(min(callers.proof(request).names, default=None), refusal.status, refusal.detail),
            extra={"event": "refused", "status": refusal.status, "cause": refusal.cause},
        )
        response = web.json_response({"message": refusal.message}, status=refusal.status)
        if refusal.status == 405:
            response.headers["Allow"] = "GET"
        if refusal.status == 401 or refusal.cause is Cause.TRUST_CHANGED:
            response.force_close()
        return response

    return answer
