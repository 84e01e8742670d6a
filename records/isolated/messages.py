"""What the reader and its worker send each other over a pipe."""

from typing import IO, Any

import msgpack
import numpy as np

from ..columns import Values

_LENGTH_BYTES = 8


def send(pipe: IO[bytes], *message: Any) -> None:
    body = msgpack.packb(message, unicode_errors="replace")
    pipe.write(len(body).to_bytes(_LENGTH_BYTES))
    pipe.write(body)
    pipe.flush()


def receive(pipe: IO[bytes]) -> list[Any]:
    """Raises EOFError if the other process has ended."""
    length = int.from_bytes(pipe.read(_LENGTH_BYTES))
    body = pipe.read(length)
    if not length or len(body) < length:
        raise EOFError
    message: list[Any] = msgpack.unpackb(body)
    return message


def from_array(values: Values) -> list[Any]:
    if values.dtype.hasobject:
        values = values.astype("S")
    return [values.dtype.str, values.shape, values.tobytes()]


def to_array(message: list[Any]) -> Values:
    dtype, shape, data = message
    values: Values = np.frombuffer(data, dtype).reshape(shape)
    return values
