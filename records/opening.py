"""Opening a file, a folder or standard input as a key."""

import itertools
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path

from ..protocol.detections import Detections
from ..protocol.errors import InputError
from . import detect
from .arrays import read_npy
from .base import FORMATS, EmptyInput, Key, Reading, printable
from .binary import read_items, read_packed
from .qcrypto import is_epoch, read_epochs
from .source import Source, open_source, unreadable

_TEXT_FORMATS = ("text", "hex", "csv")
# From this size on, no packed key looks like text or like one byte per bit by chance.
_UNMISTAKABLE_BYTES = 256


@contextmanager
def open_key(path: Path, reading: Reading) -> Iterator[Key]:
    """The key in a file, in a folder's files in name order, or on standard input for "-".

    An input without bits raises EmptyInput at once. A fault further on is raised when reached.
    """
    if reading.format not in FORMATS:
        raise InputError(f"--format {reading.format!r} is unknown. Choose {', '.join(FORMATS)}.")
    paths = _folder_files(path)
    starts: list[int] = []
    with closing(
        _chunks([path] if paths is None else paths, reading, starts, paths is not None)
    ) as chunks:
        try:
            key, first = next(chunks)
        except StopIteration:
            raise EmptyInput.at(printable(str(path))) from None
        form = key.form
        if paths is not None:
            form += f", in a folder of {len(paths):,} file{'s' * (len(paths) > 1)}"
        every = itertools.chain([first], (chunk for _, chunk in chunks))
        yield replace(key, form=form, chunks=every, starts=starts)


def read_key(path: Path, reading: Reading) -> Detections:
    """The whole key at once."""
    with open_key(path, reading) as key:
        return Detections.join(list(key))


def _folder_files(path: Path) -> list[Path] | None:
    try:
        if str(path) == "-" or not path.is_dir():
            return None
        files = [entry for entry in path.iterdir() if not entry.name.startswith(".")]
    except OSError as error:
        raise unreadable(printable(str(path)), error) from None
    return sorted(files, key=lambda entry: entry.name)


def _chunks(
    paths: list[Path], reading: Reading, starts: list[int], in_folder: bool
) -> Generator[tuple[Key, Detections], None, None]:
    """Every chunk that has bits, with the file that it comes from."""
    first, has_bases, rows = None, False, 0
    for path in paths:
        try:
            with open_source(path) as source:
                key = _recognise(source, reading)
                starts.append(rows)
                for chunk in (chunk for chunk in key if len(chunk.bits)):
                    if first is None:
                        first, has_bases = key, chunk.bases is not None
                    rows += len(chunk)
                    if key.format != first.format or has_bases != (chunk.bases is not None):
                        raise InputError(
                            f"{source.name} is {key.form}, but the files before it are "
                            f"{first.form}. Keep only one side's key files in the folder."
                        )
                    yield key, chunk
                if first is None:
                    raise EmptyInput.at(source.name)
        except EmptyInput:
            if not in_folder:
                raise


def _recognise(source: Source, reading: Reading) -> Key:
    if not source.head:
        raise EmptyInput.at(source.name)
    format = _detect(source) if reading.format == "auto" else reading.format
    if format == "npy":
        return read_npy(source, reading)
    if reading.has_columns and (format not in _TEXT_FORMATS or reading.format in ("text", "hex")):
        raise InputError(
            f"{source.name} is read as {format}, which has no columns. "
            "Leave out --column and --basis-column, or give a table."
        )
    if format in _TEXT_FORMATS:
        # Imported here because compiling their patterns would slow every daemon's start.
        from .layout import read_any_text
        from .lines import Text

        _refuse_container(source)
        return read_any_text(Text(source, detect.text_encoding(source.head) or "utf-8"), reading)
    if format == "qcrypto":
        return read_epochs(source)
    if format == "bytes":
        return read_items(source, detect.item_type(source.head) or "u1")
    if reading.format != "auto":
        _refuse_unpacked(source)
    return read_packed(source, reading.format)


def _detect(source: Source) -> str:
    """The family of forms. "text" includes hex and tables."""
    if detect.is_npy(source.head):
        return "npy"
    if is_epoch(source.head):
        return "qcrypto"
    _refuse_container(source)
    if detect.item_type(source.head):
        return "bytes"
    if detect.text_encoding(source.head):
        return "text"
    if reason := detect.structure(source.head):
        raise InputError(
            f"{source.name} does not look like a key: {reason}. Save the bits alone as text of "
            "0 and 1, or give --format packed if every bit of the file really is key."
        )
    return "packed"


def _refuse_container(source: Source) -> None:
    if kind := detect.container(source.head):
        raise InputError(
            f"{source.name} is {kind}. Unpack it, or save the bits as text, CSV or .npy."
        )


def _refuse_unpacked(source: Source) -> None:
    """Even on request: the error rate would look fine while most bits are known to everyone."""
    if len(source.head) < _UNMISTAKABLE_BYTES:
        return
    per_bit = detect.item_type(source.head)
    if per_bit or detect.text_encoding(source.head):
        raise InputError(
            f"{source.name} holds {'one number per bit' if per_bit else 'text'}, not packed "
            "bytes: read as such, most of its bits would be no secret. Leave out --format."
        )
