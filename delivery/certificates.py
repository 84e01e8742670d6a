"""A folder of certificates: ca.pem, and NAME.pem with NAME.key for the server and each client."""

import ssl
from pathlib import Path

from ..protocol.errors import InputError


def load_into(context: ssl.SSLContext, folder: Path, name: str) -> ssl.SSLContext:
    """Trust the folder's authorities and no other, and speak as `name`."""
    authority, certificate, key = folder / "ca.pem", folder / f"{name}.pem", folder / f"{name}.key"
    for path in (authority, certificate, key):
        if not path.is_file():
            raise InputError(f"{path} is missing: bring your own, or use `winnow certs`")
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    # An issuing authority is trusted without its root, which would let in all that the root signed.
    context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
    try:
        context.load_verify_locations(authority)
        context.load_cert_chain(certificate, key, password="")
    except OSError as error:
        raise InputError(
            f"cannot load ca.pem, {certificate.name} and {key.name} from {folder} ({error}): they "
            "must be readable PEM files, with a matching key that has no passphrase"
        ) from error
    return context
