"""Who sent a request. A connection can outlast its certificate, so each request is checked."""

import asyncio
import logging
import ssl
from datetime import UTC, datetime
from typing import NamedTuple
from weakref import WeakKeyDictionary

from aiohttp import web

from . import mapping, psk
from .counts import Cause
from .refusal import Refusal
from .settings import DeliverySettings
from .tls import Connection, Tls
from .validity import Period

log = logging.getLogger("winnow")


class Proof(NamedTuple):
    """What a handshake showed."""

    names: set[str]  # whether or not they are served here
    period: Period | None = None  # of the certificate, if there was one


class Callers:
    def __init__(self, settings: DeliverySettings, tls: Tls) -> None:
        self._settings, self._tls = settings, tls
        self._proofs = WeakKeyDictionary[Connection, Proof]()
        self._warned: set[tuple[str, str]] = set()

    def identify(self, request: web.Request) -> str:
        """The --sae that sent it."""
        connection, (names, period) = request.get_extra_info("ssl_object"), self.proof(request)
        if len(names) != 1:
            raise Refusal(
                401,
                "a client certificate that names one SAE, or a pre-shared key, is required",
                self._why_nameless(request, names),
                Cause.UNKNOWN_CALLER,
            )
        [name] = names
        if name not in self._settings.sae:
            detail = f"{name!r} is no --sae here, and no --sae-cert matches its certificate"
            raise Refusal(401, "the SAE is not known to this KME", detail, Cause.UNKNOWN_CALLER)
        if not self._still_trusted(connection, name):
            message = "the server has reloaded whom it trusts: connect again"
            raise Refusal(503, message, cause=Cause.TRUST_CHANGED)
        if period:
            self._check_dates(name, period)
        return name

    def is_application(self, transport: asyncio.BaseTransport) -> bool:
        """Whether the handshake has shown one --sae."""
        names = self.proof(transport).names
        return len(names) == 1 and names <= {*self._settings.sae}

    def proof(self, source: web.BaseRequest | asyncio.BaseTransport) -> Proof:
        connection: Connection | None = source.get_extra_info("ssl_object")
        if connection is None:  # the client has gone
            return Proof(set())
        if connection not in self._proofs:
            self._proofs[connection] = self._read(connection)
        return self._proofs[connection]

    def _read(self, connection: Connection) -> Proof:
        if connection.psk_name:
            return Proof({connection.psk_name})
        if not (certificate := connection.getpeercert()):
            return Proof(set())
        parts = mapping.parts_of(certificate, connection.getpeercert(binary_form=True) or b"")
        start, end = (
            datetime.fromtimestamp(ssl.cert_time_to_seconds(str(certificate[field])), UTC)
            for field in ("notBefore", "notAfter")
        )
        return Proof(mapping.names_of(parts, self._settings.sae_cert), Period(start, end))

    def _why_nameless(self, request: web.Request, names: set[str]) -> str:
        if names:
            return f"the certificate matches the --sae-cert of each of {sorted(names)}: keep one"
        if request.get_extra_info("peercert"):
            return "the certificate has no common name that we can use, and matches no --sae-cert"
        connection: Connection | None = request.get_extra_info("ssl_object")
        if connection and connection.psk_identity is not None:
            return (
                f"the pre-shared key of {connection.psk_identity[:100]!r} was not used: it needs a "
                f".psk file here, and {psk.VERSIONS}"
            )
        return "the client showed no certificate"

    def _still_trusted(self, connection: Connection, name: str) -> bool:
        then, now = connection.credentials, self._tls.credentials
        if connection.psk_name:
            return then.psks[name] == now.psks.get(name)
        return then.authorities <= now.authorities

    def _check_dates(self, name: str, period: Period) -> None:
        cause = Cause.EXPIRED_CERTIFICATE
        if fault := period.fault():
            raise Refusal(401, f"the client certificate {fault}", cause=cause)
        if fault := self._tls.credentials.authority_fault():
            raise Refusal(401, "the server's certificate authority is not valid", fault, cause)
        if (warning := period.warning()) and (name, warning) not in self._warned:
            self._warned.add((name, warning))
            log.warning("the certificate of %r %s", name, warning, extra={"event": "certificate"})
