"""Requests for key, read and checked. Nothing here touches the store."""

import json
from collections.abc import Mapping
from typing import Any

from .keys import MAX_KEY_BYTES
from .refusal import Refusal
from .settings import DEFAULT_KEY_BITS, MIN_KEY_BITS

MAX_KEY_BITS = 8 * MAX_KEY_BYTES
MAX_KEYS_PER_REQUEST = 128
MAX_BODY_BYTES = 1 << 16


def json_object(body: bytes) -> dict[str, Any]:
    try:
        fields = json.loads(body) if body.strip() else {}
    except (ValueError, RecursionError):
        raise Refusal(400, "the request body is not valid JSON") from None
    if not isinstance(fields, dict):
        raise Refusal(400, "the request body shall be a JSON object")
    return fields


def query_fields(query: Mapping[str, str]) -> dict[str, Any]:
    """A GET request's parameters, as the same request would have them in a body."""
    return {
        name: int(value) if value.isascii() and value.isdecimal() and len(value) < 20 else value
        for name, value in query.items()
    }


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
    """Both interfaces give `size` in bits."""
    size = _integer(fields, "size", DEFAULT_KEY_BITS)
    if size % 8:
        raise Refusal(400, "size shall be a multiple of 8")
    if not MIN_KEY_BITS <= size <= MAX_KEY_BITS:
        raise Refusal(400, f"size shall be from {MIN_KEY_BITS} to {MAX_KEY_BITS}")
    return size // 8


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
