"""Which columns of a table are read, and as what."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from ..protocol.errors import InputError
from .base import Reading
from .columns import basis_of, bit_of, find_column, find_columns, label, labels, plain_name
from .meanings import Meaning, meaning_of, names_a_value, side_of

_NEVER_KEY = re.compile(r"^(index|idx|unnamed: 0)$")
_SELDOM_KEY = re.compile(r"flag|error")
_NEEDS = dict.fromkeys([Meaning.BASIS, Meaning.STATE, Meaning.MATCH], "bases")
_NEEDS[Meaning.INTENSITY] = "min_entropy"
_RENAME = "If the column means something else, rename it"


class Column(NamedTuple):
    """One that is read. `parse` gives None for a cell that is not as `expected`."""

    number: int
    parse: Callable[[str], int | None]
    expected: str
    remedy: str = (
        "Mend it or remove the row (on both sides, if it is a detection), or name another column "
        "with --column or --basis-column"
    )


@dataclass
class Choice:
    bits: Column
    bases: Column | None = None
    guards: list[Column] = field(default_factory=list)  # flags that must not set any row apart
    laser: str | None = None
    left_out: list[tuple[str, str]] = field(default_factory=list)


def choose(
    file: str, names: list[str], cells: list[list[str]], binary: list[int], reading: Reading
) -> Choice:
    """From each column's name and first cells. `binary` are the columns of 0 and 1."""
    meanings = [meaning_of(name, cells[i], i in binary) for i, name in enumerate(names)]
    bases = None
    if reading.basis_column is not None:
        bases = find_column(file, names, "--basis-column", reading.basis_column)
    if reading.column is None:
        bits = _only_candidate(file, names, [i for i in binary if i != bases and not meanings[i]])
    else:
        bits = find_columns(file, names, reading)[0]
    choice = Choice(Column(bits, bit_of, "a bit (0, 1, True or False)"))

    if reading.bits_alone:
        choice.left_out = [
            (f"column {label(names, i)} holds {found.value}", _NEEDS.get(found, "") * (i != bits))
            for i, found in enumerate(meanings)
            if found
        ]
        return choice
    if found := meanings[bits]:
        raise InputError(
            f"{file}: column {label(names, bits)} holds {found.value}, which are no secret. Give "
            f"--column the column of bits. {_RENAME}."
        )
    if bases is None:
        bases = _own_bases(file, names, meanings, bits)
    elif meanings[bases] is not Meaning.BASIS and (meanings[bases] or names_a_value(names[bases])):
        raise InputError(
            f"{file}: by its name, column {label(names, bases)} holds no bases, and bases are "
            f"made public. Check --basis-column. {_RENAME}."
        )
    if bases is not None:
        expected = "a basis (0 or 1, Z or X, + or x, HV or DA, R or D)"
        choice.bases = Column(bases, basis_of, expected)

    for column, found in enumerate(meanings):
        if found is Meaning.INTENSITY:
            choice.laser = f"the column {label(names, column)}"
        elif found is Meaning.STATE and bases is None:
            raise InputError(
                f"{file}: column {label(names, column)} holds {found.value}, and the key's length "
                "depends on the bases. Add a column of bases, and name it `basis`."
            )
        elif found in (Meaning.ARRIVED, Meaning.SPOILT) or (
            found is Meaning.MATCH and bases is None
        ):
            choice.guards.append(_guard(column, found))
    return choice


def _only_candidate(file: str, names: list[str], found: list[int]) -> int:
    found = [i for i in found if not _NEVER_KEY.search(plain_name(names[i]))]
    if any(names) and not names[0] and len(found) > 1 and found[0] == 0:
        del found[0]
    if len(found) == 1 and not _SELDOM_KEY.search(plain_name(names[found[0]])):
        return found[0]
    if len(found) > 1:
        cause = f"several columns that could be the key: {labels(names, found)}"
    else:
        cause = f"no column that is plainly the key among {labels(names, list(range(len(names))))}"
    raise InputError(
        f"{file} has {cause}. Name one with --column, and with --basis-column the bases if it "
        "has any. If every value is key, row by row, give --format text."
    )


def _own_bases(
    file: str, names: list[str], meanings: list[Meaning | None], bits: int
) -> int | None:
    found = [column for column, meaning in enumerate(meanings) if meaning is Meaning.BASIS]
    if len(found) > 1:
        side = side_of(names[bits])
        ours = [column for column in found if side and side_of(names[column]) == side]
        if len(ours) != 1:
            raise InputError(
                f"{file} has several columns of bases: {labels(names, found)}. Name this side's "
                "with --basis-column."
            )
        return ours[0]
    return found[0] if found else None


def _guard(column: int, meaning: Meaning) -> Column:
    wanted = int(meaning is not Meaning.SPOILT)
    words = {"yes": 1, "y": 1, "t": 1, "no": 0, "n": 0, "f": 0}

    def parse(cell: str) -> int | None:
        return 0 if words.get(cell.strip().lower(), bit_of(cell)) == wanted else None

    return Column(
        column,
        parse,
        f"{wanted}, and this column tells {meaning.value}, so the row holds no secret bit",
        f"Before any run, take such rows out of both sides' files. {_RENAME}",
    )
