"""Pre-shared TLS keys: NAME.psk in the folder of certificates, for a client without one."""

import platform
import ssl
from collections.abc import Callable, Collection
from pathlib import Path

from ..protocol.errors import InputError

MIN_BYTES, MAX_BYTES = 16, 256
VERSIONS = "TLS 1.2, or TLS 1.3 with SHA-256 suites alone"
# For TLS 1.2. Those with a key exchange come first: they keep past keys secret if the PSK leaks.
_SUITES = (
    "ECDHE-PSK-CHACHA20-POLY1305",
    "DHE-PSK-AES256-GCM-SHA384",
    "ECDHE-PSK-AES256-CBC-SHA384",
    "DHE-PSK-AES256-CBC-SHA384",
    "DHE-PSK-AES256-CBC-SHA",
    "PSK-AES256-GCM-SHA384",
    "PSK-AES256-CBC-SHA384",
)
_GROUP = Path(__file__).with_name("ffdhe2048.pem")  # the public Diffie-Hellman group of RFC 7919


def read_keys(folder: Path, names: Collection[str]) -> dict[str, bytes]:
    """By the application's name, which is the identity that it gives in the handshake."""
    return {path.stem: _read(path) for path in sorted(folder.glob("*.psk")) if path.stem in names}


def offer(context: ssl.SSLContext, key_for: Callable[[str | None], bytes]) -> None:
    if not getattr(ssl, "HAS_PSK", False):
        raise InputError(
            f"this Python ({platform.python_version()}) has no pre-shared TLS keys: install "
            "winnow-qkd under Python 3.13 or later, or take the .psk files out of --certs"
        )
    usual = [suite["name"] for suite in context.get_ciphers() if suite["protocol"] != "TLSv1.3"]
    context.set_ciphers(":".join([*_SUITES, *usual]))
    context.load_dh_params(str(_GROUP))
    context.set_psk_server_callback(key_for)  # type: ignore[attr-defined, unused-ignore]


def was_proved(connection: ssl.SSLObject) -> bool:
    """Whether a finished handshake used the key of the identity that the client gave.

    Under TLS 1.3, OpenSSL asks for the key and then passes it over unless the suite has SHA-256.
    """
    suite, _, _ = connection.cipher() or ("", "", 0)
    if connection.version() == "TLSv1.3":
        return bool(connection.session_reused) and suite.endswith("SHA256")
    return "PSK" in suite


def _read(path: Path) -> bytes:
    try:
        key = bytes.fromhex(path.read_text("ascii"))
    except OSError as error:
        raise InputError(f"cannot read {path} ({error.strerror}): make it readable") from error
    except ValueError:
        key = b""
    if not MIN_BYTES <= len(key) <= MAX_BYTES:
        raise InputError(
            f"{path} must hold {MIN_BYTES} to {MAX_BYTES} bytes as hexadecimal digits: "
            "write it with `openssl rand -hex 32`"
        )
    return key
