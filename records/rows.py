"""The rows of a table: a block at once where it is regular, else line by line."""

import csv
import functools
import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..kernels.bits import Bits
from ..protocol.errors import InputError
from .choice import Column
from .columns import label
from .lines import LONG_LINE, MARK, Block, decode

Codes = NDArray[np.uint8]
Offsets = NDArray[np.intp]
Parser = Callable[[str], int | None]

ROW_ONLY = re.compile(rb"""(?i)(?=.*\d)(?:[\d.,;|+\-e \t"]|true|false)*+""")

_MAX_SPELLINGS = 12
_MAX_CELL_BYTES = 32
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

    def read(self, block: Block) -> list[Bits]:
        if not block.data.endswith(b"\n") and block.data:
            raise InputError(
                f"{self.file}, line {block.line} is too long for a row of a table. "
                "Mend it, or give --format text if every value is key."
            )
        block = block.without_comments(ROW_ONLY, inline=False)
        return [*map(Bits.from_array, self._at_once(block.data) or self._by_line(block))]

    def _at_once(self, data: bytes) -> list[Codes] | None:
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
        values = []
        for column, parse, *_ in self.columns:
            cells = _parsed(codes, starts[column::width], ends[column::width], parse)
            if cells is None:
                return None
            values.append(cells)
        return values

    def _by_line(self, block: Block) -> list[Codes]:
        parsers = [functools.lru_cache(_MAX_SPELLINGS)(column.parse) for column in self.columns]
        values = [bytearray() for _ in self.columns]
        marked = re.compile(MARK)
        for number, line in enumerate(decode(block.data).split("\n"), block.line):
            cells = split(line, self.separator)
            if not any(cells):
                continue
            if marked.match(cells[0]):
                raise self._fault(number, "the row begins with a comment mark")
            if line.count('"') % 2 and re.search(rf'(^|[{self.separator}])"[^"]*$', line):
                raise self._fault(number, "a quoted cell runs past the end of the line")
            if len(cells) < self.least or filled(cells) > len(self.names):
                cause = f"the row has {len(cells)} cells where the others have {len(self.names)}"
                raise self._fault(number, cause)
            for role, column in enumerate(self.columns):
                value = parsers[role](cells[column.number])
                if value is None:
                    state = f"not {column.expected}" if cells[column.number] else "empty"
                    raise self._fault(number, f"the cell is {state}", column)
                values[role].append(value)
        return [np.frombuffer(cells, np.uint8) for cells in values]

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


def _parsed(codes: Codes, starts: Offsets, ends: Offsets, parse: Parser) -> Codes | None:
    """A column has few spellings: each is parsed once and then found everywhere."""
    lengths = ends - starts
    if lengths.max() > _MAX_CELL_BYTES:
        return None
    letters = [codes.take(starts + place, mode="clip") for place in range(lengths.max())]
    values = np.zeros(len(starts), np.uint8)
    unread = np.ones(len(starts), bool)
    for _ in range(_MAX_SPELLINGS):
        row = unread.argmax()
        spelling = codes[starts[row] : ends[row]].tobytes()
        value = parse(decode(spelling))
        if value is None:
            return None
        same = lengths == len(spelling)
        for place, letter in enumerate(spelling):
            same &= letters[place] == letter
        if value:
            values |= same
        unread &= ~same
        if not unread.any():
            return values
    return None
