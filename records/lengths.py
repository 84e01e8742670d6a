"""Arrays of another length than the bits. Most are of another stage of the run, and harmless."""

from collections import Counter

from . import labels
from .header import Header
from .meanings import Meaning, lists_public_rows, names_a_value

_LEAST_EVEN_SHARE = 0.4
_MOST_LEVELS = 3


def what_it_shows(header: Header, column: int, bits_column: int, has_bases: bool) -> str | None:
    """What such an array seems to tell of the rows, if that bears on their secrecy."""
    name, cells, meaning = header.names[column], header.table.cells[column], header.meanings[column]
    is_longer = header.table.lengths[column] > header.table.lengths[bits_column]
    if lists_public_rows(name, cells):
        return "which rows are no key"
    if header.reading.bits_alone:
        return None
    # Bases from before the sifting show that it has mixed them evenly, as the bound assumes.
    if meaning is Meaning.BASIS and not (has_bases or (is_longer and _are_even(cells))):
        return "the bases"
    if meaning is None and is_longer and _are_levels(header.seen[column]):
        return None if names_a_value(name) else "a choice for each pulse, such as its intensity"
    return None


def _are_even(cells: list[str]) -> bool:
    counts = Counter(map(labels.bare, cells))
    return len(counts) > 1 and counts.most_common(2)[1][1] > _LEAST_EVEN_SHARE * len(cells)


def _are_levels(found: set[str]) -> bool:
    found = found - labels.LOST_MARKS
    are_flags = all(labels.flag_of(label) is not None for label in found)
    return 2 <= len(found) <= _MOST_LEVELS and not are_flags
