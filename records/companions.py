"""Bases and intensities that lie in files of their own."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from ..kernels import Bits
from ..protocol.detections import Detections
from ..protocol.errors import InputError
from .base import Key
from .columns import ANY_LENGTH, SAMPLE_ROWS, Column, Columns, Values, in_step, parsed_array
from .labels import intensity_parser
from .meanings import Meaning, meaning_of


def as_columns(file: str, found: Key | Columns) -> Columns:
    if isinstance(found, Columns):
        return found
    first = next((chunk for chunk in found if len(chunk)), None)

    def read(columns: list[Column]) -> Iterator[list[Values]]:
        for chunks in ([first] if first else [], found):
            for chunk in chunks:
                yield [parsed_array(file, "its bits", chunk.bits.to_array(), columns[0], 0)]

    cells = [*map(str, first.bits[:SAMPLE_ROWS].to_array().tolist())] if first else []
    return Columns(file, found.format, found.form, [""], [cells], read)


def joined(main: Columns, other: Columns, meaning: Meaning, name: str) -> Columns:
    """With the other file's column as a last one, under this name."""
    fitting = [
        i for i, found in enumerate(map(meaning_of, other.names, other.cells)) if found is meaning
    ]
    if not fitting and other.names[1:] and not other.names[0] and _counts_rows(other.cells[0]):
        fitting = [*range(1, len(other.names))]  # beside the index that pandas writes
    if len(other.names) > 1 and len(fitting) != 1:
        raise InputError(
            f"{other.file} should hold {meaning.value} alone, or in a column `{name}`."
        )
    theirs, last = fitting[0] if other.names[1:] else 0, len(main.names)

    def read(columns: list[Column]) -> Iterator[list[Values]]:
        if (place := next((i for i, c in enumerate(columns) if c.number == last), None)) is None:
            raise InputError(f"{main.file} has its own {meaning.value}: leave out {other.file}.")
        own = main.read([column for column in columns if column.number != last])
        streams = [own, other.read([columns[place]._replace(number=theirs)])]
        for *arrays, added in in_step(f"{main.file} and {other.file}", streams):
            yield [*arrays[:place], added, *arrays[place:]]

    names, cells = [*main.names, name], [*main.cells, other.cells[theirs]]
    form = f"{main.form} with {name} from {other.file}"
    lengths = [*main.lengths, ANY_LENGTH] if main.lengths else []
    return replace(main, form=form, names=names, cells=cells, read=read, lengths=lengths)


def _counts_rows(cells: list[str]) -> bool:
    return all(cell == str(row) for row, cell in enumerate(cells))


def joined_packed(
    file: str, main: Key, bases: Key, levels: Key | Columns | None, names: Sequence[str]
) -> Key:
    """Plain bits need no parsing, so they stay packed. `file` names the files together."""

    def with_bases() -> Iterator[Detections]:
        for bits, choices in _together(file, main.chunks, bases.chunks):
            yield replace(bits, bases=choices.bits)

    def with_levels(levels: Key | Columns) -> Iterator[Detections]:
        for rows, marks in _together(file, with_bases(), _levels(file, levels, names)):
            yield replace(rows, levels=marks.levels)

    return Key(main.format, main.form, with_levels(levels) if levels else with_bases())


def _levels(file: str, found: Key | Columns, names: Sequence[str]) -> Iterator[Detections]:
    if isinstance(found, Key) and sorted(names) == ["0", "1"]:
        for rows in found:
            yield replace(rows, levels=(rows.bits if names[1] == "1" else ~rows.bits,))
        return
    column = Column(
        0, intensity_parser(names), "a stated intensity", "Give --intensity for each label"
    )
    for [codes] in as_columns(file, found).read([column]):
        levels = tuple(Bits.from_array(codes == level) for level in range(1, len(names)))
        yield Detections(levels[0], levels=levels)


def _together(
    file: str, first: Iterator[Detections], second: Iterator[Detections]
) -> Iterator[tuple[Detections, Detections]]:
    pairs = in_step(file, [([rows] for rows in stream) for stream in (first, second)])
    return ((ours, theirs) for ours, theirs in pairs)
