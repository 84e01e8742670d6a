"""Files beside a record that seem to hold its bases or intensities, and were not given."""

import os
import re
from collections.abc import Iterator
from pathlib import Path

from ..protocol.errors import InputError
from .base import Reading, printable

BIT_WORDS = re.compile(r"(?i)bits?|key|results?|outcomes?")
_RECORD_WORDS = re.compile(rf"{BIT_WORDS.pattern}|data|values?|measurements?|raw")
_BASIS_WORDS = re.compile(r"(?i)bas[ei]s")
_SUFFIXES = ".bin", ".txt", ".csv", ".npy", ".dat"
_HEADER_BYTES = 128


def refuse_forgotten(path: Path, reading: Reading, has_bases: bool, growing: bool) -> None:
    """Refuse a file whose bases or intensities lie unread beside it, or that is itself the bases.

    Unsifted bits would spend a sample in vain, and uneven bases or a laser would go unseen.
    """
    if reading.bits_alone or not path.is_file():
        return
    missing: list[tuple[str, tuple[str, ...], str]] = []
    if not (has_bases or reading.basis_file):
        missing.append(("bases", ("bases", "basis"), "--basis-file"))
    if not (reading.intensity_file or reading.intensities) and reading.side != "bob":
        missing.append(("intensities", ("intensities", "intensity", "decoys"), "--intensity-file"))
    for what, words, option in missing:
        if other := _first_alike(path, _companion_names(path, words), growing):
            shown = other.name if other.parent == path.parent else str(other)
            raise InputError(
                f"{printable(str(path))} has no {what}, and {printable(shown)} beside it "
                f"seems to hold them. Give {option} {printable(str(other))}, or move that file "
                "away if it is not of this run."
            )
    if has_bases or BIT_WORDS.search(path.name):
        return
    names = _renamed(path, _BASIS_WORDS, _spellings(("bits", "bit", "key")))
    if other := _first_alike(path, names, growing):
        raise InputError(
            f"{printable(str(path))} seems to hold the bases of {printable(other.name)}, and "
            "bases are no secret. Give the bits as the input, and these as --basis-file."
        )


def _spellings(words: tuple[str, ...]) -> list[str]:
    return [*words, *map(str.title, words)]


def _companion_names(path: Path, words: tuple[str, ...]) -> Iterator[str]:
    """The paths under which a laboratory would save what goes with these bits."""
    spellings, folder = _spellings(words), path.parent
    yield from _renamed(path, _RECORD_WORDS, spellings)
    name, stem, suffix, in_folder = path.name, path.stem, path.suffix, f"{folder}{os.sep}"
    for word in spellings:
        yield f"{in_folder}{stem}.{word}"
        for joint in "_-.":
            yield f"{in_folder}{stem}{joint}{word}{suffix}"
            yield f"{in_folder}{word}{joint}{name}"
        if _RECORD_WORDS.search(folder.name):
            yield str(folder.with_name(_RECORD_WORDS.sub(word, folder.name)) / name)
    yield from (f"{in_folder}{stem}_{word}{other}" for word in words for other in _SUFFIXES)


def _renamed(path: Path, pattern: re.Pattern[str], words: list[str]) -> Iterator[str]:
    """The paths whose names have one of the words in place of a match of the pattern, or all."""
    name, in_folder = path.name, f"{path.parent}{os.sep}"
    matches = list(pattern.finditer(name))
    for word in words if matches else ():
        one_each = (name[: match.start()] + word + name[match.end() :] for match in matches)
        for renamed in dict.fromkeys([pattern.sub(word, name), *one_each]):
            yield in_folder + renamed
            stem = renamed.rpartition(".")[0] or renamed
            yield from (in_folder + stem + suffix for suffix in _SUFFIXES)


def _first_alike(path: Path, names: Iterator[str], growing: bool) -> Path | None:
    """The first of these files that exists and has as many rows."""
    # A watched folder may hold too many files to list them for each one, so names are tried.
    for other in (Path(name) for name in names if os.access(name, os.F_OK)):
        if other.is_file() and (growing or _as_many_rows(path, other)):
            return other
    return None


def _as_many_rows(path: Path, other: Path) -> bool:
    """By their sizes. One may be packed while the other has a byte or a line for each row."""
    files = sorted([path, other], key=lambda file: file.stat().st_size)
    smaller, larger = (file.stat().st_size for file in files)
    ratios = [1, 8]
    # Without lines, twice the size is that of raw bases beside sifted bits.
    if _has_separators(files[1]) and not _has_separators(files[0]):
        ratios += [2, 3, 16, 24]
    return any(abs(larger - ratio * smaller) <= ratio * _HEADER_BYTES for ratio in ratios)


def _has_separators(path: Path) -> bool:
    """Whether it is text with a line end, a space or a comma after each symbol."""
    try:
        with path.open("rb") as file:
            head = file.read(8 * _HEADER_BYTES)
    except OSError:
        return False
    return 3 * sum(map(head.count, b"\r\n\t ,;")) > len(head)
