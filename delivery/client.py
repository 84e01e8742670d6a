"""A small client, for trying a key server out."""

import http.client
import json
import ssl
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any
from urllib.parse import quote

from ..protocol.errors import InputError, LinkError, NoKey
from ..protocol.settings import Address
from . import tls_failures
from .certificates import load_into


def request(
    server: Address, certs: Path, sae: str, peer_sae: str, route: str, fields: dict[str, Any]
) -> dict[str, Any]:
    context = load_into(ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT), certs, sae)
    connection = http.client.HTTPSConnection(*server, context=context, timeout=30)
    try:
        path = f"/api/v1/keys/{quote(peer_sae, safe='')}/{route}"
        connection.request("POST", path, json.dumps(fields), {"Content-Type": "application/json"})
        response = connection.getresponse()
        answer: dict[str, Any] = json.loads(response.read())
    except (OSError, ValueError, http.client.HTTPException) as error:
        raise LinkError(tls_failures.at_client(error, server, certs, sae)) from error
    finally:
        connection.close()
    if response.status != 200:
        kind = {400: InputError, 503: NoKey}.get(response.status, LinkError)
        hint = ". A key is fetched once, from the other end's server" if route == "dec_keys" else ""
        raise kind(
            f"the server refused with {response.status}: {answer.get('message')}{hint}. "
            "The daemon's log has the cause"
        )
    return answer


def patiently(seconds: float, attempt: Callable[[], dict[str, Any]]) -> dict[str, Any]:
    """Try until the server is up and has key, or the time is."""
    deadline = time.monotonic() + seconds
    while True:
        try:
            return attempt()
        except (LinkError, NoKey):
            if time.monotonic() >= deadline:
                raise
            time.sleep(0.05)
