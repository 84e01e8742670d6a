"""Keys from the store for named applications: all that ETSI GS QKD 014 and SKIP have in common."""

import hmac
import json
import logging
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from ..protocol.link.messages import DELIVERY, PEER
from ..protocol.spans import Span
from ..store import Database, stocks
from . import keys
from .batches import Batches, Job
from .counts import Cause, Counts, Served
from .far_end import FarEnd
from .keys import Key, Names, NotInStore
from .refusal import Refusal
from .settings import SAFE_KEY_BITS, DeliverySettings

log = logging.getLogger("winnow")

_NOT_FOUND = "one or more keys specified are not found on KME"


class Parties(NamedTuple):
    """Whom a request is from, and whom it names."""

    caller: str  # an application at this end
    other: str  # one at the far end
    caller_left: Callable[[], bool]


class Supply:
    def __init__(
        self, settings: DeliverySettings, db: Database, counts: Counts, far_end: FarEnd
    ) -> None:
        self.settings, self.side, self.far_side = settings, db.role, PEER[db.role]
        self._db, self._batches, self._counts = db, Batches(db), counts
        self._far_end = far_end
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

    @property
    def min_key_bits(self) -> int:
        """The shortest key that both ends hand out."""
        return max(self.settings.min_key_bits, self._far_end.server.min_key_bits)

    async def stored_bits(self, parties: Parties) -> int:
        """What the caller can still draw for the other."""
        if self._far_end.refusal(parties.caller, parties.other):
            return 0
        return 8 * await self._db.run(stocks.level, DELIVERY[self.side])

    async def draw(
        self, interface: str, parties: Parties, number: int, size_bytes: int
    ) -> list[Key]:
        caller, other, caller_left = parties
        if refusal := self._far_end.refusal(caller, other):
            raise refusal
        _check_size(8 * size_bytes, self.min_key_bits)
        take = partial(keys.draw, number=number, size=size_bytes)
        try:
            taken = await self._batches.run(Job(take, keys.undo_draw, caller_left))
        except NotInStore:
            message = "not enough key is in store: try again later"
            raise Refusal(503, message, cause=Cause.NO_KEY) from None
        names = self._drawn_here[caller, other]
        drawn = [Key(names.name(span), data) for span, data in taken]
        return self._counted(Served(interface, caller, "draw"), drawn)

    async def fetch(self, interface: str, parties: Parties, ids: list[str]) -> list[Key]:
        caller, other, caller_left = parties
        wanted = [self._span(caller, other, name) for name in ids]
        _check_size(8 * min(span.size for span in wanted), self.settings.min_key_bits)
        take = partial(keys.fetch, wanted=wanted)
        try:
            taken = await self._batches.run(Job(take, keys.undo_fetch, caller_left))
        except NotInStore:
            detail = "a key that was fetched before, or has expired"
            raise Refusal(400, _NOT_FOUND, detail, Cause.UNKNOWN_KEY) from None
        found = [Key(name, data) for name, (_, data) in zip(ids, taken, strict=True)]
        return self._counted(Served(interface, caller, "fetch"), found)

    def _span(self, caller: str, other: str, name: str) -> Span:
        if span := self._drawn_there[caller, other].span(name):
            return span
        if any(self._drawn_there[sae, other].span(name) for sae in self.settings.sae):
            raise Refusal(401, "the key was drawn for another SAE", cause=Cause.WRONG_CALLER)
        detail = f"an ID that {other!r} did not draw for {caller!r}"
        raise Refusal(400, _NOT_FOUND, detail, Cause.UNKNOWN_KEY)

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


def _check_size(bits: int, least: int) -> None:
    if bits < least:
        message = f"size shall be at least {least}: it counts bits, not bytes"
        detail = (
            f"a key of {bits} bits is under the --min-key-bits of one end. "
            "Does the client count bytes?"
        )
        raise Refusal(400, message, detail, Cause.SHORT_KEY)
