"""The flags of commands that read both sides' records."""

from ..records import Reading
from .flags import Command, Given, names, with_flags

_FOR_TABLES = {"column", "basis_column", "pulse_column"}
_BOBS = names(Reading, "bob")


def with_reading_flags(command: Command) -> Command:
    return with_flags(Reading, _BOBS, bobs=True)(with_flags(Reading)(command))


def bobs_own(given: Given) -> Given:
    return {name: given[f"bob_{name}"] for name in _BOBS if given[f"bob_{name}"]}


def both_readings(given: Given) -> tuple[Given, Given]:
    """Bob's are Alice's, but for his own. Her columns carry over only to a table."""
    hers, own = {name: given[name] for name in names(Reading)}, bobs_own(given)
    if hers["basis_file"] and not own.keys() & {"basis_file", "basis_column"}:
        own["basis_file"] = None  # with her bases for his, nothing would be sifted
    dropped = () if own.get("format") in (None, "csv", "npy") else _FOR_TABLES
    return hers, {name: hers[name] for name in _BOBS if name not in dropped} | own
