"""Files beside a record that seem to hold its bases or intensities, and were not given."""

import re
from collections.abc import Iterator
from pathlib import Path

from ..protocol.errors import InputError
from .base import Reading, printable

_BIT_WORDS = re.compile(r"(?i)bits?|key|results?|outcomes?")
_BASIS_WORDS = re.compile(r"(?i)bas[ei]s")
_SUFFIXES = ".bin", ".txt", ".csv", ".npy", ".dat"
# One file may be packed and the other have a byte for each row, or a line.
_SIZE_RATIOS = 1, 8, 16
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
        for other in _beside(path, _BIT_WORDS, words, growing):
            raise InputError(
                f"{printable(str(path))} has no {what}, and {printable(other.name)} beside it "
                f"seems to hold them. Give {option} {printable(str(other))}, or move that file "
                "away if it is not of this run."
            )
    if not (has_bases or _BIT_WORDS.search(path.name)):
        for other in _beside(path, _BASIS_WORDS, ("bits", "bit", "key"), growing):
            raise InputError(
                f"{printable(str(path))} seems to hold the bases of {printable(other.name)}, and "
                "bases are no secret. Give the bits as the input, and these as --basis-file."
            )


def _beside(
    path: Path, pattern: re.Pattern[str], words: tuple[str, ...], growing: bool
) -> Iterator[Path]:
    """The files of as many rows whose names have one of the words in place of the pattern."""
    if not pattern.search(path.name):
        return
    for word in (*words, *(word.title() for word in words)):
        named = path.with_name(pattern.sub(word, path.name))
        for other in dict.fromkeys([named, *map(named.with_suffix, _SUFFIXES)]):
            if other.is_file() and (growing or _as_many_rows(path, other)):
                yield other


def _as_many_rows(path: Path, other: Path) -> bool:
    smaller, larger = sorted([path.stat().st_size, other.stat().st_size])
    ratios = _SIZE_RATIOS if path.suffix == other.suffix else (*_SIZE_RATIOS, 2)
    return any(abs(larger - ratio * smaller) <= ratio * _HEADER_BYTES for ratio in ratios)
