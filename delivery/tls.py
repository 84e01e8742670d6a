"""TLS at both ends of a request, from a folder of certificates."""

import logging
import ssl
from pathlib import Path

from aiohttp import web

from .certificates import load_into

log = logging.getLogger("winnow")


class _Logged(ssl.SSLObject):
    """asyncio drops a failed handshake in silence, and the operator needs its cause."""

    def do_handshake(self) -> None:
        try:
            super().do_handshake()
        except (ssl.SSLWantReadError, ssl.SSLWantWriteError):
            raise
        except ssl.SSLError as error:
            cause = getattr(error, "verify_message", None) or error.reason
            log.warning(
                "refused a TLS connection (%s): clients need a certificate signed by ca.pem",
                cause,
                extra={"event": "refused"},
            )
            raise


def server_context(folder: Path) -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.sslobject_class = _Logged
    # A client without a certificate gets as far as the standard's 401, and no further.
    context.verify_mode = ssl.CERT_OPTIONAL
    return load_into(context, folder, "server")


def caller(request: web.Request) -> str | None:
    """The common name in the client's verified certificate."""
    certificate = request.get_extra_info("peercert") or {}
    subject = certificate.get("subject", ())
    names = [value for part in subject for field, value in part if field == "commonName"]
    return names[0] if len(names) == 1 else None
