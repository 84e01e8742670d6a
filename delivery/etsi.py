"""The three routes of ETSI GS QKD 014."""

import asyncio
import base64
from typing import Any

from aiohttp import web

from . import requests
from .callers import Callers
from .counts import Cause
from .keys import Key
from .refusal import Refusal
from .settings import DEFAULT_KEY_BITS
from .supply import Supply

PREFIX = "/api/"
_BODY_SECONDS = 10


class Etsi:
    def __init__(self, supply: Supply, callers: Callers, max_store_bytes: int) -> None:
        self._supply, self._callers = supply, callers
        self._max_key_count = max(1, 8 * max_store_bytes // 2 // DEFAULT_KEY_BITS)

    def routes(self) -> list[web.RouteDef]:
        return [
            web.route(method, f"{PREFIX}v1/keys/{{sae:[^/]+}}/{handler.__name__}", handler)
            for handler in (self.status, self.enc_keys, self.dec_keys)
            for method in ("GET", "POST")  # not HEAD, which would spend a key and send nothing
        ]

    async def status(self, request: web.Request) -> web.Response:
        supply, (master, slave) = self._supply, self._parties(request)
        stored_keys = await supply.stored_bits() // DEFAULT_KEY_BITS
        return web.json_response(
            {
                "source_KME_ID": supply.server_id(supply.side),
                "target_KME_ID": supply.server_id(supply.far_side),
                "master_SAE_ID": master,
                "slave_SAE_ID": slave,
                "key_size": DEFAULT_KEY_BITS,
                "stored_key_count": min(stored_keys, self._max_key_count),
                "max_key_count": self._max_key_count,
                "max_key_per_request": requests.MAX_KEYS_PER_REQUEST,
                "max_key_size": requests.MAX_KEY_BITS,
                "min_key_size": supply.settings.min_key_bits,
                "max_SAE_ID_count": 0,
            }
        )

    async def enc_keys(self, request: web.Request) -> web.Response:
        master, slave = self._parties(request)
        number, size_bytes = requests.key_request(await _fields(request))
        return _container(await self._supply.draw("etsi", master, slave, number, size_bytes))

    async def dec_keys(self, request: web.Request) -> web.Response:
        slave, master = self._parties(request)
        in_query = [{"key_ID": name} for name in request.query.getall("key_ID", [])]
        ids = requests.key_ids((await _fields(request)).get("key_IDs", in_query))
        return _container(await self._supply.fetch("etsi", slave, master, ids))

    def _parties(self, request: web.Request) -> tuple[str, str]:
        """The caller, and the application at the other end."""
        caller, other = self._callers.identify(request), request.match_info["sae"]
        if other not in self._supply.settings.peer_sae:
            message = "the SAE in the path is not known at the other end"
            detail = f"{other[:100]!r} is no --peer-sae here"
            raise Refusal(400, message, detail, Cause.UNKNOWN_PEER)
        return caller, other


def no_route() -> Refusal:
    """The standard has no status for a wrong path or method but 400."""
    return Refusal(400, "no such route: use /api/v1/keys/{SAE}/status, enc_keys or dec_keys")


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


def _container(keys: list[Key]) -> web.Response:
    listed = [{"key_ID": name, "key": base64.b64encode(data).decode()} for name, data in keys]
    return web.json_response({"keys": listed}, headers={"Cache-Control": "no-store"})
