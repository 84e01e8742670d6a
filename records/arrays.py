"""Arrays of 0 and 1, in memory or in a .npy file."""

import io
import math
import tokenize
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..kernels.bits import Bits
from ..protocol.detections import Detections
from ..protocol.errors import InputError
from .base import Key, Reading
from .columns import find_columns
from .detect import is_npy
from .source import BLOCK_BYTES, Source

_NUMERIC = "biufc"
_MAX_HEADER_BYTES = 10_000


def from_values(values: object) -> Bits:
    """The bits in a list or array of 0 and 1, or in a str of them."""
    if isinstance(values, Bits):
        return values
    if isinstance(values, str):
        digits = "".join(values.split()).encode("ascii", "replace")
        return _bits("the key", np.frombuffer(digits, np.uint8) - ord("0"))
    if np.ma.is_masked(values):
        raise InputError("the key has masked values. Drop those positions on both sides first.")
    try:
        array = np.asarray(values)
    except (ValueError, TypeError):
        array = np.asarray(None)
    if array.dtype.kind not in _NUMERIC or array.ndim == 0:
        raise InputError(
            "a key is a list or array of the numbers 0 and 1, or a str of 0 and 1, and this "
            f"{type(values).__name__} is not. Unpack packed bytes with numpy.unpackbits."
        )
    if not _is_flat(array.shape):
        raise InputError(f"the key has shape {array.shape}. Give one row or column, or ravel() it.")
    return _bits("the key", array.ravel())


def _is_flat(shape: tuple[int, ...]) -> bool:
    return sum(length > 1 for length in shape) <= 1


def _bits(name: str, values: NDArray[Any], first_index: int = 0) -> Bits:
    ones = values == 1
    stray = ~ones & (values != 0)
    if stray.any():
        raise InputError(
            f"{name}: the value at index {first_index + int(stray.argmax())} is neither 0 nor 1. "
            "Give one value per bit; numpy.unpackbits unpacks packed bytes."
        )
    return Bits.from_array(ones)


def read_npy(source: Source, reading: Reading) -> Key:
    shape, by_column, dtype = _header(source)
    count = math.prod(shape)
    source.expect(count * dtype.itemsize)
    form = f"NumPy array of {dtype.name}"
    if count == 0:
        return Key("npy", form, iter(()))
    if _is_flat(shape) and not reading.has_columns:
        return Key("npy", form, _chunks(source, dtype, count, 1, [0]))
    width = count // shape[0] if shape else 1
    if len(shape) > 2 or width > 1024 or (by_column and width > 1):
        raise InputError(
            f"{source.name} holds an array of shape {shape} that cannot be read row by row. "
            "Save one row or column of it, or its ravel()."
        )
    if reading.column is None:
        raise InputError(
            f"{source.name} holds an array of shape {shape}. Name the column of bits with "
            "--column NUMBER, or save the array's ravel() if all of it is key."
        )
    columns = find_columns(source.name, [""] * width, reading)
    form += f", column {columns[0] + 1}"
    return Key("npy", form, _chunks(source, dtype, count // width, width, columns))


def _header(source: Source) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    damaged = InputError(
        f"{source.name} has no sound .npy header. Save it again with numpy.save, "
        "or give another --format."
    )
    if not is_npy(source.head):
        raise damaged
    version = source.take(8)[6]
    length = int.from_bytes(source.take(2 if version == 1 else 4), "little")
    if length > _MAX_HEADER_BYTES:
        raise damaged
    header = io.BytesIO(length.to_bytes(4, "little") + source.take(length))
    try:
        shape, by_column, dtype = np.lib.format.read_array_header_2_0(header)
    except (ValueError, TypeError, SyntaxError, RecursionError, tokenize.TokenError):
        raise damaged from None
    if min(shape, default=0) < 0:
        raise damaged
    if dtype.kind not in _NUMERIC:
        held = "pickled objects, which are never loaded" if dtype.hasobject else "text or records"
        raise InputError(f"{source.name} holds {held}. Save the bits alone, as numpy.uint8.")
    return shape, by_column, dtype


def _chunks(
    source: Source, dtype: np.dtype[Any], rows: int, width: int, columns: list[int]
) -> Iterator[Detections]:
    row_bytes = width * dtype.itemsize
    step = BLOCK_BYTES // row_bytes
    for row in range(0, rows, step):
        table = np.frombuffer(source.take(min(step, rows - row) * row_bytes), dtype)
        bits, *bases = (_bits(source.name, table[column::width], row) for column in columns)
        yield Detections(bits, bases[0] if bases else None)
    if source.read(1):
        raise InputError(f"{source.name} goes on after its array. Save one array to a file.")
