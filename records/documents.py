"""JSON, JSON lines and Excel workbooks."""

import csv
import io
import itertools
import json
import re
import zipfile
from collections.abc import Iterator
from typing import Any

from ..protocol.errors import InputError
from .base import JSON_BYTES, EmptyInput, Reading, too_large
from .columns import SAMPLE_ROWS, Column, Columns, Values, parsed_array
from .containers import explained, flattened, library, of_arrays
from .lines import Text, decode
from .meanings import meaning_of, names_a_value, side_of
from .source import Source

_LINES_AT_ONCE = 1 << 15
_MOST_CELLS = 1 << 26  # of a sheet, empty ones included
_LEAST_CELLS = 200  # a smaller sheet holds notes


def is_json(text: Text) -> bool:
    start = "".join(line.text[:50] for line in text.sample[:3])
    return bool(re.match(r'\s*(\[\s*)?\{\s*"[^"]*"\s*:', start))


def read_json(text: Text) -> Columns:
    with explained(text.name, "JSON"):
        if len(text.sample) > 1 and all(
            re.fullmatch(r"\{.*\}\s*", line.text) for line in text.sample[:2]
        ):
            return _json_lines(text)
        whole = bytearray()
        for block in text.blocks(text.sample[0].number):
            whole += block.data
            if len(whole) > JSON_BYTES:
                raise too_large(text.name, JSON_BYTES)
        arrays = dict(flattened(json.loads(decode(bytes(whole)))))
        return of_arrays(text.name, "json", text.describe("JSON"), arrays)


def _json_lines(text: Text) -> Columns:
    def as_columns(lines: list[str]) -> dict[str, Values]:
        with explained(text.name, "JSON lines"):
            return dict(flattened(json.loads(f"[{','.join(lines)}]")))

    lines = [line.text for line in text.sample[:-1]]
    titles = int(len(lines) > 2 and _is_title(as_columns(lines[:1]), as_columns(lines[1:])))
    first = as_columns(lines[titles:])
    names = [name for name, values in first.items() if values.ndim == 1]

    def read(columns: list[Column]) -> Iterator[list[Values]]:
        count = 0
        for block in text.blocks(text.sample[titles].number):
            data = block.without_comments(re.compile(b"(?!)"), inline=False).data
            lines = iter(filter(str.strip, decode(data).split("\n")))
            while some := list(itertools.islice(lines, _LINES_AT_ONCE)):
                found = as_columns(some)
                missing = next(flattened([None] * len(some)))[1]
                yield [
                    parsed_array(text.name, name, found.get(name, missing), column, count)
                    for column in columns
                    for name in [names[column.number]]
                ]
                count += len(some)

    cells = [first[name][:SAMPLE_ROWS].tolist() for name in names]
    form = text.describe("JSON lines", titles)
    return Columns(text.name, "json", form, names, cells, read, notes=lines[:titles])


def _is_title(first: dict[str, Values], later: dict[str, Values]) -> bool:
    """Whether the first line has fields of its own, and none of those that describe a pulse."""
    return bool(first.keys() - later.keys()) and not any(
        names_a_value(name) or side_of(name) or meaning_of(name, [*map(str, later[name])])
        for name in first.keys() & later.keys()
    )


def sheet_as_text(source: Source, archive: zipfile.ZipFile, reading: Reading) -> Source:
    """The sheet with this side's data, as CSV."""
    calamine = library("python_calamine", source.name)
    with explained(source.name, "an Excel workbook"):
        for name in archive.namelist():
            if name.startswith("xl/worksheets/") and _cells(archive.read(name)) > _MOST_CELLS:
                raise InputError(
                    f"{source.name} has a sheet of over {_MOST_CELLS:,} cells: save CSV."
                )
        file = source.whole()
        book = calamine.CalamineWorkbook.from_filelike(file)
        sheets = [book.get_sheet_by_name(name) for name in book.sheet_names]
        full = [sheet for sheet in sheets if sheet.height * sheet.width >= _LEAST_CELLS]
        own = [sheet for sheet in full if reading.side and side_of(sheet.name) == reading.side]
        chosen = own or full or [sheet for sheet in sheets if sheet.height][:1]
        if not chosen:
            raise EmptyInput.at(source.name)
        if chosen[1:]:
            raise InputError(
                f"{source.name} has several sheets with data. Keep one, or name them Alice and Bob."
            )
        text = io.StringIO()
        csv.writer(text).writerows(map(_plain, chosen[0].iter_rows()))
    return Source(source.name, io.BytesIO(text.getvalue().encode()))


def _cells(sheet: bytes) -> int:
    """The reader lays out the whole rectangle, so one far cell could fill the memory."""
    letters = max(map(len, set(re.findall(rb"""r=["']([A-Z]{2,})\d""", sheet))), default=1)
    digits = next((n for n in (7, 6, 5, 4) if re.search(rb"""r=["'][A-Z]+\d{%d}""" % n, sheet)), 3)
    return int(min(27**letters, 1 << 14) * min(10**digits, 1 << 20))


def _plain(row: list[Any]) -> list[Any]:
    return [int(cell) if type(cell) is float and cell.is_integer() else cell for cell in row]
