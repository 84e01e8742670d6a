"""The three routes of ETSI GS QKD 014."""

import base64

from aiohttp import web

from . import requests
from .callers import Callers
from .counts import Cause
from .keys import Key
from .refusal import Refusal
from .settings import DEFAULT_KEY_BITS
from .supply import Parties, Supply
from .web import client_of

PREFIX = "/api/"


class Etsi:
    def __init__(self, supply: Supply, callers: Callers, max_store_bytes: int) -> None:
        self._supply, self._callers = supply, callers
        self._max_key_count = max(1, 8 * max_store_bytes // 2 // DEFAULT_KEY_BITS)

    def routes(self) -> list[web.RouteDef]:
        routes = []
        for handler in (self.status, self.enc_keys, self.dec_keys):
            path = f"{PREFIX}v1/keys/{{sae:[^/]+}}/{handler.__name__}"
            # aiohttp adds HEAD to every GET unless told not to, and its answer carries no key.
            routes.append(web.get(path, handler, allow_head=handler == self.status))
            routes.append(web.post(path, handler))
        return routes

    async def status(self, request: web.Request) -> web.Response:
        supply, parties = self._supply, self._parties(request)
        stored_keys = await supply.stored_bits(parties) // DEFAULT_KEY_BITS
        return web.json_response(
            {
                "source_KME_ID": supply.server_id(supply.side),
                "target_KME_ID": supply.server_id(supply.far_side),
                "master_SAE_ID": parties.caller,
                "slave_SAE_ID": parties.other,
                "key_size": DEFAULT_KEY_BITS,
                "stored_key_count": min(stored_keys, self._max_key_count),
                "max_key_count": self._max_key_count,
                "max_key_per_request": requests.MAX_KEYS_PER_REQUEST,
                "max_key_size": requests.MAX_KEY_BITS,
                "min_key_size": supply.min_key_bits,
                "max_SAE_ID_count": 0,
            }
        )

    async def enc_keys(self, request: web.Request) -> web.Response:
        parties = self._parties(request)
        number, size_bytes = requests.key_request(await requests.read_fields(request))
        return _container(await self._supply.draw("etsi", parties, number, size_bytes))

    async def dec_keys(self, request: web.Request) -> web.Response:
        parties = self._parties(request)
        in_query = [{"key_ID": name} for name in request.query.getall("key_ID", [])]
        ids = requests.key_ids((await requests.read_fields(request)).get("key_IDs", in_query))
        return _container(await self._supply.fetch("etsi", parties, ids))

    def _parties(self, request: web.Request) -> Parties:
        caller, other = self._callers.identify(request), request.match_info["sae"]
        if other not in self._supply.settings.peer_sae:
            message = "the SAE in the path is not known at the other end"
            detail = f"{other[:100]!r} is no --peer-sae here"
            raise Refusal(400, message, detail, Cause.UNKNOWN_PEER)
        return Parties(caller, other, client_of(request).has_left)


def no_route() -> Refusal:
    """The standard has no status for a wrong path or method but 400."""
    message = "no such route: GET or POST /api/v1/keys/{SAE}/status, enc_keys or dec_keys"
    return Refusal(400, message)


def _container(keys: list[Key]) -> web.Response:
    listed = [{"key_ID": name, "key": base64.b64encode(data).decode()} for name, data in keys]
    return web.json_response({"keys": listed}, headers={"Cache-Control": "no-store"})
