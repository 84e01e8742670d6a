"""Messages to msgpack and back. A message's annotations are its schema, checked field by field."""

import dataclasses
import math
from collections.abc import Callable
from functools import cache
from typing import Any, ClassVar, dataclass_transform, get_args, get_origin, get_type_hints

import msgpack

from ..kernels import Bits
from .errors import LinkError

MAX_BODY_BYTES = 1 << 26
MAX_ITEMS = 1 << 20  # in one list
MAX_TEXT = 2000

_TYPES: dict[str, type["Message"]] = {}


@dataclass_transform(frozen_default=True)
class Message:
    """Subclasses are frozen dataclasses, known on the wire by their class name.

    A field with a default is left out while it has that value, so older peers need not know it.
    """

    open_ended: ClassVar[bool] = False  # whether fields from later versions are passed over

    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(frozen=True, repr=False)(cls)
        if _TYPES.setdefault(cls.__name__, cls) is not cls:
            raise TypeError(f"two messages are named {cls.__name__}")


def encode(channel: int, message: Message) -> bytes:
    kind: type = type(message)
    fields, defaults = vars(message), _defaults(kind)
    if defaults:
        fields = {k: v for k, v in fields.items() if k not in defaults or v != defaults[k]}
    body: bytes = msgpack.packb([channel, kind.__name__, fields], default=_plain)
    return body


def decode(body: bytes | memoryview) -> tuple[int, Message]:
    """The channel and the message. Only for bodies whose tag has passed."""
    try:
        parts = msgpack.unpackb(
            body, use_list=False, max_array_len=MAX_ITEMS, max_map_len=64, max_ext_len=0
        )
    except (ValueError, TypeError, msgpack.UnpackException) as error:
        raise LinkError("the peer sent a body that is not msgpack within the limits") from error
    if type(parts) is not tuple or tuple(map(type, parts)) != (int, str, dict) or parts[0] < 0:
        raise LinkError("the peer sent a body that is no message")
    channel, name, fields = parts
    if name not in _TYPES:
        raise LinkError("the peer sent a message of an unknown type: run the same version on both")
    kind: type = _TYPES[name]
    readers = _readers(kind)
    if _TYPES[name].open_ended:
        fields = {field: value for field, value in fields.items() if field in readers}
    if fields.keys() | _defaults(kind).keys() != readers.keys():
        raise LinkError(f"the peer sent {name} with the wrong fields")
    for field, value in fields.items():
        try:
            fields[field] = readers[field](value)
        except ValueError as error:
            raise LinkError(f"the peer sent {name} with a bad {field}: {error}") from None
    return channel, _TYPES[name](**fields)


def text(anything: object) -> str:
    """As text that a message can hold, whatever a file's name brought into it."""
    return str(anything).encode(errors="replace").decode()[:MAX_TEXT]


def _plain(value: object) -> tuple[int, bytes]:
    if not isinstance(value, Bits):
        raise TypeError(f"a message cannot hold {type(value).__name__}")
    return len(value), value.to_wire()


@cache
def _defaults(kind: type) -> dict[str, object]:
    fields = dataclasses.fields(kind)
    return {f.name: f.default for f in fields if f.default is not dataclasses.MISSING}


@cache
def _readers(record: type) -> dict[str, Callable[[Any], Any]]:
    hints = get_type_hints(record).items()
    return {field: _reader(hint) for field, hint in hints if get_origin(hint) is not ClassVar}


def _reader(hint: Any) -> Callable[[Any], Any]:
    if hint is Bits:
        return _read_bits
    if hint in (int, bool, float, str, bytes):
        return lambda value: _read_scalar(value, hint)
    if type(None) in get_args(hint):
        present = _reader(get_args(hint)[0])
        return lambda value: None if value is None else present(value)
    if get_origin(hint) is tuple:
        item = _reader(get_args(hint)[0])
        return lambda value: tuple(map(item, _read_scalar(value, tuple)))
    parts = list(_readers(hint).values())  # a NamedTuple
    return lambda value: hint(
        *(read(part) for read, part in zip(parts, _read_scalar(value, tuple), strict=True))
    )


def _read_scalar(value: Any, kind: type) -> Any:
    if type(value) is not kind:
        raise ValueError(f"not of type {kind.__name__}")
    if (
        (type(value) is int and not 0 <= value < 1 << 62)
        or (type(value) is float and not math.isfinite(value))
        or (type(value) is str and len(value) > MAX_TEXT)
    ):
        raise ValueError("out of range")
    return value


def _read_bits(value: Any) -> Bits:
    length, data = _read_scalar(value, tuple)
    if len(_read_scalar(data, bytes)) != (_read_scalar(length, int) + 7) // 8:
        raise ValueError("the bytes do not match the number of bits")
    if length % 8 and data[-1] >> length % 8:
        raise ValueError("bits are set past the end")
    return Bits.from_wire(data, length)
