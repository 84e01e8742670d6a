"""The gate's exchange. It reads a fixed number of bytes, and needs no disk."""

from ...auth import gate
from ..errors import LinkError
from .messages import PEER


class Stranger(LinkError):
    """The other end did not show that it is our peer."""


class Handshake:
    """Send `outgoing` after each call. Once it has `passed`, `unread` belongs to the link."""

    challenge: gate.Challenge

    def __init__(self, role: str, gate_key: bytes, nonce: bytes, dials: bool) -> None:
        self.role, self._gate_key, self._nonce = role, gate_key, nonce
        self.outgoing = self._opening = gate.offer(nonce) if dials else b""
        self.unread, self.version, self.passed = b"", 0, False

    def receive(self, data: bytes) -> None:
        self.outgoing, self.unread = b"", self.unread + data
        if not self.version and (opening := self._take(gate.OPENING_BYTES)):
            self._open(opening)
        if self.version and not self.passed and (proof := self._take(gate.PROOF_BYTES)):
            if not self.challenge.passes(PEER[self.role], proof):
                raise Stranger(
                    "the other end failed authentication: the pools differ, or the link is "
                    "tampered with. Both state folders must come from the same `winnow init`"
                )
            self.passed = True

    def _take(self, size: int) -> bytes:
        if len(self.unread) < size:
            return b""
        taken, self.unread = self.unread[:size], self.unread[size:]
        return taken

    def _open(self, theirs: bytes) -> None:
        version = gate.version_of(theirs)
        if not version:
            raise Stranger("the other end is no winnow-qkd daemon: check the address")
        if not self._opening:
            self.outgoing = self._opening = gate.answer(self._nonce, version)
        elif version > gate.VERSION:
            raise Stranger(f"the other end speaks only protocol {version}: upgrade this side")
        self.version = min(version, gate.VERSION)
        openings = {self.role: self._opening, PEER[self.role]: theirs}
        self.challenge = gate.Challenge(self._gate_key, openings["alice"], openings["bob"])
        self.outgoing += self.challenge.proof(self.role)
