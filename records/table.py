"""The shape of a table, from its first lines: separator, header, and the columns to read."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

from ..protocol.errors import InputError
from . import labels
from .base import EmptyInput, Reading
from .columns import Column, Columns, Values, plain_name
from .labels import bit_of
from .lines import LONG_LINE, Text
from .meanings import names_a_value, side_of
from .rows import ROW_ONLY, Rows, filled, split
from .text import MISSING

# A comma can be decimal and a space can be padding, so they come after the others.
_SEPARATORS = {"\t": "TSV", ";": "CSV", "|": "table", ",": "CSV", " ": "table"}
_NUMBER = re.compile(r"(?i)[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?|true|false")
_DATA = re.compile(r"""(?i)["']?(\d+|[hvzx+]|hv|\|.[>\u27e9])["']?""")


@dataclass(frozen=True)
class Table:
    """`rows` are the sample's rows of data, and `headers` the lines above that could name them."""

    separator: str
    width: int
    first_line: int
    rows: list[list[str]]
    headers: list[list[str]]

    def cells(self, column: int) -> list[str]:
        return [row[column] for row in self.rows if column < len(row)]

    def bit_columns(self) -> list[int]:
        """A column with some faulty cells counts, so that a fault never changes the choice."""
        return [
            column
            for column in range(self.width)
            if 2 * sum(bit_of(cell) is not None for cell in self.cells(column)) >= len(self.rows)
            and not _counts_rows(self.cells(column))
        ]


def _counts_rows(cells: list[str]) -> bool:
    return len(cells) > 2 and any(
        cells == [str(start + row) for row in range(len(cells))] for start in (0, 1)
    )


def find_table(text: Text) -> Table | None:
    """None if no cell of the sample is a bit."""
    if any(len(line.text) >= LONG_LINE for line in text.sample):
        return None
    separator = _separator([line.text for line in text.sample])
    rows = [split(line.text, separator) for line in text.sample]
    with_bits = [row for row in rows if _has_bit(row)]
    if not with_bits:
        return None
    later = with_bits[len(with_bits) // 2 :]
    width = Counter(map(len, later)).most_common(1)[0][0]
    later = [row for row in later if len(row) == width]
    start = _first_row(rows, later)
    first_line = text.sample[start].number
    above = [line for line in sorted(text.comments + text.sample) if line.number < first_line]
    numbered = _counts_rows([row[0] for row in rows[start:]])
    headers = []
    for line in reversed(above):
        names = split(line.text, separator)
        if len(names) == 1:  # numpy.savetxt takes a header as it is, whatever the separator
            names = re.split(
                r"\s*[,;|\t]\s*" if re.search("[,;|\t]", line.text) else " +", line.text.strip()
            )
        if numbered and len(names) == width - 1:
            names = ["", *names]  # R and pandas leave the index without a name
        fits = len(names) == width or filled(names) == filled(later[0])
        if fits and sum(map(bool, names)) >= min(2, filled(later[0]) - 1):
            headers.append((names + [""] * width)[:width])
    return Table(separator, width, first_line, rows[start:], headers)


def _has_bit(row: list[str]) -> bool:
    """Or something else that a row of data has, and a header has not."""
    return any(bit_of(cell) is not None or _DATA.fullmatch(cell) for cell in row)


def _separator(lines: list[str]) -> str:
    def explained(separator: str) -> int:
        rows = ((line, split(line, separator)) for line in lines if separator in line)
        return sum(
            len(line)
            for line, row in rows
            if filled(row) > 1 and _has_bit(row) and not row[0].endswith((",", ";"))
        )

    sizes = {separator: explained(separator) for separator in _SEPARATORS}
    single = sum(bit_of(line.strip(" \t,;")) is not None for line in lines)
    best = max(sizes, key=sizes.__getitem__)
    if not sizes[best] or single > 2 * sum(best in line.strip() for line in lines):
        return ";" if lines and lines[-1].rstrip().endswith(";") else ","
    return next(separator for separator, size in sizes.items() if size > 0.6 * sizes[best])


def _first_row(rows: list[list[str]], later: list[list[str]]) -> int:
    """Where the data begin. A faulty first row is data too, to be reported and not skipped."""
    columns = list(zip(*later, strict=True))
    numeric = [
        index
        for index, cells in enumerate(columns)
        if 2 * sum(bool(_NUMBER.fullmatch(cell)) for cell in cells) > len(cells)
    ]

    def is_sound(row: list[str]) -> bool:
        return row in later or (
            bool(numeric)
            and len(row) >= max(filled(later[0]), numeric[-1] + 1)
            and all(_NUMBER.fullmatch(row[index]) for index in numeric)
        )

    def is_faulty(row: list[str]) -> bool:
        if row[1:] and row[1:] == [str(number) for number in range(len(row) - 1)]:
            return False  # pandas numbers the columns that have no name
        alike = [
            bool(_NUMBER.fullmatch(cell) or MISSING.fullmatch(cell) or (cell and cell in cells))
            for cell, cells in zip(row, columns, strict=False)
        ]
        return any(alike) if filled(row) >= filled(later[0]) else alike[0]

    start = next(index for index, row in enumerate(rows) if is_sound(row))
    while start and is_faulty(rows[start - 1]):
        start -= 1
    return start


def read_table(text: Text, table: Table | None, reading: Reading) -> Columns:
    if table is None:
        if not any(re.search(r"\b\d", line.text) for line in text.sample[-1:]):
            raise EmptyInput.at(text.name, " in rows below a header" * bool(text.sample))
        raise InputError(
            f"{text.name} has no column of single bits (0 and 1, or True and False). "
            "If it is not a table, leave out --column and --basis-column, or give --format text."
        )
    names = _names(table, reading)
    body = [line for line in text.sample if line.number >= table.first_line]
    first_line = text.first_line(body, ROW_ONLY)
    least = Counter(map(filled, table.rows)).most_common(1)[0][0]
    # Rows of empty cells are lost pulses only where they stand among the others again and again.
    empty = [number for number in text.empty_rows if body[0].number < number < body[-1].number]
    if keeps_empty := len(empty) > 5 or labels.BLANK in (reading.lost or ""):
        while first_line - 1 in text.empty_rows:
            first_line -= 1

    def read(columns: list[Column]) -> Iterator[list[Values]]:
        needed = max(least, *(column.number + 1 for column in columns if not column.optional))
        rows = Rows(text.name, table.separator, names, needed, columns, keeps_empty)
        return map(rows.read, text.blocks(first_line))

    cells = [table.cells(column) for column in range(table.width)]
    form, notes = text.describe(_SEPARATORS[table.separator]), text.notes(table.first_line)
    return Columns(
        text.name,
        "csv",
        form,
        names,
        cells,
        read,
        notes=[n for n in notes if split(n, table.separator) != names],
    )


def _names(table: Table, reading: Reading) -> list[str]:
    """The header: of several lines, that with the names asked for, else the most telling."""
    wanted = {plain_name(name) for name in (reading.column, reading.basis_column) if name}

    def merit(names: list[str]) -> tuple[int, int]:
        words = {plain_name(name) for name in names if re.match(r"[^\W\d]", name)}
        return len(wanted & words), len(words)

    headers = table.headers[1:] and _grouped(table.headers[1], table.headers[0])
    return headers or max(table.headers, key=merit, default=[""] * table.width)


def _grouped(groups: list[str], names: list[str]) -> list[str]:
    """Names that repeat, below a row that has each side's name over its first column."""
    words = [plain_name(name) for name in names if name]
    if len({*words}) == len(words) or not {"alice", "bob"} <= {*map(side_of, groups)}:
        return []
    if any(map(side_of, names)) or not any(map(names_a_value, names)):
        return []
    spread = [next(filter(None, groups[column::-1]), "") for column in range(len(groups))]
    return [f"{group} {name}".strip() for group, name in zip(spread, names, strict=True)]
