"""The reader's view of a file that a worker has opened."""

import io
import math
import re
from dataclasses import replace
from typing import Any

import numpy as np

from .. import detect
from ..base import Key, Reading, printable
from ..columns import Columns, Values
from ..companions import as_columns
from ..containers import check_installed, of_arrays, refuse_unread
from ..layout import read_any_text
from ..limits import Limits
from ..lines import Text
from ..meanings import speaks_of_laser
from ..source import Source
from ..symbols import lies_sideways
from .messages import to_array
from .process import Worker

_FORMS = {detect.HDF5: ("hdf5", "HDF5 file"), detect.MATLAB: ("mat", "MATLAB file")}
_FETCHED_BYTES = 1 << 24  # a file with no more is fetched whole, which frees its worker


class _WorkersArray:
    """An array of which a part is fetched whenever it is indexed."""

    def __init__(self, worker: Worker, name: str, dtype: str, shape: list[int]) -> None:
        self._worker, self._name = worker, name
        self.dtype, self.shape = np.dtype(dtype), tuple(shape)
        self.ndim, self.size = len(shape), math.prod(shape)

    def __getitem__(self, place: tuple[Any, ...]) -> Values:
        place += (slice(None),) * (self.ndim - len(place))
        plain = [[at.start, at.stop] if isinstance(at, slice) else at for at in place]
        return to_array(self._worker.ask("part", self._name, plain))


def _worker(source: Source, kind: str) -> Worker:
    check_installed(detect.LIBRARIES[kind], source.name)
    worker = Worker(source.whole(), kind, Limits(source.name, source.stored_bytes))
    source.at_close(worker.close)
    return worker


def read_arrays(source: Source, kind: str) -> Columns:
    """An HDF5 or MATLAB file."""
    worker = _worker(source, kind)
    found = worker.open()
    arrays: dict[str, Any] = {
        name: _WorkersArray(worker, name, *layout) for name, layout in found["arrays"].items()
    }
    total_bytes = sum(array.size * array.dtype.itemsize for array in arrays.values())
    if total_bytes <= _FETCHED_BYTES and not found["fillers"]:
        arrays = {name: array[()] for name, array in arrays.items()}
        worker.release()
    table = of_arrays(source.name, *_FORMS[kind], arrays, fillers=found["fillers"])
    refuse_unread(table, found["unread_rows"], "cells or references, which are not followed")
    table.notes += found["notes"]
    return table


def read_workbook(source: Source, reading: Reading) -> Key | Columns:
    worker = _worker(source, detect.WORKBOOK)
    sheet = worker.open(reading.side)
    worker.release()

    def as_text(data: bytes) -> Text:
        return Text(Source(source.name, io.BytesIO(data)), "utf-8")

    text = as_text(sheet["text"])
    is_table = min(sheet["width"], sheet["height"]) > 1 and not lies_sideways(text.sample)
    if sheet["empty_columns"] and (is_table or _asks_for_column(reading, text)):
        text = as_text(_indented(sheet["text"], sheet["empty_columns"]))
    found = read_any_text(text, reading, any_symbols=False)

    notes = [note for name, words in sheet["notes"].items() for note in (name, *words)]
    if isinstance(found, Key) and speaks_of_laser(notes) and not reading.bits_alone:
        found = as_columns(source.name, found)
    if isinstance(found, Columns):
        found.notes += notes
    return replace(found, format="xlsx", form=f"{_described(sheet)}, as {found.form}")


def _asks_for_column(reading: Reading, text: Text) -> bool:
    return reading.has_columns and not lies_sideways(text.sample)


def _indented(text: bytes, empty_columns: int) -> bytes:
    """With the empty cells that begin each row, so that column 2 is B."""
    return re.sub(rb"(?m)^(?=.)", b"," * empty_columns, text)


def _described(sheet: dict[str, Any]) -> str:
    form = "Excel sheet"
    if sheet["name"] is not None:
        form += f" {printable(sheet['name'])!r}"
    if sheet["notes"]:
        form += f" (notes in {', '.join(repr(printable(name)) for name in sheet['notes'])})"
    return form
