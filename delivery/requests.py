"""Requests for key, read and checked. Nothing here touches the store."""

import asyncio
import json
from typing import Any

from aiohttp import web

from .keys import MAX_KEY_BYTES
from .refusal import Refusal
from .settings import DEFAULT_KEY_BITS, MIN_KEY_BITS

MAX_KEY_BITS = 8 * MAX_KEY_BYTES
MAX_KEYS_PER_REQUEST = 128
MAX_BODY_BYTES = 1 << 16
_BODY_SECONDS = 10
_GIVEN_ONCE = ("number", "size", "remoteSystemID")
# By their letters alone. To pass over `Size` would spend a key that is not the one asked for.
_DRAW_FIELDS = {
    "number": "number",
    "size": "size",
    "additionalslavesaeids": "additional_slave_SAE_IDs",
    "extensionmandatory": "extension_mandatory",
}
_KEY_ID_LETTERS = ("keyid", "keyids")


async def read_fields(request: web.Request) -> dict[str, Any]:
    """The parameters of the URL and of the body together, whatever the method."""
    given = [(name, _query_value(text)) for name, text in request.query.items()]
    if request.body_exists:
        given += _json_object(await _body(request)).items()
    fields: dict[str, Any] = {}
    for spelling, value in given:
        name = _DRAW_FIELDS.get(_letters(spelling), spelling)
        if name != spelling and not value:  # some clients send every field, most of them empty
            continue
        if name in _GIVEN_ONCE and fields.get(name, value) != value:
            raise Refusal(400, f"{name} shall have one value")
        fields[name] = value
    return fields


async def _body(request: web.Request) -> bytes:
    too_large = Refusal(400, f"the request body exceeds {MAX_BODY_BYTES} bytes")
    if (request.content_length or 0) > MAX_BODY_BYTES:
        raise too_large
    try:
        async with asyncio.timeout(_BODY_SECONDS):
            return await request.read()
    except web.HTTPRequestEntityTooLarge:
        raise too_large from None
    except (OSError, web.RequestPayloadError):
        raise Refusal(400, "the request body did not arrive whole") from None


def _json_object(body: bytes) -> dict[str, Any]:
    try:
        fields = json.loads(body) if body.strip() else {}
    except (ValueError, RecursionError):
        raise Refusal(400, "the request body is not valid JSON") from None
    if not isinstance(fields, dict):
        raise Refusal(400, "the request body shall be a JSON object")
    return fields


def _query_value(text: str) -> int | str:
    """A parameter of the URL, as the same request would have it in a body."""
    return int(text) if text.isascii() and text.isdecimal() and len(text) < 20 else text


def key_request(fields: dict[str, Any]) -> tuple[int, int]:
    """The number of keys, and the size of each in bytes."""
    number, size_bytes = _integer(fields, "number", 1), key_bytes(fields)
    if not 1 <= number <= MAX_KEYS_PER_REQUEST:
        raise Refusal(400, f"number shall be from 1 to {MAX_KEYS_PER_REQUEST}")
    if fields.get("additional_slave_SAE_IDs"):
        raise Refusal(400, "additional_slave_SAE_IDs is not supported: max_SAE_ID_count is 0")
    mandatory = fields.get("extension_mandatory")
    if any(mandatory) if isinstance(mandatory, list) else mandatory:
        raise Refusal(400, "not all extension_mandatory parameters are supported")
    return number, size_bytes


def key_bytes(fields: dict[str, Any]) -> int:
    """The size of a key to be drawn. Both interfaces give `size` in bits."""
    if any(value and _letters(name) in _KEY_ID_LETTERS for name, value in fields.items()):
        raise Refusal(400, "this route draws new keys: fetch by ID with dec_keys or /key/{keyId}")
    size = _integer(fields, "size", DEFAULT_KEY_BITS)
    if size % 8:
        raise Refusal(400, "size shall be a multiple of 8")
    if not MIN_KEY_BITS <= size <= MAX_KEY_BITS:
        raise Refusal(400, f"size shall be from {MIN_KEY_BITS} to {MAX_KEY_BITS}")
    return size // 8


def _letters(name: str) -> str:
    return name.lower().replace("_", "").replace("-", "")


def key_ids(items: object) -> list[str]:
    if not isinstance(items, list) or not 1 <= len(items) <= MAX_KEYS_PER_REQUEST:
        raise Refusal(400, f"from 1 to {MAX_KEYS_PER_REQUEST} key IDs shall be given")
    names = [item.get("key_ID") if isinstance(item, dict) else None for item in items]
    if not all(isinstance(name, str) for name in names):
        raise Refusal(400, "each of key_IDs shall be an object with a key_ID string")
    return [str(name) for name in names]


def _integer(fields: dict[str, Any], name: str, default: int) -> int:
    value = default if fields.get(name) is None else fields[name]
    if type(value) is not int:
        raise Refusal(400, f"{name} shall be a positive integer")
    return value
