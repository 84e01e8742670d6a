"""Records with one symbol for each pulse, as text or as bytes, and tables that lie sideways."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator

import numpy as np

from ..protocol.errors import InputError
from . import labels
from .base import MEMORY_BYTES, Reading, too_large
from .columns import MANY, SAMPLE_ROWS, Column, Columns, Values, in_step, parsed_array
from .lines import Line, Text, decode
from .meanings import Meaning, meaning_of, names_a_value, side_of
from .rows import parsed_cells
from .source import BLOCK_BYTES, Source

_SEPARATORS = b" \t\n\f\v,;[](){}\"'"
_TO_LINES = bytes.maketrans(_SEPARATORS, b"\n" * len(_SEPARATORS))
_TOKEN = re.compile(r"""[^\s,;\[\](){}"']+""")
# A space ends the name where short cells begin, and not at a short word of the name.
_NAMED_ROW = re.compile(
    r"""\s*"?([^\W\d][\w ./()#'\u2019\u0300-\u036f-]*?)"? *"""
    r"""([,;\t:=|]| (?!(?i:bit|key|raw) )(?=\S{1,3} ))"""
)
_COLUMN_NUMBERS = re.compile(rb"[,;\t]0[,;\t]1[,;\t]2[,;\t]3[,;\t]")  # as pandas heads them
_SIDE_AND_NAME = re.compile(rb"([A-Za-z ]*)([,;\t])([A-Za-z][\w ]{2,40})\2")
_SAMPLE_SYMBOLS = 20_000
_MOST_NAMED_ROWS = 64


def text_symbols(text: Text, reading: Reading, anything: bool = False) -> Columns | None:
    """None unless the text is plainly symbols, or the user has said so. `anything` says so too."""
    codes = labels.codes_of(reading.states) + [
        mark for mark in labels.lost_marks(reading.lost) if mark
    ]
    stated = anything or reading.states or reading.lost
    for titles in range(min(len(text.sample), 4)):
        tokens = [token for line in text.sample[titles:] for token in _TOKEN.findall(line.text)]
        width = _width(tokens, codes)
        cells = re.findall(f".{{{width}}}", "".join(tokens)) if width else tokens[:-1] or tokens
        found, first = labels.seen(cells), text.sample[titles].text
        rare = Counter(map(labels.bare, cells)).most_common()[-1:]
        is_title = len(text.sample) > 3 and rare and rare[0][1] == 1 and rare[0][0] in first.lower()
        if len(found) <= 8 and (
            labels.alphabet(found) or _has_marks(cells) or (stated and not is_title)
        ):
            break
    else:
        return None
    start, blank = text.sample[titles].number, "" in labels.lost_marks(reading.lost)

    def read(columns: list[Column]) -> Iterator[list[Values]]:
        blocks = (block.without_comments(re.compile(b"(?!)")).data for block in text.blocks(start))
        return _symbols(text.name, blocks, columns[0], width, keep_blanks=blank)

    kind = (
        "states"
        if labels.alphabet(found) or len(labels.codes_of(reading.states)) == 4
        else "symbols"
    )
    form = text.describe(f"text of {kind}", titles)
    return Columns(
        text.name, "text", form, [""], [cells[:_SAMPLE_SYMBOLS]], read, notes=text.notes(start)
    )


def _width(tokens: list[str], codes: list[str]) -> int:
    """Of each symbol, if they are run together; else 0."""
    if any("e+" in token for token in tokens[:50]):  # floats are long, and each is one symbol
        return 0
    if not tokens or sum(map(len, tokens)) < 14 * len(tokens):
        widths = {len(code) for code in codes} or {1}
        grouped = len(widths) == 1 and Counter(map(len, tokens)).most_common(1)[:1]
        regular = grouped and grouped[0][0] > max(widths) and len(set(tokens)) > 8
        return max(widths) if regular else 0
    return max(map(len, codes), default=1)


def _has_marks(cells: list[str]) -> bool:
    """Bits among which one mark stands too often to be a stray."""
    counts = Counter(map(labels.bare, cells))
    marks = [label for label in counts if labels.bit_of(label) is None]
    return (
        len(marks) == 1
        and marks[0] in labels.LOST_MARKS - {"."}
        and counts[marks[0]] >= max(5, len(cells) / 100)
        and (marks[0] != "-1" or "0" in counts)
    )


def _symbols(
    name: str, blocks: Iterable[bytes], column: Column, width: int, keep_blanks: bool
) -> Iterator[list[Values]]:
    rest, count, ended = b"", 0, b""
    for data in blocks:
        if width:
            data = rest + data.translate(None, _SEPARATORS)
            codes = np.frombuffer(data, np.uint8, len(data) // width * width)
            rest, ends = data[len(codes) :], np.arange(width, len(codes) + 1, width)
            starts = ends - width
        else:
            # The reader adds a line end of its own, which is no empty line.
            data, ended = (b"", data) if data == b"\n" and ended.endswith(b"\n") else (data, data)
            codes = np.frombuffer(data.translate(None, b' "') if keep_blanks else data, np.uint8)
            codes = np.frombuffer(
                codes.tobytes().translate(_TO_LINES) + b"\n" * (not data.endswith(b"\n")), np.uint8
            )
            ends = np.flatnonzero(codes == ord("\n"))
            starts = np.append(0, ends[:-1] + 1)
            wanted = (starts < ends) | (keep_blanks and data.endswith(b"\n"))
            wanted[:-1] |= keep_blanks
            starts, ends = starts[wanted], ends[wanted]
        values, fault = parsed_cells(codes, starts, ends, column)
        if fault is not None:
            raise InputError(
                f"{name}: symbol {count + fault + 1:,} is not {column.expected}. {column.remedy}."
            )
        count += len(values)
        yield [values]
    if rest:
        raise InputError(f"{name} ends in the middle of a symbol: it may be cut short.")


def lies_sideways(lines: list[Line]) -> bool:
    """Whether a long line is a name that we know, followed by its values."""
    for line in lines[:_MOST_NAMED_ROWS]:
        if len(line.text) > 80 and (named := _NAMED_ROW.match(line.text)):
            cells = _row_layout(*_unbarred(line.text[named.end() :].encode(), named[2]))[0]
            meaning = meaning_of(named[1], cells)
            few = len(labels.seen(cells)) <= 8 or meaning in (Meaning.NUMBER, Meaning.TIME)
            is_symbol = labels.bare(named[1]) in labels.seen(cells)
            if (
                len(cells) > 30
                and few
                and not is_symbol
                and (meaning or names_a_value(named[1]) or side_of(named[1]))
            ):
                return True
    return False


def sideways(text: Text) -> Columns:
    whole = bytearray()
    for block in text.blocks(1):
        whole += block.data
        if len(whole) > MEMORY_BYTES:
            raise too_large(text.name)
    names, rows, notes = [], [], []
    for line in _with_sides_in_names(bytes(whole).split(b"\n", 1000)):
        named = _NAMED_ROW.match(start := decode(line[:200]))
        if named and len(line) > 80:
            names.append(named[1])
            end = line.index(named[2].encode(), named.start(2) if start.isascii() else 0)
            rows.append(_unbarred(line[end + 1 :], named[2]))
        elif len(line) > 1000 and not _COLUMN_NUMBERS.match(line):
            raise InputError(f"{text.name} has a long row without a name. Begin each row with one.")
        else:
            notes.append(start)
    layouts = [_row_layout(*row) for row in rows]

    def pieces(row: int) -> Iterator[bytes]:
        data, start = rows[row][0].strip(b" "), 0
        while start < len(data):
            found = re.compile(rb"[,;\t ]").search(data, start + BLOCK_BYTES)
            stop = found.start() if found else len(data)
            yield data[start:stop] + b"\n"
            start = stop + 1

    def read(columns: list[Column]) -> Iterator[list[Values]]:
        streams = [
            _symbols(text.name, pieces(c.number), c, *layouts[c.number][1:]) for c in columns
        ]
        return in_step(text.name, streams)

    form = text.describe("a table that lies sideways")
    counted = (read([Column(row, lambda _: MANY, "", optional=True)]) for row in range(len(rows)))
    lengths = [sum(len(values) for [values] in parts) for parts in counted]
    return Columns(
        text.name, "csv", form, names, [cells for cells, *_ in layouts], read, lengths, notes
    )


def _with_sides_in_names(lines: list[bytes]) -> Iterator[bytes]:
    """A side's name may have a cell of its own, which is left empty in the rows below it."""
    side = b""
    for line in lines:
        found = _SIDE_AND_NAME.match(line)
        name = decode(found[3]) if found else ""
        if found and (names_a_value(name) or meaning_of(name, [])):
            side = found[1] or side
            if side_of(decode(side)):
                line = side + b" " + line[found.start(3) :]
        yield line


def _unbarred(data: bytes, separator: str) -> tuple[bytes, str]:
    return (data.replace(b"|", b","), ",") if separator == "|" else (data, separator)


def _row_layout(data: bytes, separator: str) -> tuple[list[str], int, bool]:
    """Its first cells, the width of symbols that are run together, and if cells may be empty."""
    start = decode(data[:_SAMPLE_SYMBOLS])
    tokens = _TOKEN.findall(start)
    if _width(tokens, []) and len(tokens) <= 2:
        return list("".join(tokens)), 1, False
    blanks = separator in ",;\t" and "[" not in start
    return (start.split(separator) if blanks else tokens)[:-1][:SAMPLE_ROWS], 0, blanks


def byte_symbols(source: Source, packed: bool, lowest_first: bool, as_digits: bool) -> Columns:
    """A byte for each symbol, or two bits. `as_digits` spells them 00 to 11, and not 0 to 3."""
    shifts = np.array([0, 2, 4, 6] if lowest_first else [6, 4, 2, 0], np.uint8)

    def values(data: bytes) -> Values:
        array = np.frombuffer(data, np.uint8)
        return (array[:, None] >> shifts & 3).ravel() if packed else array

    def spelled(cell: str) -> str:
        return f"{int(cell):02b}" if as_digits else cell

    def read(columns: list[Column]) -> Iterator[list[Values]]:
        count, parse = 0, columns[0].parse
        column = columns[0]._replace(parse=parse and (lambda cell: parse(spelled(cell))))
        for array in map(values, source.blocks()):
            yield [parsed_array(source.name, "its bytes", array, column, count)]
            count += len(array)

    cells = [spelled(str(value)) for value in values(source.head[: _SAMPLE_SYMBOLS // 4]).tolist()]
    form = "packed bytes, two bits a state" if packed else "one byte a symbol"
    return Columns(source.name, "packed" if packed else "bytes", form, [""], [cells], read)
