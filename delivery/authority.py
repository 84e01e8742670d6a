"""A trial certificate authority, whose certificates strict TLS clients accept."""

import datetime
import ipaddress
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from ..protocol.errors import InputError
from ..store.files import create_private, make_folder
from .validity import periods_in

VALID_DAYS = 825  # the longest that some clients allow
AUTHORITY_DAYS = 20 * 365  # so that it can renew what it has signed
_LOOPBACK = ("localhost", "127.0.0.1", "::1")
_NEW_AUTHORITY = "name a new folder, and give its files to the server and to every application"


class _Identity(NamedTuple):
    certificate: x509.Certificate
    key: ec.EllipticCurvePrivateKey


def make_certificates(folder: Path, names: Sequence[str], hosts: Sequence[str]) -> list[str]:
    """Adds what the folder lacks, and overwrites nothing. Returns the names that were made."""
    for name in names:
        if not re.fullmatch(r"\w[\w .@:+-]*", name) or len(name.encode()) > 64:
            raise InputError(f"{name!r} is no name: use up to 64 letters, digits, and . _ - @ : +")
        if name.lower() in ("ca", "server"):
            raise InputError(f"{name!r} is taken by the folder's own files: choose another name")
    addresses = x509.SubjectAlternativeName(map(_host, dict.fromkeys([*_LOOPBACK, *hosts])))
    if hosts and (folder / "server.pem").exists():
        present = x509.load_pem_x509_certificate((folder / "server.pem").read_bytes())
        if not any(
            set(addresses) <= set(e.value) for e in present.extensions if e.oid == addresses.oid
        ):
            raise InputError(f"for other hosts, remove server.pem and server.key from {folder}")

    make_folder(folder)
    made = [
        n for n in dict.fromkeys(["ca", "server", *names]) if not (folder / f"{n}.pem").exists()
    ]
    for name in made:
        if (folder / f"{name}.key").exists():
            raise InputError(f"{folder / name}.key exists without its certificate: remove it")
    if "ca" in made:
        _save(folder, "ca", _issue(f"winnow-qkd trial authority {os.urandom(4).hex()}", None, []))
    for name in made:
        if name == "server":
            usage = x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH])
            _save(folder, name, _issue("winnow-qkd server", _authority(folder), [usage, addresses]))
        elif name != "ca":
            usage = x509.ExtendedKeyUsage([ExtendedKeyUsageOID.CLIENT_AUTH])
            _save(folder, name, _issue(name, _authority(folder), [usage]))
    return made


def expiry_warnings(folder: Path, names: Sequence[str]) -> list[str]:
    """Of the folder's certificates that have expired, or soon will."""
    warnings = []
    for name in dict.fromkeys(["ca", "server", *names]):
        path, remedy = folder / f"{name}.pem", f"remove it and {name}.key, and run this again"
        for warning in filter(None, (period.warning() for period in periods_in(path))):
            warnings.append(f"{path} {warning}: {_NEW_AUTHORITY if name == 'ca' else remedy}")
    return warnings


def _host(host: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(host))
    except ValueError:
        if not re.fullmatch(r"[A-Za-z0-9*_]([A-Za-z0-9._-]{0,252})", host):
            raise InputError(f"--host {host!r} is no host name or IP address") from None
        return x509.DNSName(host)


def _authority(folder: Path) -> _Identity:
    for period in periods_in(folder / "ca.pem")[:1]:
        if fault := period.fault():
            raise InputError(f"the authority {folder / 'ca.pem'} {fault}: {_NEW_AUTHORITY}")
    try:
        key = serialization.load_pem_private_key((folder / "ca.key").read_bytes(), None)
        if isinstance(key, ec.EllipticCurvePrivateKey):
            return _Identity(x509.load_pem_x509_certificate((folder / "ca.pem").read_bytes()), key)
    except (OSError, ValueError, TypeError):
        pass
    raise InputError(f"{folder} has an authority that we cannot sign for: name a new folder")


def _issue(name: str, issuer: _Identity | None, extras: list[x509.ExtensionType]) -> _Identity:
    """Without an issuer, an authority that signs for itself."""
    key = ec.generate_private_key(ec.SECP256R1())
    signer, is_authority = issuer.key if issuer else key, issuer is None
    subject = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, name)])
    yesterday = datetime.datetime.now(datetime.UTC) - datetime.timedelta(days=1)
    end = yesterday + datetime.timedelta(days=VALID_DAYS if issuer else AUTHORITY_DAYS)
    if issuer:  # a certificate stops working with its issuer, and its date should say so
        end = min(end, issuer.certificate.not_valid_after_utc)
    usage = x509.KeyUsage(
        digital_signature=True,
        key_cert_sign=is_authority,
        crl_sign=is_authority,
        content_commitment=False,
        key_encipherment=False,
        data_encipherment=False,
        key_agreement=False,
        encipher_only=False,
        decipher_only=False,
    )
    builder = (
        x509.CertificateBuilder()
        .subject_name(subject)
        .issuer_name(issuer.certificate.subject if issuer else subject)
        .public_key(key.public_key())
        .serial_number(x509.random_serial_number())
        .not_valid_before(yesterday)
        .not_valid_after(end)
        .add_extension(x509.BasicConstraints(is_authority, 0 if is_authority else None), True)
        .add_extension(usage, True)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), False)
        .add_extension(
            x509.AuthorityKeyIdentifier.from_issuer_public_key(signer.public_key()), False
        )
    )
    for extra in extras:
        builder = builder.add_extension(extra, False)
    return _Identity(builder.sign(signer, hashes.SHA256()), key)


def _save(folder: Path, name: str, identity: _Identity) -> None:
    pem, plain = serialization.Encoding.PEM, serialization.NoEncryption()
    with create_private(folder / f"{name}.key") as file:
        file.write(identity.key.private_bytes(pem, serialization.PrivateFormat.PKCS8, plain))
    (folder / f"{name}.pem").write_bytes(identity.certificate.public_bytes(pem))
