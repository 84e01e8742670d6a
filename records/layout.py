"""Which kind of text a file is: bits, hex or a table."""

import re
from collections import Counter
from dataclasses import replace

from ..protocol.errors import InputError
from .base import Key, Reading
from .choice import STATES_REMEDY, TIME_TAGS
from .columns import Columns
from .companions import as_columns
from .documents import is_json, read_json
from .hexadecimal import looks_like_hex, read_hex
from .lines import Line, Text
from .meanings import speaks_of_laser
from .symbols import lies_sideways, sideways, text_symbols
from .table import Table, find_table, read_table
from .text import Spelling, body, read_text

# Rows of this many bits or more, with no header, are a key wrapped into lines.
_WRAPPED_WIDTH = 8
_SHORT_TUPLES = re.compile(r"(?:[\[(](?:\s*[01]\.?0*[\s,]+){1,6}[01]\.?0*[\])][\s,]*){2}")


def read_any_text(text: Text, reading: Reading, any_symbols: bool) -> Key | Columns:
    if reading.format == "hex":
        return read_hex(text)
    if reading.format == "text":
        stated = reading.states or reading.lost
        return (stated and text_symbols(text, reading)) or _plain(text, reading)
    if is_json(text):
        return read_json(text)
    if lies_sideways(text.sample):
        return sideways(text)
    if reading.format == "csv" or reading.has_columns:
        return read_table(text, find_table(text), reading)
    # Labels such as D and A are hex digits too, but few.
    labelled = any_symbols and len({*"".join(line.text for line in text.sample[-9:])}) < 12
    if not (labelled or reading.states) and looks_like_hex(text):
        return read_hex(text)
    lines = body(text)
    if not _is_list(lines or text.sample):
        table = find_table(text)
        if table and _has_columns(table, Spelling.of(lines)):
            return read_table(text, table, reading)
    if not reading.bits_alone and (found := text_symbols(text, reading, any_symbols)):
        return found
    _refuse_ambiguous(text.name, lines)
    return _plain(text, reading)


def _plain(text: Text, reading: Reading) -> Key | Columns:
    lines, key = body(text), read_text(text)
    notes = text.notes(lines[0].number if lines else 0)
    if reading.bits_alone or not speaks_of_laser(notes):
        return key
    return replace(as_columns(text.name, key), notes=notes)


def _is_list(lines: list[Line]) -> bool:
    if not (lines and re.match(r"\s*[\w.]*[\[({]", lines[0].text)):
        return False
    # A row of units closes its brackets, and the rows below it have none.
    closed = re.search(r"[\])]\s*$", lines[0].text) and len(lines) > 16
    return not closed or any(re.search(r"[\[\](){}]", line.text) for line in lines[1:])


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
            "Give the codes in the order H, V, D, A, as in --states 00,01,10,11; or those of the "
            "bits 0 and 1, as in --states 10,01."
        )
    if len(words) > 16 and all(word.isdecimal() and len(word) < 20 for word in words):
        numbers = [*map(int, words[:-1])]
        if numbers == sorted(numbers) and len(set(numbers)) > 16:
            raise InputError(f"{name} holds {TIME_TAGS}.")
    digits = Counter(re.findall(r"-?\d", re.sub(r"(?:int|float)\d+", "", "".join(words))))
    if 2 <= len(digits) <= 6 and min(digits.values()) > 4 and digits.keys() - {"0", "1"}:
        raise InputError(
            f"{name} holds other codes than 0 and 1. If they are states: {STATES_REMEDY}. Two "
            "codes are the bits 0 and 1, and --lost names the code of a lost pulse."
        )
    if _is_time_bins("".join(words)):
        raise InputError(
            f"{name} looks like time bins: no pair of its digits is 00. Give the codes of the bits "
            "0 and 1, as in --states 10,01, and that of a decoy, as in --lost 11."
        )
    counted = len(words) > 16 and re.fullmatch("1[01]{2,11}", lines[0].text.strip())
    if counted and all(len(word) == 1 for word in words[1:]):
        raise InputError(
            f"{name}, line {lines[0].number} may be a count of the bits below it. "
            "Remove it if so, or give --format text if it is key."
        )


def _is_time_bins(digits: str) -> bool:
    pairs = set(re.findall("..", digits))
    return len(digits) > 1000 and {"01", "10"} <= pairs <= {"01", "10", "11"}


def _unquoted(words: list[str]) -> str:
    return "".join(word.strip("\"'[]()") + " " for word in words)
