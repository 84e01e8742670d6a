"""Named arrays as columns, whatever file holds them. Nothing in them is unpickled or run."""

import importlib.util
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from ..protocol.errors import InputError
from .base import EmptyInput, printable
from .columns import SAMPLE_ROWS, Column, Columns, Values, as_cell, parsed_array
from .labels import LOST
from .source import damaged

LEAST_ROWS = 16  # a shorter array holds settings
NEEDS_MEMORY = "or it unpacks to more than a file of its size may"
_STEP_ROWS, _STEP_BYTES = 1 << 20, 1 << 25
_MOST_COLUMNS, _MOST_COLUMNS_IN_ALL = 1024, 1 << 14
_MOST_SAMPLE_CELLS = 1 << 20
_MOST_CELL_BYTES = 1024  # a longer text is a note, and no label
_MOST_MISSING_CELLS = 1 << 24  # in a list of records whose fields differ


def check_installed(library: str, file: str) -> None:
    package = library.partition(".")[0]
    blocked = sys.modules.get(library, True) is None
    if blocked or importlib.util.find_spec(package) is None:
        raise InputError(
            f"{file} needs the library {package}. Install the extra that has it: "
            "pip install 'winnow-qkd[records]'."
        )


@contextmanager
def explained(file: str, kind: str) -> Iterator[None]:
    """The libraries raise errors of every type for a damaged file."""
    try:
        yield
    except InputError:
        raise
    except MemoryError:
        raise damaged(file, kind, NEEDS_MEMORY) from None
    except Exception as error:
        raise damaged(file, kind, type(error).__name__) from None


def never_written(file: str, name: str) -> InputError:
    return InputError(
        f"{file}: all or part of the array {printable(name)!r} was never written, and would be "
        "read as its fill value. Wait until the run is saved, or cut the array to the rows that "
        "were written (resize in h5py)."
    )


def refuse_unread(table: Columns, rows_by_name: Mapping[str, int], holds: str) -> None:
    """Refuse an array that cannot be examined and has a value for each pulse. Note the others."""
    for name, rows in rows_by_name.items():
        if rows in table.lengths:
            raise InputError(
                f"{table.file}: the array {printable(name)!r} has a value for each pulse, but "
                f"holds {holds}. Save it as a plain array of numbers or characters."
            )
        table.notes.append(name)


def without_fields(arrays: Mapping[str, Any]) -> dict[str, Any]:
    """Each field of an array of records becomes an array of its own."""
    plain: dict[str, Any] = {}
    for name, array in arrays.items():
        if fields := array.dtype.names:
            plain |= without_fields({f"{name} {field}".strip(): array[field] for field in fields})
        else:
            plain[name] = array
    return plain


class _Line:
    """One column of an array that may still lie on the disk."""

    def __init__(self, array: Any, index: int, filler: str | None) -> None:
        self._array, self._index, self.filler = array, index, filler
        self.length: int = max(array.shape)
        self.item_bytes: int = array.dtype.itemsize

    def __getitem__(self, rows: slice) -> Values:
        along = self._array.shape.index(self.length)
        place = [rows if axis == along else self._index for axis in range(self._array.ndim)]
        values: Values = np.asarray(self._array[tuple(place)])
        return values.astype("S") if values.dtype.hasobject else values


def of_arrays(
    file: str,
    format: str,
    form: str,
    arrays: Mapping[str, Any],
    least_rows: int = LEAST_ROWS,
    fillers: Mapping[str, str] | None = None,
) -> Columns:
    """Each array's longest axis runs along the pulses.

    `fillers` names the arrays that were not written in full, each with its fill value.
    """
    names, lines = [], []
    notes = [name for name, array in arrays.items() if array.dtype.names]
    for name, array in without_fields(arrays).items():
        if array.dtype.kind in "SU" and array.size == 1:
            text = as_cell(np.asarray(array[()]).item())
            notes.append(text[:200])
            if len(text) > 200:  # a symbol for each pulse
                array = np.array(["".join(text.split())]).view("U1")
        length = max(array.shape, default=0)
        width = array.size // max(length, 1)
        too_wide = width > _MOST_COLUMNS or array.dtype.itemsize > _MOST_CELL_BYTES
        if length < least_rows or array.ndim > 2 or too_wide:
            notes.append(name)
            continue
        for index in range(width):
            names.append(f"{name} {index + 1}" if width > 1 and name else name)
            lines.append(_Line(array, index, (fillers or {}).get(name)))
        if len(lines) > _MOST_COLUMNS_IN_ALL:
            raise InputError(
                f"{file} has more than {_MOST_COLUMNS_IN_ALL:,} columns. Save those of one run."
            )
    if not lines:
        raise EmptyInput.at(file, f" in an array of {LEAST_ROWS} values or more")

    def read(columns: list[Column]) -> Iterator[list[Values]]:
        chosen = [lines[column.number] for column in columns]
        if len({line.length for line in chosen}) > 1:
            raise InputError(f"{file}: the chosen arrays differ in length. Name those of one run.")
        for column, line in zip(columns, chosen, strict=True):
            if line.filler is None or column.optional:  # which is only examined
                continue
            # A row that was never written does no harm if it reads as a lost pulse.
            if not (column.parse and column.parse(line.filler) == LOST):
                raise never_written(file, names[column.number])
        row_bytes = max(1, sum(line.item_bytes for line in chosen))
        step = min(_STEP_ROWS, _STEP_BYTES // row_bytes)
        for start in range(0, chosen[0].length, step):
            with explained(file, form):
                parts = [line[start : start + step] for line in chosen]
            yield [
                parsed_array(file, names[column.number] or "the array", part, column, start)
                for column, part in zip(columns, parts, strict=True)
            ]

    rows = min(10 * SAMPLE_ROWS, max(SAMPLE_ROWS, _MOST_SAMPLE_CELLS // len(lines)))
    cells = [[sys.intern(as_cell(value)) for value in line[:rows]] for line in lines]
    return Columns(file, format, form, names, cells, read, [line.length for line in lines], notes)


def flattened(value: Any, name: str = "") -> Iterator[tuple[str, Values]]:
    """The arrays within structures, each under its path. A list of records becomes columns."""
    value = _from_pandas(value) if isinstance(value, dict) else value
    if isinstance(value, list) and {*map(type, value)} - {type(None)} == {dict}:
        rows = [item or {} for item in value]
        fields = [*dict.fromkeys(key for row in rows for key in row)][:_MOST_COLUMNS]
        if len(fields) * len(rows) > 8 * sum(map(len, rows)) + _MOST_MISSING_CELLS:
            raise MemoryError
        value = {key: [row.get(key) for row in rows] for key in fields}
    if isinstance(value, dict):
        for key, inner in value.items():
            if not str(key).startswith("__"):
                yield from flattened(inner, f"{name} {key}".strip())
        return
    try:
        array = np.asarray(value, object if isinstance(value, list) else None)
        if array.dtype.hasobject:
            array = _as_text(array) if array.ndim else np.asarray(str(value))
    except (ValueError, TypeError):
        array = np.zeros(0)
    yield name, array


def _as_text(objects: Values) -> Values:
    """No wider than is needed, and a long text among short ones does not widen them all."""
    parts = []
    for part in np.array_split(objects.ravel(), objects.size // 65_536 + 1):
        text = part.astype("U24")
        parts.append(text.astype(f"U{np.char.str_len(text).max(initial=1)}"))
    return np.concatenate(parts).reshape(objects.shape)


def _from_pandas(value: dict[Any, Any]) -> Any:
    """`to_json` keys a list by its row numbers, or gives the names apart from the rows."""
    if len(value) >= LEAST_ROWS and all(key == str(row) for row, key in enumerate(value)):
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
