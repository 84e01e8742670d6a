"""The flags of commands that read both sides' records."""

from ..records import Reading
from .flags import Command, Given, names, with_flags

_FOR_TABLES = {"column", "basis_column"}


def with_reading_flags(command: Command) -> Command:
    return with_flags(Reading, bobs=True)(with_flags(Reading)(command))


def bobs_own(given: Given) -> Given:
    return {name: given[f"bob_{name}"] for name in names(Reading) if given[f"bob_{name}"]}


def both_readings(given: Given) -> tuple[Given, Given]:
    """Bob's are Alice's, but for his own. Her columns carry over only to a table."""
    hers, own = {name: given[name] for name in names(Reading)}, bobs_own(given)
    dropped = () if own.get("format") in (None, "csv", "npy") else _FOR_TABLES
    return hers, {name: value for name, value in hers.items() if name not in dropped} | own
