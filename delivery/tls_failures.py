"""A failed handshake in words that name the party at fault, for the server and for the client."""

import ssl
from pathlib import Path

from ..protocol.settings import Address
from . import psk
from .credentials import Credentials
from .validity import periods_in

_NO_COMMON_GROUND = ("NO_SHARED", "UNSUPPORTED_PROTOCOL", "VERSION_TOO_LOW", "NO_SUITABLE")
_CERTIFICATE_ALERTS = ("CERTIFICATE", "UNKNOWN_CA", "DECRYPT_ERROR")


def at_server(error: ssl.SSLError, ours: Credentials, psk_identity: str | None) -> str:
    reason = _reason(error)
    if isinstance(error, ssl.SSLCertVerificationError):
        return ours.authority_fault() or (
            f"the client's certificate is not accepted ({error.verify_message}): it needs a "
            f"valid one from an authority in {ours.folder / 'ca.pem'}"
        )
    if psk_identity is not None and psk_identity not in ours.psks:
        return (
            f"the client gave the PSK identity {psk_identity[:100]!r}, which needs to be a --sae "
            f"with a .psk file in {ours.folder}"
        )
    if psk_identity is not None and "ALERT" not in reason:
        return f"the client's pre-shared key is not the one in {psk_identity}.psk ({reason})"
    if psk_identity is not None:
        return f"the client gave up on its pre-shared key ({reason}): it needs {psk.VERSIONS}"
    if reason == "HTTP_REQUEST":
        return "the client spoke plain HTTP: give it an https:// address"
    if any(word in reason for word in _NO_COMMON_GROUND):
        return (
            f"the client offers no TLS version or suite that we have ({reason}): it needs TLS 1.2 "
            "or later, and a .psk file here if it uses a pre-shared key"
        )
    if _refuses_certificate(reason):
        return "the client refused our certificate: " + (
            ours.server_fault()
            or f"it must trust the issuer of {ours.folder / 'server.pem'}, and call us by a name "
            f"that is in it ({reason})"
        )
    # Some clients hang up without an alert, or with one that cannot be decrypted.
    return f"the client broke off the handshake ({reason}): " + (
        ours.server_fault() or "see its own log, and check that it trusts our server.pem"
    )


def at_client(error: Exception, server: Address, folder: Path, name: str) -> str:
    ours, reason = folder / f"{name}.pem", _reason(error)
    if isinstance(error, ssl.SSLCertVerificationError):
        expired = [period.fault() for period in periods_in(folder / "ca.pem")]
        if expired and all(expired):
            return f"our authority {folder / 'ca.pem'} {expired[-1]}: replace it"
        return (
            f"the certificate of the server at {server} is not accepted ({error.verify_message}): "
            f"it must be valid, be for that host, and come from an authority in {folder / 'ca.pem'}"
        )
    if _refuses_certificate(reason):
        fault = next(filter(None, (period.fault() for period in periods_in(ours))), None)
        return f"the server at {server} refused our certificate {ours}" + (
            f", which {fault}: replace it"
            if fault
            else f" ({reason}): it must come from a valid authority in the server's ca.pem"
        )
    if isinstance(error, ssl.SSLError):
        return (
            f"TLS with {server} failed ({reason}): check that --server is a key server's --serve "
            "address, and see that server's log"
        )
    return f"no answer from a key server at {server} ({error}): check --server, and that it runs"


def _reason(error: Exception) -> str:
    return str(getattr(error, "reason", None) or type(error).__name__)


def _refuses_certificate(reason: str) -> bool:
    return "ALERT" in reason and any(word in reason for word in _CERTIFICATE_ALERTS)
