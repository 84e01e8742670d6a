"""Which application a certificate belongs to: by its common name, or as --sae-cert says."""

import hashlib
import ipaddress
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from ..protocol.errors import InputError

# The alternative names, as the ssl module calls them.
_ALTERNATIVES = {"DNS": "dns", "URI": "uri", "email": "email", "IP Address": "ip"}
_FIELDS = ("cn", *_ALTERNATIVES.values(), "sha256")


class Part(NamedTuple):
    """Of a certificate, in a spelling that can be compared."""

    field: str
    text: str


class Mapping(NamedTuple):
    name: str
    part: Part


def parse_mapping(text: str, option: str) -> Mapping:
    found = re.fullmatch(f"(.+?)=({'|'.join(_FIELDS)}):(.+)", text, re.IGNORECASE)
    if not found:
        raise InputError(
            f"{option} {text!r} is no mapping: write NAME=FIELD:TEXT, as in "
            f"vpn=dns:vpn.example.org, where FIELD is one of {', '.join(_FIELDS)}"
        )
    name, field = found[1], found[2].lower()
    try:
        return Mapping(name, _part(field, found[3]))
    except ValueError:
        wanted = "an IP address" if field == "ip" else "a fingerprint of 64 hexadecimal digits"
        raise InputError(f"{option} {text!r}: give {wanted} after {field}:") from None


def parts_of(certificate: dict[str, Any], der: bytes) -> set[Part]:
    """`certificate` is as the ssl module describes it. Several common names count as none."""
    subject = certificate.get("subject", ())
    common = [value for group in subject for field, value in group if field == "commonName"]
    parts = {Part("sha256", hashlib.sha256(der).hexdigest())}
    if len(common) == 1:
        parts.add(Part("cn", common[0]))
    for kind, value in certificate.get("subjectAltName", ()):
        if kind in _ALTERNATIVES and value != "<invalid>":
            parts.add(_part(_ALTERNATIVES[kind], value.strip() if kind == "IP Address" else value))
    return parts


def names_of(parts: set[Part], mappings: Sequence[Mapping]) -> set[str]:
    """A name that has a mapping is had only through it."""
    mapped = {name for name, part in mappings if part in parts}
    common = {text for field, text in parts if field == "cn"}
    return mapped or common - {name for name, _ in mappings}


def _part(field: str, text: str) -> Part:
    if field == "ip":
        text = str(ipaddress.ip_address(text))
    elif field == "dns":
        text = text.lower()
    elif field == "sha256":
        text = bytes.fromhex(text.replace(":", "")).hex()
        if len(text) != 64:
            raise ValueError(text)
    return Part(field, text)
