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
from .base import MEMORY_BYTES, Key, Reading, too_large
from .columns import Columns
from .containers import of_arrays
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
            "Give one value per bit; numpy.unpackbits unpacks packed bytes. In a file, --states "
            "gives the codes of states, in the order H, V, D, A."
        )
    return Bits.from_array(ones)


def read_npy(source: Source, reading: Reading, any_symbols: bool) -> Key | Columns:
    shape, by_column, dtype = _header(source)
    count = math.prod(shape)
    source.expect(count * dtype.itemsize)
    form = f"NumPy array of {'records' if dtype.names else dtype.name}"
    if count == 0:
        return Key("npy", form, iter(()))
    first = np.frombuffer(
        source.head,
        dtype,
        min(count, 2000, (len(source.head) - source.position) // dtype.itemsize),
        source.position,
    )
    stated = reading.has_columns or reading.states or reading.lost or any_symbols
    lossy = (
        dtype.kind in "if" and np.count_nonzero(np.isnan(first) | (first == -1)) > 4 and 0 in first
    )
    if _is_flat(shape) and dtype.kind in _NUMERIC and not (stated or lossy):
        return Key("npy", form, _chunks(source, dtype, count))
    if len(shape) > 2 or sorted((1, *shape))[-2] > 1024:
        raise InputError(
            f"{source.name} holds an array of shape {shape} that cannot be read row by row. "
            "Save one row or column of it, or its ravel()."
        )
    if count * dtype.itemsize > MEMORY_BYTES:
        raise too_large(source.name)
    values = np.frombuffer(source.take(count * dtype.itemsize), dtype)
    array = values.reshape(shape, order="F" if by_column else "C")
    return of_arrays(source.name, "npy", form, {"": array}, least_rows=1)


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
    if dtype.hasobject or not dtype.itemsize:
        raise InputError(
            f"{source.name} holds pickled objects, which are never loaded. Save plain arrays."
        )
    return shape, by_column, dtype


def _chunks(source: Source, dtype: np.dtype[Any], rows: int) -> Iterator[Detections]:
    step = BLOCK_BYTES // dtype.itemsize
    for row in range(0, rows, step):
        values = np.frombuffer(source.take(min(step, rows - row) * dtype.itemsize), dtype)
        yield Detections(_bits(source.name, values, row))
    if source.read(1):
        raise InputError(f"{source.name} goes on after its array. Save one array to a file.")
