"""Which column of a table the user means, and what its cells stand for."""

import re

from ..protocol.errors import InputError
from .base import Reading, printable

_BIT = re.compile(r"([01])(?:\.0*|,0+)?(?:e[+-]?0+)?")
_WORDS = {"false": 0, "true": 1}

# Fixed, never learnt from the file: both sides must give a label the same number.
BASES = {
    **dict.fromkeys(["z", "+", "hv", "h/v", "r", "rect", "rectilinear", "computational"], 0),
    **dict.fromkeys(["x", "\u00d7", "da", "d/a", "ad", "a/d", "d", "diag", "diagonal"], 1),
    "hadamard": 1,
}


def bare(cell: str) -> str:
    return cell.partition(" #")[0].strip().strip("\"'").strip().lower()


def bit_of(cell: str) -> int | None:
    cell = bare(cell)
    number = _BIT.fullmatch(cell)
    return int(number[1]) if number else _WORDS.get(cell)


def basis_of(cell: str) -> int | None:
    return BASES.get(bare(cell), bit_of(cell))


def plain_name(name: str) -> str:
    """Letter case, and spaces for underscores, make no difference to a column's name."""
    return re.sub(r"[\s_]+", " ", name.casefold()).strip()


def label(names: list[str], column: int) -> str:
    name = printable(names[column][:40])
    return f"{column + 1} ({name})" if name else str(column + 1)


def labels(names: list[str], columns: list[int]) -> str:
    listed = ", ".join(label(names, column) for column in columns[:12])
    return listed + (f" and {len(columns) - 12} more" if len(columns) > 12 else "")


def find_column(file: str, names: list[str], option: str, wanted: str) -> int:
    if re.fullmatch("[0-9]{1,9}", wanted.strip()) and 1 <= int(wanted) <= len(names):
        return int(wanted) - 1
    found = [i for i, name in enumerate(names) if name and plain_name(name) == plain_name(wanted)]
    if len(found) == 1:
        return found[0]
    raise InputError(
        f"{file} has {'more than one' if found else 'no'} column {wanted!r}. Give {option} one of "
        f"these, by number{' or name' if any(names) else ''}: "
        f"{labels(names, found or list(range(len(names))))}."
    )


def find_columns(file: str, names: list[str], reading: Reading) -> list[int]:
    """The column of bits and, if one is named, that of bases, counted from 0."""
    options = {"--column": reading.column, "--basis-column": reading.basis_column}
    columns = [
        find_column(file, names, option, wanted)
        for option, wanted in options.items()
        if wanted is not None
    ]
    if len(set(columns)) < len(columns):
        raise InputError(
            f"{file}: --column and --basis-column are the same column. Bases are made public, "
            "so name two different ones."
        )
    return columns
