"""Named columns, whatever file they come from."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..protocol.detections import Detections
from ..protocol.errors import InputError
from .base import printable
from .labels import Parser

Values = NDArray[Any]
SAMPLE_ROWS = 200
MANY = 254  # from the parser of an optional column, once it no longer tells labels apart
ANY_LENGTH = -1  # of a column from another file
Rows = TypeVar("Rows", Values, Detections)


class Column(NamedTuple):
    """One that is read. `parse` is None for whole numbers. A cell must be as `expected`."""

    number: int
    parse: Parser | None
    expected: str
    remedy: str = "Mend it, or name another column with --column or --basis-column"
    optional: bool = False  # whether any cell will do, or none


@dataclass
class Columns:
    """`cells` has each column's first ones. `read` gives the chosen ones, some rows at a time."""

    file: str
    format: str
    form: str
    names: list[str]
    cells: list[list[str]]
    read: Callable[[list[Column]], Iterator[list[Values]]]
    lengths: Sequence[int] = ()  # of each column, if they may differ
    notes: list[str] = field(default_factory=list)  # titles, comments and the names of scalars


def in_step(file: str, streams: Sequence[Iterator[list[Rows]]]) -> Iterator[list[Rows]]:
    """Columns from several sources, side by side."""
    held: list[list[Rows]] = [[] for _ in streams]
    while True:
        for index, stream in enumerate(streams):
            if not (held[index] and len(held[index][0])):
                held[index] = next((part for part in stream if len(part[0])), [])
        if not all(held):
            break
        rows = min(len(part[0]) for part in held)
        yield [values[:rows] for part in held for values in part]
        held = [[values[rows:] for values in part] for part in held]
    if any(held):
        raise InputError(
            f"{file}: the bits and what goes with them differ in length. Give one run."
        )


def parsed_array(file: str, name: str, values: Values, column: Column, first: int) -> Values:
    """Each different value is parsed once."""
    if column.parse is None and column.optional:
        return _whole_or_zero(values)
    if column.parse is None:
        if values.dtype.kind == "U" and np.all(
            np.char.isdecimal(values) & (np.char.str_len(values) < 18)
        ):
            values = values.astype(np.int64)
        if values.dtype.kind not in "iuf" or not np.all((values % 1 == 0) & (values >= 0)):
            raise InputError(f"{file}: {name} does not hold {column.expected} throughout.")
        return values.astype(np.int64)
    result: Values
    if values.dtype.itemsize == 1 and values.dtype.kind in "biu":
        data, highest = values.tobytes(), int(values.view(np.uint8).max(initial=0))
        different = np.arange(highest + 1, dtype=np.uint8).view(values.dtype)
        table = bytes(
            _code(column.parse, value) if byte in data else 255
            for byte, value in enumerate(different)
        )
        result = np.frombuffer(bytearray(data).translate(table.ljust(256)), np.uint8)
    else:
        different, places = np.unique(values, return_inverse=True)
        codes = np.full(len(different), MANY if column.optional else 255, np.uint8)
        for place, value in enumerate(different if column.optional else different[:256]):
            codes[place] = _code(column.parse, value)
            if codes[place] == MANY:
                break
        result = codes[places]
    if result.max(initial=0) == 255:
        raise InputError(
            f"{file}: in {name}, the value at index {first + int(result.argmax()):,} is not "
            f"{column.expected}. {column.remedy}."
        )
    return result


def _whole_or_zero(values: Values) -> Values:
    if values.dtype.kind in "SU":
        text = values.astype("U") if values.dtype.kind == "U" else np.char.decode(values, "latin-1")
        is_whole = (np.char.strip(text, "0123456789") == "") & (np.char.str_len(text) < 18)
        return np.where(is_whole & (text != ""), text, "0").astype(np.int64)
    if values.dtype.kind not in "iuf":
        return np.zeros(len(values), np.int64)
    return np.where((values >= 0) & (values < 10.0**17), values, 0).astype(np.int64)


def _code(parse: Parser, value: object) -> int:
    return 255 if (code := parse(as_cell(value))) is None else code


def as_cell(value: object) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def plain_name(name: str) -> str:
    """Letter case, and spaces for underscores, make no difference to a column's name."""
    return re.sub(r"[\s_]+", " ", name.casefold()).strip()


def label(names: list[str], column: int) -> str:
    name = printable(names[column][:40])
    return f"{column + 1} ({name})" if name else str(column + 1)


def listed(names: list[str], columns: Sequence[int]) -> str:
    shown = ", ".join(label(names, column) for column in columns[:12])
    return shown + (f" and {len(columns) - 12} more" if len(columns) > 12 else "")


def has_column(names: list[str], wanted: str) -> bool:
    return bool(_columns_called(names, wanted))


def _columns_called(names: list[str], wanted: str) -> list[int]:
    if re.fullmatch("[0-9]{1,9}", wanted.strip()) and 1 <= int(wanted) <= len(names):
        return [int(wanted) - 1]
    return [i for i, name in enumerate(names) if name and plain_name(name) == plain_name(wanted)]


def find_column(file: str, names: list[str], option: str, wanted: str) -> int:
    found = _columns_called(names, wanted)
    if len(found) == 1:
        return found[0]
    raise InputError(
        f"{file} has {'more than one' if found else 'no'} column {wanted!r}. Give {option} one of "
        f"these, by number{' or name' if any(names) else ''}: "
        f"{listed(names, found or range(len(names)))}."
    )
