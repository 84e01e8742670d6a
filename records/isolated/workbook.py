"""Excel workbooks: which sheet holds a side's record, and that sheet as CSV."""

import csv
import io
import re
import zipfile
from types import ModuleType
from typing import IO, Any, BinaryIO

from ...protocol.errors import InputError
from ..base import EmptyInput, printable
from ..limits import Limits
from ..meanings import side_of

_LEAST_CELLS = 200  # a sheet with fewer that are filled holds notes
_CELL_BYTES = 32  # that the library takes for each cell of a sheet's rectangle, empty or not
_PIECE_BYTES = 1 << 20
_FILLED_CELL = re.compile(rb"""\sr=["']([A-Z]{1,3})(\d{1,7})["'][^>/]*>""")


def read(calamine: ModuleType, file: BinaryIO, limits: Limits, side: str | None) -> dict[str, Any]:
    """The sheet's text and name, the number of empty columns before it, and the notes beside it."""
    archive, cells = zipfile.ZipFile(file), 0
    for name in archive.namelist():
        with archive.open(name) as member:
            column, row = _far_corner(member)
        if name.startswith("xl/worksheets/"):
            cells += row * _column_number(column)
            if cells * _CELL_BYTES > limits.held_bytes:
                raise InputError(
                    f"{limits.file} has a sheet that reaches column {column} and row {row:,}, "
                    "which is too many cells. Delete those far from the table, or save it as CSV."
                )
    file.seek(0)
    book = calamine.CalamineWorkbook.from_filelike(file)
    sheets = [sheet for sheet in map(book.get_sheet_by_name, book.sheet_names) if sheet.height]
    if not sheets:
        raise EmptyInput.at(limits.file)
    small = {sheet.name: words for sheet in sheets if (words := _words_if_few(sheet)) is not None}
    chosen = _chosen(limits.file, sheets, set(small), side)
    small.pop(chosen.name, None)
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_plain, chosen.iter_rows()))
    return {
        "text": text.getvalue().encode(errors="replace"),
        "name": chosen.name if sheets[1:] else None,
        "empty_columns": chosen.start[1],
        "width": chosen.width,
        "height": chosen.height,
        "notes": small,
    }


def _chosen(file: str, sheets: list[Any], small: set[str], side: str | None) -> Any:
    """Any other sheet with data must be the other side's, since it may bear on secrecy."""
    full = [sheet for sheet in sheets if sheet.name not in small]
    own = [sheet for sheet in full or sheets if side and side_of(sheet.name) == side]
    candidates = full
    if own:
        candidates = [sheet for sheet in full if side_of(sheet.name) in (None, side)] or own[:1]
    if candidates[1:]:
        names = ", ".join(repr(printable(sheet.name)) for sheet in candidates[:8])
        raise InputError(
            f"{file} has several sheets with data: {names}. Keep one for both sides, or one named "
            "Alice and one named Bob, with all that belongs to a pulse in its row."
        )
    return (candidates or sheets)[0]


def _words_if_few(sheet: Any) -> list[str] | None:
    """The filled cells of a sheet of notes; None for one with data."""
    words: list[str] = []
    for row in sheet.iter_rows():
        words += (str(cell) for cell in row if cell != "")
        if len(words) >= _LEAST_CELLS:
            return None
    return words


def _far_corner(member: IO[bytes]) -> tuple[str, int]:
    """The last column and row with a filled cell. Reading to the end also tests the checksum."""
    columns, last_row, rest = {b"A"}, 0, b""
    while piece := member.read(_PIECE_BYTES):
        if found := _FILLED_CELL.findall(rest + piece):
            letters, rows = zip(*found, strict=True)
            columns.update(letters)
            last_row = max(last_row, *map(int, set(rows)))
        rest = piece[-200:]
    return max((letters.decode() for letters in columns), key=_column_number), last_row


def _column_number(letters: str) -> int:
    number = 0
    for letter in letters:
        number = 26 * number + ord(letter) - ord("A") + 1
    return number


def _plain(row: list[Any]) -> list[Any]:
    return [int(cell) if type(cell) is float and cell.is_integer() else cell for cell in row]
