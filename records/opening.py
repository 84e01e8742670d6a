"""Opening a file, a folder or standard input as a record."""

import itertools
from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..protocol.detections import Detections
from ..protocol.errors import InputError
from . import companions, detect, siblings
from .assembly import read_columns
from .base import EmptyInput, Key, Reading, Tally, printable
from .columns import Columns
from .constants import Constants
from .forms import recognise
from .meanings import Meaning
from .source import Source, Stream, open_source, unreadable

_COMPANIONS = {
    "bases": (Meaning.BASIS, "basis_column"),
    "intensities": (Meaning.INTENSITY, "intensity_column"),
}


@contextmanager
def open_key(path: Path, reading: Reading) -> Iterator[Key]:
    """The record in a file, in a folder's files in name order, or on standard input for "-".

    An input without bits raises EmptyInput at once. A fault further on is raised when reached.
    """
    paths, tally = _folder_files(path), Tally()
    if paths is not None and (reading.basis_file or reading.intensity_file):
        raise InputError("--basis-file and --intensity-file go with a single file, not a folder")
    with closing(
        _chunks([path] if paths is None else paths, reading, tally, paths is not None)
    ) as chunks:
        try:
            key, first = next(chunks)
        except StopIteration:
            raise EmptyInput.at(printable(str(path))) from None
        if paths is None:
            tally = key.tally
        form = key.form + (
            f", in a folder of {len(paths):,} file{'s' * (len(paths) > 1)}" if paths else ""
        )
        every = itertools.chain([first], (chunk for _, chunk in chunks))
        yield replace(key, form=form, chunks=every, tally=tally)


def open_stream(path: Path, stream: Stream, reading: Reading, stack: ExitStack) -> Key:
    """A record that is still being written."""
    name = "standard input" if str(path) == "-" else printable(str(path))
    source = stack.enter_context(closing(Source(name, stream, live=True)))
    return _read_file(path, source, reading, stack, live=True)


def column_names(path: Path, reading: Reading) -> list[str] | None:
    """Those of a table, or of a folder's first one. None for what can be read only once."""
    files = [file for file in _folder_files(path) or [path] if file.is_file()]
    if str(path) == "-" or not files:
        return None
    with open_source(max(files, key=lambda file: file.stat().st_size > 0)) as source:
        found = recognise(source, reading)
        return found.names if isinstance(found, Columns) else []


def read_key(path: Path, reading: Reading) -> Detections:
    """The whole record at once."""
    with open_key(path, reading) as key:
        return whole(list(key))


def whole(chunks: list[Detections], start: int = 0) -> Detections:
    """A reader numbers the rows only from the first lost pulse on. These begin at row `start`."""
    if any(chunk.numbers is not None for chunk in chunks):
        ends = itertools.accumulate(map(len, chunks))
        chunks = [
            replace(chunk, numbers=start + np.arange(end - len(chunk), end))
            if chunk.numbers is None
            else chunk
            for chunk, end in zip(chunks, ends, strict=True)
        ]
    return Detections.join(chunks)


def _read_file(
    path: Path, source: Source, reading: Reading, stack: ExitStack, live: bool = False
) -> Key:
    """Every way of reading a file passes through here."""
    key = read_source(source, reading, stack, live)

    def guarded(chunks: Iterator[Detections]) -> Iterator[Detections]:
        for first in chunks:
            siblings.refuse_forgotten(path, reading, first.bases is not None, live)
            yield first
            yield from chunks

    return replace(key, chunks=guarded(key.chunks))


def read_source(source: Source, reading: Reading, stack: ExitStack, live: bool = False) -> Key:
    found = recognise(source, reading)
    if isinstance(found, Key) and reading.column_options:
        raise InputError(
            f"{source.name} is read as {found.form}, which has no columns. Leave out "
            f"{' and '.join(reading.column_options)}, or give a table."
        )
    others = {}
    for name, path in (("bases", reading.basis_file), ("intensities", reading.intensity_file)):
        if path:
            other = stack.enter_context(open_source(path))
            others[name] = other.name, recognise(other, Reading(), any_symbols=True)
    bases, levels = (
        others[name][1] if name in others else None for name in ("bases", "intensities")
    )
    plain = not (reading.states or reading.lost or reading.basis_labels)
    plain &= bool(levels) == bool(reading.intensities[1:])
    plain &= not (isinstance(levels, Columns) and levels.names[1:])
    if plain and isinstance(found, Key) and isinstance(bases, Key):
        found.form += "".join(f", with {name} from {file}" for name, (file, _) in others.items())
        files = " and ".join([source.name, *(file for file, _ in others.values())])
        return companions.joined_packed(files, found, bases, levels, reading.intensities)
    for name, (file, theirs) in others.items():
        meaning, option = _COMPANIONS[name]
        ours = companions.as_columns(source.name, found)
        found = companions.joined(ours, companions.as_columns(file, theirs), meaning, name)
        reading = replace(reading, **{option: str(len(found.names))})  # type: ignore[arg-type]
    if isinstance(found, Key):
        found.in_place = found.format in ("packed", "packed-lsb") and not (
            reading.skip_bytes or detect.is_gzip(source.head)
        )
    if isinstance(found, Columns) or reading.intensities[1:]:
        return read_columns(companions.as_columns(source.name, found), reading, live)
    return found


def _folder_files(path: Path) -> list[Path] | None:
    try:
        if str(path) == "-" or not path.is_dir():
            return None
        files = [entry for entry in path.iterdir() if not entry.name.startswith(".")]
    except OSError as error:
        raise unreadable(printable(str(path)), error) from None
    return sorted(files, key=lambda entry: entry.name)


def _chunks(
    paths: list[Path], reading: Reading, total: Tally, in_folder: bool
) -> Generator[tuple[Key, Detections], None, None]:
    """Every chunk that has rows, with the file that it comes from."""
    first, has_bases, rows, constants = None, False, 0, Constants()
    for path in paths:
        try:
            with ExitStack() as stack:
                source = stack.enter_context(open_source(path))
                key, start = _read_file(path, source, reading, stack), rows
                total.starts.append(rows)
                for chunk in (chunk for chunk in key if len(chunk)):
                    if first is None:
                        first, has_bases = key, chunk.bases is not None
                    if key.format != first.format or has_bases != (chunk.bases is not None):
                        raise InputError(
                            f"{source.name} is {key.form}, but the files before it are "
                            f"{first.form}. Keep only one side's key files in the folder."
                        )
                    key.tally.share_read = source.share_read()
                    yield key, _in_folder(chunk, key, total, start, rows) if in_folder else chunk
                    rows += len(chunk)
                if first is None:
                    raise EmptyInput.after(source.name, key.tally.left_out)
                constants.add(key.tally.constants)
                total.double_clicks += key.tally.double_clicks
                total.timed |= key.tally.timed
                total.left_out += key.tally.left_out
                total.unused += [name for name in key.tally.unused if name not in total.unused]
                if key.tally.listed:
                    total.next_pulse, total.listed = key.tally.next_pulse, True
                else:
                    total.next_pulse += max(key.tally.next_pulse, rows - start)
        except EmptyInput:
            if not in_folder:
                raise
    if in_folder and paths:
        constants.check(printable(str(paths[0].parent)), may_go_on=False)


def _in_folder(chunk: Detections, key: Key, total: Tally, start: int, row: int) -> Detections:
    """Pulses are counted on from file to file. Numbers that are listed must do so themselves."""
    if key.tally.listed:
        if chunk.numbers is not None and chunk.numbers[0] < total.next_pulse:
            if total.next_pulse > start or chunk.numbers[-1] - chunk.numbers[0] >= len(chunk):
                raise InputError(
                    "the pulse numbers begin again in each file of the folder, so they cannot be "
                    "read as one run. Watch the folder: leave out --once."
                )
            key.tally.listed, key.tally.next_pulse = False, 0  # they only count the rows
        else:
            return chunk
    if total.next_pulse == start and (chunk.numbers is None or not key.tally.next_pulse):
        return replace(chunk, numbers=None)
    numbers = np.arange(len(chunk)) + row - start if chunk.numbers is None else chunk.numbers
    return replace(chunk, numbers=numbers + total.next_pulse)
