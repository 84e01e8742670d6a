"""Keys from the store for named applications: all that ETSI GS QKD 014 and SKIP have in common."""

import hmac
import json
import logging

from ..protocol.link.messages import DELIVERY, PEER
from ..protocol.spans import Span
from ..store import Database, stocks
from . import keys
from .batches import Batches
from .counts import Cause, Counts, Served
from .keys import Key, Names, NotInStore
from .refusal import Refusal
from .settings import SAFE_KEY_BITS, DeliverySettings

log = logging.getLogger("winnow")

_NOT_FOUND = "one or more keys specified are not found on KME"


class Supply:
    """`caller` is an application at this end, and `other` one at the far end."""

    def __init__(self, settings: DeliverySettings, db: Database, counts: Counts) -> None:
        self.settings, self.side, self.far_side = settings, db.role, PEER[db.role]
        self._db, self._batches, self._counts = db, Batches(db), counts
        self._naming_key = key = db.get("naming_key")
        pairs = [(ours, theirs) for ours in settings.sae for theirs in settings.peer_sae]
        self._drawn_here = {(a, b): Names(key, self.side, a, b) for a, b in pairs}
        self._drawn_there = {(a, b): Names(key, self.far_side, b, a) for a, b in pairs}
        self._warned: set[tuple[str, int]] = set()

    def server_id(self, side: str) -> str:
        return f"{side}-{hmac.digest(self._naming_key, b'link', 'sha256')[:4].hex()}"

    def system_id(self, side: str, application: str) -> str:
        """Short and plain whatever the application's name, and the same at both ends."""
        label = json.dumps(["system", application]).encode()
        return f"{side}-{hmac.digest(self._naming_key, label, 'sha256')[:8].hex()}"

    async def stored_bits(self) -> int:
        """What applications at this end can still draw."""
        return 8 * await self._db.run(stocks.level, DELIVERY[self.side])

    async def draw(
        self, interface: str, caller: str, other: str, number: int, size_bytes: int
    ) -> list[Key]:
        self._check_size(8 * size_bytes)
        names = self._drawn_here[caller, other]
        try:
            drawn = await self._batches.run(keys.draw, names, number, size_bytes)
        except NotInStore:
            message = "not enough key is in store: try again later"
            raise Refusal(503, message, cause=Cause.NO_KEY) from None
        return self._counted(Served(interface, caller, "draw"), drawn)

    async def fetch(self, interface: str, caller: str, other: str, ids: list[str]) -> list[Key]:
        wanted = [self._span(caller, other, name) for name in ids]
        self._check_size(8 * min(span.size for span in wanted))
        try:
            found = await self._batches.run(keys.fetch, wanted)
        except NotInStore:
            detail = "a key that was fetched before, or has expired"
            raise Refusal(400, _NOT_FOUND, detail, Cause.UNKNOWN_KEY) from None
        return self._counted(Served(interface, caller, "fetch"), list(map(Key, ids, found)))

    def _span(self, caller: str, other: str, name: str) -> Span:
        if span := self._drawn_there[caller, other].span(name):
            return span
        if any(self._drawn_there[sae, other].span(name) for sae in self.settings.sae):
            raise Refusal(401, "the key was drawn for another SAE", cause=Cause.WRONG_CALLER)
        detail = f"an ID that {other!r} did not draw for {caller!r}"
        raise Refusal(400, _NOT_FOUND, detail, Cause.UNKNOWN_KEY)

    def _check_size(self, bits: int) -> None:
        if bits < (least := self.settings.min_key_bits):
            message = f"size shall be at least {least}: it counts bits, not bytes"
            detail = f"a key of {bits} bits is under --min-key-bits. Does the client count bytes?"
            raise Refusal(400, message, detail, Cause.SHORT_KEY)

    def _counted(self, served: Served, given: list[Key]) -> list[Key]:
        sizes = [8 * len(key.data) for key in given]
        self._counts.keys[served] += len(sizes)
        self._counts.bits[served] += sum(sizes)
        if (bits := min(sizes)) < SAFE_KEY_BITS and (served.sae, bits) not in self._warned:
            self._warned.add((served.sae, bits))
            log.warning(
                "%r was given a key of only %d bits, which can be guessed. Sizes count bits, not "
                "bytes: mend the client, and refuse such keys with --min-key-bits %d",
                *(served.sae, bits, SAFE_KEY_BITS),
                extra={"event": "short_key", "bits": bits},
            )
        return given
