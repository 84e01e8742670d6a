"""The server's TLS: each connection takes the credentials that are in force when it begins."""

import asyncio
import logging
import ssl
from collections.abc import Callable
from typing import Any

from ..protocol.errors import InputError
from . import psk, tls_failures
from .counts import Cause, Counts
from .credentials import Credentials
from .settings import DeliverySettings

log = logging.getLogger("winnow")

_WARNING_SECONDS = 24 * 3600
_CHECK_SECONDS = 1
_READS_AFTER_FAILURE = 4
_CACHED_SESSIONS = 20 * 1024  # as many as OpenSSL keeps


class Connection(ssl.SSLObject):
    """One client's TLS. asyncio would drop a failed handshake with no word to either party."""

    tls: "Tls"
    credentials: Credentials
    outgoing: ssl.MemoryBIO
    psk_identity: str | None = None  # as the client gave it
    psk_name: str | None = None  # the same, once the handshake has proved it
    _failure: ssl.SSLError | None = None
    _reads_left = _READS_AFTER_FAILURE

    def do_handshake(self) -> None:
        if self._failure is None:
            try:
                return self.tls.shake_hands(self, super().do_handshake)
            except (ssl.SSLWantReadError, ssl.SSLWantWriteError):
                raise
            except ssl.SSLError as error:
                self._failure = error
                self.tls.note_failure(self, error)
                if not self.outgoing.pending:
                    raise
        # asyncio sends OpenSSL's alert only if we ask for more. The client then hangs up.
        self._reads_left -= 1
        raise ssl.SSLWantReadError if self._reads_left else self._failure


class _Listening(ssl.SSLContext):
    """A listening socket keeps one context for good, so this one only passes connections on."""

    tls: "Tls"

    def wrap_bio(
        self, incoming: ssl.MemoryBIO, outgoing: ssl.MemoryBIO, *args: Any, **kwargs: Any
    ) -> Connection:
        credentials = self.tls.credentials
        connection = credentials.context.wrap_bio(incoming, outgoing, *args, **kwargs)
        assert isinstance(connection, Connection)
        connection.tls, connection.credentials, connection.outgoing = (
            self.tls,
            credentials,
            outgoing,
        )
        return connection


class Tls:
    def __init__(self, settings: DeliverySettings, counts: Counts) -> None:
        self._settings, self._counts = settings, counts
        self._in_handshake: Connection | None = None
        self._psk_sessions: dict[bytes, str] = {}
        self.credentials = self._load()
        self.context = _Listening(ssl.PROTOCOL_TLS_SERVER)
        self.context.tls = self

    def reload(self) -> None:
        try:
            fresh = self._load()
            if (trouble := fresh.trouble()) and not self.credentials.trouble():
                raise InputError(trouble)
        except (InputError, OSError) as error:
            return log.error(
                "the old certificates stay in use: %s", error, extra={"event": "reload_failed"}
            )
        self.credentials = fresh
        log.info("reloaded the certificates in %s", fresh.folder, extra={"event": "reloaded"})

    async def warn_of_expiry(self) -> None:
        """Each warning when it becomes true, after a reload, and again every day."""
        loop, said = asyncio.get_running_loop(), dict[str, float]()
        credentials = self.credentials
        while True:
            if credentials is not self.credentials:
                credentials, said = self.credentials, {}
            for warning in credentials.warnings():
                if warning not in said or loop.time() - said[warning] >= _WARNING_SECONDS:
                    said[warning] = loop.time()
                    log.warning("%s", warning, extra={"event": "certificate"})
            await asyncio.sleep(_CHECK_SECONDS)

    def shake_hands(self, connection: Connection, step: Callable[[], None]) -> None:
        """One step. OpenSSL asks for a PSK during it, without saying for which connection."""
        self._in_handshake = connection
        try:
            step()
        finally:
            self._in_handshake = None
        if connection.credentials.psks and psk.was_proved(connection):
            connection.psk_name = self._proved_identity(connection)

    def note_failure(self, connection: Connection, error: ssl.SSLError) -> None:
        self._counts.refusals[Cause.TLS] += 1
        words = tls_failures.at_server(error, connection.credentials, connection.psk_identity)
        log.warning(
            "a TLS connection failed: %s", words, extra={"event": "refused", "cause": Cause.TLS}
        )

    def _load(self) -> Credentials:
        assert self._settings.certs
        credentials = Credentials(self._settings.certs, self._settings.sae)
        credentials.context.sslobject_class = Connection
        if credentials.psks:
            psk.offer(credentials.context, self._key_for)
        return credentials

    def _key_for(self, identity: str | None) -> bytes:
        if not (connection := self._in_handshake):
            return b""
        connection.psk_identity = identity or ""
        return connection.credentials.psks.get(identity or "", b"")

    def _proved_identity(self, connection: Connection) -> str | None:
        """A client that resumes a session of TLS 1.2 does not give its identity again."""
        session, identity = connection.session, connection.psk_identity
        if connection.version() == "TLSv1.3" or session is None or not session.id:
            return identity
        if identity is None:
            return self._psk_sessions.get(session.id)
        self._psk_sessions[session.id] = identity
        if len(self._psk_sessions) > _CACHED_SESSIONS:
            del self._psk_sessions[next(iter(self._psk_sessions))]
        return identity
