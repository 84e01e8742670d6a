"""Files of named arrays: NumPy's, MATLAB's and HDF5. Nothing in them is unpickled or run."""

import importlib
import io
import math
import struct
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from types import ModuleType
from typing import Any, BinaryIO

import numpy as np

from ..protocol.errors import InputError
from .base import MEMORY_BYTES, STREAM_BYTES, EmptyInput, too_large
from .columns import SAMPLE_ROWS, Column, Columns, Values, as_cell, parsed_array
from .source import Source

_STEP_ROWS = 1 << 20
_MOST_COLUMNS = 1024
_LEAST_ROWS = 16  # a shorter array holds settings
_MAT_COMPRESSED = 15


def library(name: str, file: str) -> ModuleType:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise InputError(
            f"{file} needs the library {name.partition('.')[0]}. Install the extra that has it: "
            "pip install 'winnow-qkd[records]'."
        ) from None


@contextmanager
def explained(file: str, kind: str) -> Iterator[None]:
    """The libraries raise errors of every type for a damaged file."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"{file} begins as {kind} does, but is damaged or cut short "
            f"({type(error).__name__}). Wait until it is fully written, or save it again."
        ) from None


class _Line:
    """One column of an array that may still lie on the disk."""

    def __init__(self, array: Any, axis: int, index: int) -> None:
        self._array, self._axis, self._index = array, axis, index
        self.length: int = array.shape[axis]

    def __getitem__(self, rows: slice) -> Values:
        place = [rows if axis == self._axis else self._index for axis in range(self._array.ndim)]
        values: Values = np.asarray(self._array[tuple(place)])
        return values.astype("S") if values.dtype.hasobject else values


def of_arrays(
    file: str, format: str, form: str, arrays: Mapping[str, Any], least_rows: int = _LEAST_ROWS
) -> Columns:
    """Each array's longest axis runs along the pulses."""
    lines, notes = [], []
    for name, array in arrays.items():
        if array.dtype.names:
            notes += [name]
            inner = {f"{name} {field}".strip(): array[field] for field in array.dtype.names}
        else:
            inner = {name: array}
        for name, array in inner.items():
            if (
                array.dtype.kind in "SU" and array.size == 1
            ):  # a string, with a symbol for each pulse
                text = as_cell(np.asarray(array[()]).item())
                array = np.array(list("".join(text.split()))) if len(text) > 200 else array
                notes.append(text[:200])
            length = max(array.shape, default=0)
            width = array.size // max(length, 1)
            if length < least_rows or array.ndim > 2 or width > _MOST_COLUMNS:
                notes.append(name)
                continue
            for index in range(width):
                line = _Line(array, array.shape.index(length), index)
                lines.append((f"{name} {index + 1}" if width > 1 and name else name, line))
    if not lines:
        raise EmptyInput.at(file, f" in an array of {_LEAST_ROWS} values or more")
    names, every = [name for name, _ in lines], [line for _, line in lines]

    def read(columns: list[Column]) -> Iterator[list[Values]]:
        if len({every[column.number].length for column in columns}) > 1:
            raise InputError(f"{file}: the chosen arrays differ in length. Name those of one run.")
        for start in range(0, every[columns[0].number].length, _STEP_ROWS):
            with explained(file, form):
                parts = [every[column.number][start : start + _STEP_ROWS] for column in columns]
            yield [
                parsed_array(file, names[column.number] or "the array", part, column, start)
                for column, part in zip(columns, parts, strict=True)
            ]

    cells = [[as_cell(value) for value in line[: 10 * SAMPLE_ROWS]] for line in every]
    return Columns(file, format, form, names, cells, read, [line.length for line in every], notes)


def open_zip(source: Source) -> zipfile.ZipFile:
    with explained(source.name, "a zip archive"):
        archive = zipfile.ZipFile(source.whole())
        if sum(member.file_size for member in archive.infolist()) > MEMORY_BYTES:
            raise too_large(source.name)
        return archive


def read_npz(file: str, archive: zipfile.ZipFile) -> Columns:
    with explained(file, "a NumPy archive"):
        names = [name for name in archive.namelist() if name.endswith(".npy")]
        arrays = {name.removesuffix(".npy"): _array(archive.read(name)) for name in names}
        return of_arrays(
            file,
            "npz",
            "NumPy archive",
            {k: v for k, v in arrays.items() if v is not None} or _pickled(file),
        )


def _array(data: bytes) -> Values | None:
    """None for pickled objects."""
    stream = io.BytesIO(data)
    version = np.lib.format.read_magic(stream)
    read = (
        np.lib.format.read_array_header_1_0
        if version == (1, 0)
        else np.lib.format.read_array_header_2_0
    )
    shape, by_column, dtype = read(stream)
    if dtype.hasobject:
        return None
    values = np.frombuffer(data, dtype, math.prod(shape), stream.tell())
    return values.reshape(shape, order="F" if by_column else "C")


def _pickled(file: str) -> dict[str, Any]:
    raise InputError(
        f"{file} holds only pickled objects, which are never loaded. Save plain arrays."
    )


def read_mat(source: Source) -> Columns:
    file = source.whole()
    with explained(source.name, "a MATLAB file"):
        if _unpacked_bytes(file) > MEMORY_BYTES:
            raise too_large(source.name)
        found = library("scipy.io", source.name).loadmat(file, simplify_cells=True)
        return of_arrays(source.name, "mat", "MATLAB file", dict(flattened(found)))


def _unpacked_bytes(file: BinaryIO) -> int:
    """As the start of each variable states it."""
    file.seek(126)
    tag, total = struct.Struct("<II" if file.read(2) == b"IM" else ">II"), 0
    while len(head := file.read(tag.size)) == tag.size:
        (kind, size), start = tag.unpack(head), file.tell()
        if kind == _MAT_COMPRESSED:
            total += tag.unpack(zlib.decompressobj().decompress(file.read(4096), tag.size))[1]
        else:
            total += size
        file.seek(start + size)
    file.seek(0)
    return total


def flattened(value: Any, name: str = "") -> Iterator[tuple[str, Values]]:
    """The arrays within structures, each under its path. A list of records becomes columns."""
    value = _from_pandas(value) if isinstance(value, dict) else value
    if isinstance(value, list) and {*map(type, value)} - {type(None)} == {dict}:
        rows = [item or {} for item in value]
        fields = dict.fromkeys(key for row in rows for key in row)
        value = {key: [row.get(key) for row in rows] for key in [*fields][:_MOST_COLUMNS]}
    if isinstance(value, dict):
        for key, inner in value.items():
            if not str(key).startswith("__"):
                yield from flattened(inner, f"{name} {key}".strip())
        return
    try:
        array = np.asarray(value, object if isinstance(value, list) else None)
        if array.dtype.hasobject:  # a long text among short ones must not widen them all
            array = array.astype("U24") if array.ndim else np.asarray(str(value))
    except (ValueError, TypeError):
        array = np.zeros(0)
    yield name, array


def _from_pandas(value: dict[Any, Any]) -> Any:
    """`to_json` keys a list by its row numbers, or gives the names apart from the rows."""
    if len(value) >= _LEAST_ROWS and all(key == str(row) for row, key in enumerate(value)):
        return [*value.values()]
    names, rows = value.get("columns"), value.get("data")
    if not (isinstance(names, list) and isinstance(rows, list) and rows):
        return value
    if len({*map(str, names)}) < len(names) or any(
        not isinstance(row, list) or len(row) != len(names) for row in rows
    ):
        return value
    rest = {key: inner for key, inner in value.items() if key not in ("columns", "data", "index")}
    return rest | {str(name): [row[place] for row in rows] for place, name in enumerate(names)}


def read_hdf5(source: Source) -> Columns:
    h5py, arrays, notes = library("h5py", source.name), {}, []

    def visit(name: str, item: Any) -> None:
        notes.extend(item.attrs)
        if not isinstance(item, h5py.Dataset) or name.startswith("#") or not item.shape:
            return notes.append(name)
        chunk_bytes = math.prod(item.chunks or [1]) * item.dtype.itemsize
        whole = item.dtype.names or item.attrs.get("MATLAB_class") == b"char" or item.size == 1
        if item.nbytes > (MEMORY_BYTES if whole else STREAM_BYTES) or chunk_bytes > MEMORY_BYTES:
            raise too_large(source.name)
        if item.external or item.is_virtual:
            raise InputError(f"{source.name} keeps {name!r} in other files. Save it in one.")
        if item.attrs.get("MATLAB_class") == b"char":
            item = item[()].astype("<u4").view("<U1")
        if not h5py.check_ref_dtype(item.dtype):
            arrays[name] = item[()] if whole else item

    with explained(source.name, "an HDF5 file"):
        file = h5py.File(source.whole(), "r")
        notes.extend(file.attrs)
        file.visititems(visit)
        table = of_arrays(source.name, "hdf5", "HDF5 file", arrays)
    table.notes += notes
    return table
