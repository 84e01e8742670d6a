"""The routes of SKIP (draft-cisco-skip-02).

A request names a key provider at the far end, and no application. So each application has a
provider's name of its own, and a key is bound to two applications as it is under ETSI GS QKD 014.
The application's own name does as well, so that a router can be set up before the daemons run.
"""

import re
import uuid

from aiohttp import web

from . import requests
from .callers import Callers
from .counts import Cause
from .keys import Key
from .refusal import Refusal
from .supply import Parties, Supply
from .web import client_of


class Skip:
    def __init__(self, supply: Supply, callers: Callers) -> None:
        self._supply, self._callers = supply, callers
        self._far = {
            supply.system_id(supply.far_side, name): name for name in supply.settings.peer_sae
        }

    def routes(self) -> list[web.RouteDef]:
        paths = {"/capabilities": self.capabilities, "/key": self.draw, "/key/{id}": self.fetch}
        # HEAD would spend a key and send nothing.
        return [web.get(path, handler, allow_head=False) for path, handler in paths.items()]

    async def capabilities(self, request: web.Request) -> web.Response:
        caller = self._callers.identify(request)
        return web.json_response(
            {
                "entropy": False,
                "key": True,
                "algorithm": "QKD",
                "localSystemID": self._supply.system_id(self._supply.side, caller),
                "remoteSystemID": list(self._far),
            }
        )

    async def draw(self, request: web.Request) -> web.Response:
        parties = self._parties(request)
        size_bytes = requests.key_bytes(await requests.read_fields(request))
        [key] = await self._supply.draw("skip", parties, 1, size_bytes)
        return _answer(key)

    async def fetch(self, request: web.Request) -> web.Response:
        parties, digits = self._parties(request), request.match_info["id"]
        if not re.fullmatch("[0-9a-fA-F]{32}", digits):
            raise Refusal(400, "a keyId shall be 32 hexadecimal digits")
        try:
            [key] = await self._supply.fetch("skip", parties, [str(uuid.UUID(digits))])
        except Refusal as refusal:  # the draft has one status for every ID that gives no key
            raise Refusal(400, refusal.message, refusal.detail, refusal.cause) from None
        return _answer(key)

    def _parties(self, request: web.Request) -> Parties:
        caller, system = self._callers.identify(request), request.query.get("remoteSystemID", "")
        other = self._far.get(system, system)
        if other not in self._supply.settings.peer_sae:
            message = (
                "remoteSystemID shall be one of those that /capabilities lists, "
                "or the name of an application at the other end"
            )
            detail = f"the remoteSystemID {system[:100]!r} belongs to no --peer-sae here"
            raise Refusal(400, message, detail, Cause.UNKNOWN_PEER)
        return Parties(caller, other, client_of(request).has_left)


def no_route(status: int) -> Refusal:
    """The router's 404 or 405, which are the draft's too."""
    return Refusal(
        status,
        "no such route: GET /capabilities, /key or /key/{keyId} for SKIP, "
        "or use /api/v1/keys/ for ETSI GS QKD 014",
    )


def _answer(key: Key) -> web.Response:
    fields = {"keyId": uuid.UUID(key.name).hex, "key": key.data.hex()}
    return web.json_response(fields, headers={"Cache-Control": "no-store"})
