"""What the other end's key server would hand out. A key that it would refuse is not drawn."""

import json

from ..protocol.link.applications import KeyServer
from ..store import Database
from .counts import Cause
from .refusal import Refusal
from .settings import DeliverySettings

_RECORD = "far_key_server"


class FarEnd:
    """The last greeting is kept in the store, since key is drawn while the link is down too."""

    def __init__(self) -> None:
        self.server = KeyServer()
        self._met = False  # since this daemon started

    def recall(self, db: Database) -> None:
        if record := db.get(_RECORD):
            serving, sae, peer_sae, min_key_bits = json.loads(record)
            self.server = KeyServer(serving, tuple(sae), tuple(peer_sae), min_key_bits)

    def meet(self, server: KeyServer) -> None:
        self.server, self._met = server, True

    def save(self, db: Database) -> None:
        record = json.dumps(self.server)
        if record != db.get(_RECORD):
            with db.writing():
                db.set(_RECORD, record)

    def refusal(self, master: str, slave: str) -> Refusal | None:
        """Why no key may be drawn here for these two applications, if that is so."""
        if not self.server.serving:
            return self._refuse(503, "the other end serves no key: start it with --serve")
        if missing := self.server.missing_name(master, slave):
            message = f"the other end has no {missing}: make the names at the two ends agree"
            return self._refuse(400, message)
        return None

    def trouble(self, settings: DeliverySettings) -> str | None:
        """For /health, when the other end leaves no application any key to draw."""
        if not self._met:
            return None
        if not self.server.serving:
            return "no key can be drawn, since the peer runs without --serve: give it --serve too"
        missing = [self.server.missing_name(a, b) for a in settings.sae for b in settings.peer_sae]
        if missing and all(missing):
            return (
                f"no key can be drawn, since the peer has no {missing[0]}: make each side's "
                "--peer-sae names the other's --sae names"
            )
        return None

    def _refuse(self, status: int, message: str) -> Refusal:
        if self._met:
            return Refusal(status, message, cause=Cause.UNKNOWN_PEER)
        # The other end may have been mended since, so the client does well to try again.
        message = f"the link is not up yet, and its last greeting showed that {message}"
        return Refusal(503, message, cause=Cause.UNKNOWN_PEER)
