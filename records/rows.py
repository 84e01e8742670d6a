"""The rows of a table: a block at once where it is regular, else line by line."""

import csv
import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..protocol.errors import InputError
from .columns import MANY, Column, Values, label
from .labels import bare
from .lines import LONG_LINE, MARK, Block, decode

Codes = NDArray[np.uint8]
Offsets = NDArray[np.intp]

ROW_ONLY = re.compile(rb"""(?i)(?=.*\d)(?:[\d.,;|+\-e \t"]|true|false)*+""")

_MAX_SPELLINGS = 64
_MAX_CELL_BYTES = 32
_MAX_DIGITS = 17
_NEWLINE, _SPACE, _QUOTE = b'\n "'


def split(line: str, separator: str) -> list[str]:
    if separator == " ":
        line = line.partition(" #")[0].replace("\t", " ").strip()
    if '"' in line and len(line) < LONG_LINE:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split(None if separator == " " else separator)
    return [cell.strip() for cell in cells] or [""]


def filled(cells: list[str]) -> int:
    """The number of cells up to the last that is not empty."""
    count = len(cells)
    while count and not cells[count - 1]:
        count -= 1
    return count


@dataclass(frozen=True)
class Rows:
    """Reads the `columns` of rows that have at least `least` cells."""

    file: str
    separator: str
    names: list[str]
    least: int
    columns: list[Column]
    keeps_empty: bool  # whether a row of empty cells is a lost pulse, and not just a gap

    def read(self, block: Block) -> list[Values]:
        if not block.data.endswith(b"\n") and block.data:
            raise InputError(
                f"{self.file}, line {block.line} is too long for a row of a table. "
                "Mend it, or give --format text if every value is key."
            )
        block = block.without_comments(ROW_ONLY, inline=False)
        return self._at_once(block.data) or self._by_line(block)

    def _at_once(self, data: bytes) -> list[Values] | None:
        """None if anything is unusual: `_by_line` then reads it, or says what is wrong."""
        codes = _squeezed(data, self.separator)
        line_ends = codes == _NEWLINE
        breaks = codes == ord(self.separator)
        if _QUOTE in data:
            quoted = np.logical_xor.accumulate(codes == _QUOTE)
            if (quoted & line_ends).any():
                return None
            breaks &= ~quoted
        ends = np.flatnonzero(breaks | line_ends)
        width = len(self.names)
        if not len(ends) or len(ends) != width * np.count_nonzero(line_ends):
            return None
        if not line_ends[ends[width - 1 :: width]].all():
            return None
        starts = np.concatenate(([0], ends[:-1] + 1))
        if np.isin(codes[starts[::width]], list(b"#%")).any():
            return None
        if not self.keeps_empty and np.any(ends[width - 1 :: width] - starts[::width] < width):
            return None
        values = []
        for column in self.columns:
            own = slice(column.number, None, width)
            cells, fault = parsed_cells(codes, starts[own], ends[own], column)
            if fault is not None:
                return None
            values.append(cells)
        return values

    def _by_line(self, block: Block) -> list[Values]:
        known: list[dict[str, int | None]] = [{} for _ in self.columns]
        values: list[list[int]] = [[] for _ in self.columns]
        marked = re.compile(MARK)
        for number, line in enumerate(decode(block.data).split("\n"), block.line):
            cells = split(line, self.separator)
            if not any(cells) and not (self.keeps_empty and len(cells) == len(self.names) > 1):
                continue
            if marked.match(cells[0]):
                raise self._fault(number, "the row begins with a comment mark")
            if line.count('"') % 2 and re.search(rf'(^|[{self.separator}])"[^"]*$', line):
                raise self._fault(number, "a quoted cell runs past the end of the line")
            if len(cells) < self.least or filled(cells) > len(self.names):
                cause = f"the row has {len(cells)} cells where the others have {len(self.names)}"
                raise self._fault(number, cause)
            for role, column in enumerate(self.columns):
                cell = cells[column.number] if column.number < len(cells) else ""
                if cell not in known[role]:
                    known[role][cell] = (column.parse or _number)(cell)
                if (value := known[role][cell]) is None and column.optional:
                    value = 0
                if value is None:
                    state = f"not {column.expected}" if cell else "empty"
                    raise self._fault(number, f"the cell is {state}", column)
                values[role].append(value)
        return [
            np.array(cells, np.uint8 if column.parse else np.int64)
            for column, cells in zip(self.columns, values, strict=True)
        ]

    def _fault(self, line: int, cause: str, column: Column | None = None) -> InputError:
        place = f"line {line}" + (f", column {label(self.names, column.number)}" if column else "")
        return InputError(f"{self.file}, {place}: {cause}. {(column or self.columns[0]).remedy}.")


def _squeezed(data: bytes, separator: str) -> Codes:
    """Without blank lines, and with single spaces between the cells if spaces separate them."""
    codes = np.frombuffer(data.replace(b"\t", b" ") if separator == " " else data, np.uint8)
    if separator == " ":
        codes = _without(codes, (codes == _SPACE) & np.roll(codes <= _SPACE, 1))
        codes = _without(codes, (codes == _SPACE) & np.roll(codes == _NEWLINE, -1))
    return _without(codes, (codes == _NEWLINE) & np.roll(codes == _NEWLINE, 1))


def _without(codes: Codes, unwanted: NDArray[np.bool_]) -> Codes:
    return codes[~unwanted] if unwanted.any() else codes


def parsed_cells(
    codes: Codes, starts: Offsets, ends: Offsets, column: Column
) -> tuple[Values, int | None]:
    """The values of the cells, and the index of one that is faulty, if any is."""
    parse, lengths = column.parse, ends - starts
    if column.optional:
        lengths = np.minimum(lengths, _MAX_CELL_BYTES)
    longest = int(lengths.max(initial=0))
    if longest > _MAX_CELL_BYTES:
        return lengths, int(lengths.argmax())
    if parse is None:
        values, fault = _numbers(codes, ends, lengths, longest)
        return values, None if column.optional else fault
    # A column has few spellings: each is parsed once and then found everywhere.
    letters = [codes.take(starts + place, mode="clip") for place in range(longest)]
    short, values = lengths.astype(np.uint8), np.zeros(len(starts), np.uint8)
    unread = np.ones(len(starts), bool)
    for _ in range(_MAX_SPELLINGS):
        if not unread.any():
            return values, None
        row = int(unread.argmax())
        spelling = codes[starts[row] : starts[row] + lengths[row]].tobytes()
        if (value := parse(decode(spelling))) is None:
            return values, row
        if value == MANY:
            values[unread] = MANY
            return values, None
        same = short == len(spelling)
        for place, letter in enumerate(spelling):
            same &= letters[place] == letter
        values |= same.view(np.uint8) * np.uint8(value)
        unread ^= same
    if not column.optional:
        return values, int(unread.argmax())
    for row in np.flatnonzero(unread).tolist():  # a few labels, spelled in many ways
        values[row] = parse(decode(codes[starts[row] : starts[row] + lengths[row]].tobytes())) or 0
    return values, None


def _numbers(
    codes: Codes, ends: Offsets, lengths: Offsets, longest: int
) -> tuple[Values, int | None]:
    values, faulty = np.zeros(len(ends), np.int64), (lengths == 0) | (lengths > _MAX_DIGITS)
    shortest = int(lengths.min(initial=longest))
    for place in range(longest, 0, -1):
        digits = codes.take(ends - place, mode="clip") - np.uint8(ord("0"))
        if place > shortest:
            digits *= lengths >= place
        faulty |= digits > 9
        values *= 10
        values += digits
    values[faulty] = 0
    return values, int(faulty.argmax()) if faulty.any() else None


def _number(cell: str) -> int | None:
    text = bare(cell)
    return int(text) if text.isascii() and text.isdecimal() and len(text) <= _MAX_DIGITS else None
