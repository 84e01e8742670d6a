"""What a cell stands for: a bit, a basis, a state, an intensity or a flag. None is guessed."""

import re
from collections.abc import Callable, Collection, Iterable, Sequence
from decimal import Decimal

Parser = Callable[[str], int | None]  # None for a cell that it does not know

# A state is 2 * basis + bit, and these two stand beside the four.
LOST, DOUBLE = 4, 5
BLANK = "blank"  # how --lost names an empty cell or line

_BIT = re.compile(r"([01])(?:\.0*|,0+)?(?:e[+-]?0+)?")
_WHOLE = re.compile(r"([+-]?\d+)[.,]0*")
_SCIENTIFIC = re.compile(r"-?\d\.\d{1,20}e\+[01]\d")  # from numpy.savetxt
_FLAGS = {"false": 0, "true": 1, "no": 0, "yes": 1, "n": 0, "y": 1, "f": 0, "t": 1}
LOST_MARKS = {"", *"x-?_.*", "-1", "--", "nan", "na", "n/a", "#n/a", "none", "null", "nil"}
LOST_WORDS = {"lost", "loss", "miss", "missed", "no click", "noclick", "no_click", "no-click"}
LOST_WORDS |= {"missing", "no detection", "no_detection", "not detected", "undetected"}
LOST_MARKS |= LOST_WORDS | {"<na>", *"\u2013\u2014\u2205"}
DOUBLE_WORDS = {"double", "double click", "double_click", "double-click", "multi"}
DOUBLE_WORDS |= {"doubleclick", "dbl", "multi click", "multi_click", "multi-click", "multiclick"}
DOUBLE_MARKS = DOUBLE_WORDS | {"both", "dc"}

# Fixed, never learnt from the file: both sides must give a label the same number.
BASES = {
    **dict.fromkeys(["z", "+", "hv", "h/v", "r", "rect", "rectilinear", "computational"], 0),
    **dict.fromkeys(["x", "\u00d7", "da", "d/a", "ad", "a/d", "d", "diag", "diagonal"], 1),
    "hadamard": 1,
}
OTHER_BASES = ("h", "y", "rl", "r/l", "lr", "l/r", "c", "circ", "circular", "pm", "+-", "+/-")
_FIRST_STATES = [("h", "v"), ("0", "1"), ("z0", "z1"), ("0", "90"), ("horizontal", "vertical")]
_FIRST_STATES += [("z+", "z-"), ("early", "late"), ("\u2194", "\u2195"), ("\u2192", "\u2191")]
_SECOND_STATES = [("d", "a"), ("+", "-"), ("p", "m"), ("r", "l"), ("x0", "x1"), ("x+", "x-")]
_SECOND_STATES += [("45", "135"), ("45", "-45"), ("+45", "-45"), ("plus", "minus"), ("d", "ad")]
_SECOND_STATES += [("diagonal", "antidiagonal"), ("diagonal", "anti-diagonal")]
_SECOND_STATES += [("\u2197", "\u2198"), ("\u2197", "\u2196"), ("\u2922", "\u2921")]


def bare(cell: str) -> str:
    """Without quotes, a comment, letter case, a ket's brackets or the zeros of a float."""
    text = cell.partition(" #")[0].strip().strip("\"'").strip().lower()
    if number := _BIT.fullmatch(text) or _WHOLE.fullmatch(text):
        return number[1]
    if _SCIENTIFIC.fullmatch(text) and (exact := Decimal(text)) == int(exact):
        return str(int(exact))
    return text[1:-1] if re.fullmatch("\\|.+[>\u27e9]", text) else text.removesuffix("\u00b0")


def bit_of(cell: str) -> int | None:
    return {"0": 0, "1": 1, "false": 0, "true": 1}.get(bare(cell))


def flag_of(cell: str) -> int | None:
    return _FLAGS.get(bare(cell), bit_of(cell))


def click_of(cell: str) -> int | None:
    """Whether a detector fired. One that was not in use has an empty cell."""
    return flag_of(cell or "0")


def are_bits(found: set[str]) -> bool:
    """Whether these labels are all bits, or marks that may stand among bits."""
    return all(bit_of(label) is not None for label in found - LOST_MARKS - DOUBLE_MARKS)


def clicks_of(cell: str) -> int | None:
    """How many detectors fired."""
    return int(label) if re.fullmatch("[2-8]", label := bare(cell)) else flag_of(cell or "0")


def seen(cells: Iterable[str]) -> set[str]:
    return set(map(bare, set(cells)))


def codes_of(option: str | None) -> list[str]:
    return [bare(code) for code in option.split(",")] if option else []


def lost_marks(option: str | None) -> set[str]:
    return {"" if mark == BLANK else mark for mark in codes_of(option)}


def parser(codes: Sequence[str], lost: Collection[str]) -> Parser:
    """For a column of bits or states, whose codes are given in their order."""
    table = dict.fromkeys(LOST_MARKS, LOST) | dict.fromkeys(DOUBLE_MARKS, DOUBLE)
    if list(codes) == ["0", "1"]:
        table |= {"false": 0, "true": 1}
    table |= {code: value for value, code in enumerate(codes)} | dict.fromkeys(lost, LOST)
    return lambda cell: table.get(bare(cell))


def alphabet(labels: set[str]) -> list[str] | None:
    """The usual names of the four states, if these labels are such names."""
    for first in _FIRST_STATES:
        for second in _SECOND_STATES:
            known = labels & {*first, *second}
            # A minus alone marks a lost pulse, and 0 and 1 alone are bits.
            telling = known - {"-", "0", "1"} and (first[0] != "0" or {*second} <= labels)
            if telling and known & {*first} and labels - known <= LOST_MARKS | DOUBLE_MARKS:
                return [*first, *second]
    return None


def basis_parser(labels: set[str], given: Sequence[str], lost: Collection[str]) -> Parser:
    """Two labels that the fixed table lacks are numbered in a fixed order."""
    table = BASES | {"0": 0, "1": 1, "false": 0, "true": 1}
    labels = labels - (LOST_MARKS - {"x"}) - set(lost)
    if len(labels) == 3 and {table.get(label) for label in labels - {"x"}} == {0, 1}:
        labels, lost = labels - {"x"}, [*lost, "x"]
    if given:
        table = {label: basis for basis, label in enumerate(given)}
    elif len(labels) == 2 and not labels <= table.keys():
        ranked = sorted(labels, key=lambda label: (table.get(label, 2), label))
        table = {label: basis for basis, label in enumerate(ranked)}
    elif all(table.get(label) == 0 for label in labels):  # the other basis may be rare
        table |= dict.fromkeys(OTHER_BASES, 1)
    table = dict.fromkeys(LOST_MARKS, LOST) | table | dict.fromkeys(lost, LOST)
    second: set[str] = set()

    def parse(cell: str) -> int | None:
        basis = table.get(label := bare(cell))
        if basis == 1 and not second:
            second.update([label] if label in OTHER_BASES else table.keys() - {*OTHER_BASES})
        return None if basis == 1 and label not in second else basis  # that would be a third

    return parse


def intensity_parser(names: Sequence[str]) -> Parser:
    """Labels that are numbers are compared as numbers."""
    table = {intensity_key(name): level for level, name in enumerate(names)}
    return lambda cell: table.get(intensity_key(cell))


def constant_parser() -> Parser:
    """For the column of a laser with one intensity, which has any one label throughout."""
    first: list[str | float] = []

    def parse(cell: str) -> int | None:
        if bare(cell) in LOST_MARKS:
            return 0
        if not first:
            first.append(intensity_key(cell))
        return 0 if intensity_key(cell) == first[0] else None

    return parse


def intensity_key(label: str) -> str | float:
    """A label as a number if it is one, so that 0.5 and .50 are the same."""
    try:
        return float(bare(label).replace(",", "."))
    except ValueError:
        return bare(label)
