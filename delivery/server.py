"""The three routes of ETSI GS QKD 014."""

import asyncio
import base64
import hmac
import logging
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager
from typing import Any

from aiohttp import web
from aiohttp.typedefs import Handler

from ..protocol.errors import StateError
from ..protocol.link.messages import DELIVERY, PEER
from ..store import Database, stocks
from . import keys, requests, tls
from .batches import Batches
from .keys import Names, NotInStore
from .requests import Refusal
from .settings import DeliverySettings
from .web import listening

log = logging.getLogger("winnow")

_NOT_FOUND = "one or more keys specified are not found on KME"
_BODY_SECONDS = 10


class KeyServer:
    def __init__(self, settings: DeliverySettings, db: Database, max_store_bytes: int) -> None:
        self._settings, self._db, self._batches = settings, db, Batches(db)
        self._max_key_count = max(1, 8 * max_store_bytes // 2 // requests.DEFAULT_KEY_BITS)
        naming_key, side = db.get("naming_key"), db.role
        self._link_name = hmac.digest(naming_key, b"link", "sha256")[:4].hex()
        pairs = [(ours, theirs) for ours in settings.sae for theirs in settings.peer_sae]
        self._drawn_here = {(a, b): Names(naming_key, side, a, b) for a, b in pairs}
        self._drawn_there = {(a, b): Names(naming_key, PEER[side], b, a) for a, b in pairs}

    def application(self) -> web.Application:
        app = web.Application(middlewares=[_refusals], client_max_size=requests.MAX_BODY_BYTES)
        for name in ("status", "enc_keys", "dec_keys"):
            for method in ("GET", "POST"):  # not HEAD, which would spend a key and send nothing
                app.router.add_route(
                    method, f"/api/v1/keys/{{sae:[^/]+}}/{name}", getattr(self, name)
                )
        return app

    async def status(self, request: web.Request) -> web.Response:
        master, slave = self._parties(request)
        stored_bits = 8 * await self._db.run(stocks.level, DELIVERY[self._db.role])
        return web.json_response(
            {
                "source_KME_ID": f"{self._db.role}-{self._link_name}",
                "target_KME_ID": f"{PEER[self._db.role]}-{self._link_name}",
                "master_SAE_ID": master,
                "slave_SAE_ID": slave,
                "key_size": requests.DEFAULT_KEY_BITS,
                "stored_key_count": min(
                    stored_bits // requests.DEFAULT_KEY_BITS, self._max_key_count
                ),
                "max_key_count": self._max_key_count,
                "max_key_per_request": requests.MAX_KEYS_PER_REQUEST,
                "max_key_size": requests.MAX_KEY_BITS,
                "min_key_size": requests.MIN_KEY_BITS,
                "max_SAE_ID_count": 0,
            }
        )

    async def enc_keys(self, request: web.Request) -> web.Response:
        names = self._drawn_here[self._parties(request)]
        number, size = requests.key_request(await _fields(request))
        try:
            return _container(await self._batches.run(keys.draw, names, number, size))
        except NotInStore:
            raise Refusal(503, "not enough key is in store: try again later") from None

    async def dec_keys(self, request: web.Request) -> web.Response:
        slave, master = self._parties(request)
        in_query = [{"key_ID": name} for name in request.query.getall("key_ID", [])]
        ids = requests.key_ids((await _fields(request)).get("key_IDs", in_query))
        wanted = []
        for name in ids:
            if span := self._drawn_there[slave, master].span(name):
                wanted.append(span)
            elif any(self._drawn_there[sae, master].span(name) for sae in self._settings.sae):
                raise Refusal(401, "the key was drawn for another SAE")
            else:
                raise Refusal(400, _NOT_FOUND, f"an ID that {master!r} did not draw for {slave!r}")
        try:
            return _container(zip(ids, await self._batches.run(keys.fetch, wanted), strict=True))
        except NotInStore:
            raise Refusal(
                400, _NOT_FOUND, "a key that was fetched before, or has expired"
            ) from None

    def _parties(self, request: web.Request) -> tuple[str, str]:
        """The caller, and the application at the other end."""
        caller, other = tls.caller(request), request.match_info["sae"]
        if caller is None:
            raise Refusal(401, "a client certificate with one common name is required")
        if caller not in self._settings.sae:
            raise Refusal(401, "the SAE is not known to this KME", f"{caller!r} is no --sae here")
        if other not in self._settings.peer_sae:
            cause = f"{other[:100]!r} is no --peer-sae here"
            raise Refusal(400, "the SAE in the path is not known at the other end", cause)
        return caller, other


async def _fields(request: web.Request) -> dict[str, Any]:
    fields = requests.query_fields(request.query)
    if request.method == "POST":
        too_large = Refusal(400, f"the request body exceeds {requests.MAX_BODY_BYTES} bytes")
        if (request.content_length or 0) > requests.MAX_BODY_BYTES:
            raise too_large
        try:
            async with asyncio.timeout(_BODY_SECONDS):
                fields |= requests.json_object(await request.read())
        except web.HTTPRequestEntityTooLarge:
            raise too_large from None
        except (OSError, web.RequestPayloadError):
            raise Refusal(400, "the request body did not arrive whole") from None
    return fields


def _container(found: Iterable[tuple[str, bytes]]) -> web.Response:
    listed = [{"key_ID": name, "key": base64.b64encode(data).decode()} for name, data in found]
    return web.json_response({"keys": listed}, headers={"Cache-Control": "no-store"})


@web.middleware
async def _refusals(request: web.Request, handler: Handler) -> web.StreamResponse:
    """The standard has three errors, each with a JSON message."""
    try:
        return await handler(request)
    except Refusal as error:
        refusal = error
    except web.HTTPException:
        refusal = Refusal(400, "no such route: use /api/v1/keys/{SAE}/status, enc_keys or dec_keys")
    except StateError as error:
        refusal = Refusal(503, "the key store is not available", str(error))
    log.warning(
        "refused a request from %r with %d: %s",
        *(tls.caller(request), refusal.status, refusal.cause),
        extra={"event": "refused", "status": refusal.status},
    )
    response = web.json_response({"message": refusal.message}, status=refusal.status)
    if refusal.status == 401:
        response.force_close()
    return response


@asynccontextmanager
async def serving(
    settings: DeliverySettings, db: Database, max_store_bytes: int
) -> AsyncIterator[None]:
    assert settings.serve and settings.certs
    app = KeyServer(settings, db, max_store_bytes).application()
    async with listening(app, settings.serve, "--serve", tls.server_context(settings.certs)):
        log.info("serving keys on https://%s", settings.serve, extra={"event": "serving"})
        yield
