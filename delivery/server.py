"""The key server: both interfaces on one port, and the answer to a request that is refused."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import partial

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from ..protocol.errors import StateError
from . import etsi, requests, skip
from .batches import ClientLeft
from .callers import Callers
from .counts import Cause, Counts
from .refusal import Refusal
from .supply import Supply
from .tls import Tls
from .web import Policy, client_of, json_refusal, listening

log = logging.getLogger("winnow")

_MAX_CONNECTIONS = 512


@asynccontextmanager
async def serving(
    supply: Supply, tls: Tls, counts: Counts, max_store_bytes: int
) -> AsyncIterator[None]:
    address, callers = supply.settings.serve, Callers(supply.settings, tls)
    assert address
    app = web.Application(
        middlewares=[_refusals(callers, counts)], client_max_size=requests.MAX_BODY_BYTES
    )
    app.add_routes(etsi.Etsi(supply, callers, max_store_bytes).routes())
    app.add_routes(skip.Skip(supply, callers).routes())
    refuse = partial(_refuse, callers, counts)
    policy = Policy(_MAX_CONNECTIONS, tls.context, callers.is_application, refuse, counts)
    async with listening(app, address, "--serve", policy):
        log.info("serving keys on https://%s", address, extra={"event": "serving"})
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
            if client_of(request).ended:  # with its connection, its certificate has gone
                raise ClientLeft
            return await handler(request)
        except Refusal as error:
            refusal = error
        except ClientLeft:
            refusal = Refusal(400, "the client left before its answer", cause=Cause.CLIENT_LEFT)
        except web.HTTPException as error:
            refusal = etsi.no_route() if is_etsi else skip.no_route(error.status)
        except StateError as error:
            message = "the key store is not available"
            refusal = Refusal(503 if is_etsi else 500, message, str(error), Cause.STORE)
        return _refuse(callers, counts, request, refusal)

    return answer


def _refuse(
    callers: Callers, counts: Counts, request: web.BaseRequest, refusal: Refusal
) -> web.Response:
    counts.refusals[refusal.cause] += 1
    log.warning(
        "refused a request from %r with %d: %s",
        *(min(callers.proof(request).names, default=None), refusal.status, refusal.detail),
        extra={"event": "refused", "status": refusal.status, "cause": refusal.cause},
    )
    response = json_refusal(request, refusal)
    if refusal.status == 401 or refusal.cause is Cause.TRUST_CHANGED:
        response.force_close()
    return response
