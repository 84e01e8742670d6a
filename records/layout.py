"""Which kind of text a file is: bits, hex or a table."""

import re

from ..protocol.errors import InputError
from .base import Key, Reading
from .hexadecimal import looks_like_hex, read_hex
from .lines import Line, Text
from .table import Table, find_table, read_table
from .text import Spelling, body, read_text

# Rows of this many bits or more, with no header, are a key wrapped into lines.
_WRAPPED_WIDTH = 8
_SHORT_TUPLES = re.compile(r"(?:[\[(](?:\s*[01]\.?0*[\s,]+){1,6}[01]\.?0*[\])][\s,]*){2}")


def read_any_text(text: Text, reading: Reading) -> Key:
    if reading.format == "text":
        return read_text(text)
    if reading.format == "csv" or reading.has_columns:
        return read_table(text, find_table(text), reading)
    if reading.format == "hex" or looks_like_hex(text):
        return read_hex(text)
    lines = body(text)
    if not _is_list(lines):
        table = find_table(text)
        if table and _has_columns(table, Spelling.of(lines)):
            return read_table(text, table, reading)
    _refuse_ambiguous(text.name, lines)
    return read_text(text)


def _is_list(lines: list[Line]) -> bool:
    return bool(lines and re.match(r"\s*[\w.]*[\[({]", lines[0].text))


def _has_columns(table: Table, spelling: Spelling) -> bool:
    used = [column for column in range(table.width) if any(table.cells(column))]
    if len(used) < 2 or (spelling.point == "," and table.separator == ","):
        return False
    regular = [row for row in table.rows if len(used) <= len(row) <= table.width]
    if _size(regular) < 0.6 * _size(table.rows):
        return False
    if table.headers or len(regular) < 2:
        return bool(table.headers)
    return len(used) < _WRAPPED_WIDTH or len(table.bit_columns()) < len(used)


def _size(rows: list[list[str]]) -> int:
    return sum(len(cell) for row in rows for cell in row)


def _refuse_ambiguous(name: str, lines: list[Line]) -> None:
    if _SHORT_TUPLES.search("".join(line.text for line in lines)):
        raise InputError(
            f"{name} holds a list of short rows, which may be bits with their bases. Save it as "
            "CSV and name a --column, or give --format text if every value is key."
        )
    words = [word for line in lines for word in re.findall(r"[^\s,;]+", line.text)]
    if len(words) > 16 and re.fullmatch(r"(?:[01]{2} )+|(?:[01]{3} )+", _unquoted(words[1:-1])):
        raise InputError(
            f"{name} holds groups of {len(_unquoted(words[1:2])) - 1} digits, which look like "
            "states or time bins: one digit may be a basis, which is public, or mirror another. "
            "Save a table with a column `bit`, and a column `basis` if there are bases."
        )
    counted = len(words) > 16 and re.fullmatch("1[01]{2,11}", lines[0].text.strip())
    if counted and all(len(word) == 1 for word in words[1:]):
        raise InputError(
            f"{name}, line {lines[0].number} may be a count of the bits below it. "
            "Remove it if so, or give --format text if it is key."
        )


def _unquoted(words: list[str]) -> str:
    return "".join(word.strip("\"'[]()") + " " for word in words)
