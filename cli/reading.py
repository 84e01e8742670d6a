"""The flags of commands that read both sides' records."""

from pathlib import Path

from ..api.record import is_same_file
from ..records import Reading, column_names
from ..records.columns import has_column
from .flags import Command, Given, build, names, with_flags

_FOR_TABLES = {"column", "basis_column", "pulse_column"}
_FOR_EITHER = "ignore_column", "leave_out"
_BOBS = names(Reading, "bob")


def with_reading_flags(command: Command) -> Command:
    return with_flags(Reading, _BOBS, bobs=True)(with_flags(Reading)(command))


def bobs_own(given: Given) -> Given:
    return {name: given[f"bob_{name}"] for name in _BOBS if given[f"bob_{name}"]}


def both_readings(given: Given, files: tuple[Path, Path] | None = None) -> tuple[Given, Given]:
    """Bob's are Alice's, but for his own. Her columns carry over only to a table.

    A column to ignore, or to leave rows out by, need be in only one of the two `files`.
    """
    hers, own = {name: given[name] for name in names(Reading)}, bobs_own(given)
    if hers["basis_file"] and not own.keys() & {"basis_file", "basis_column"}:
        own["basis_file"] = None  # with her bases for his, nothing would be sifted
    dropped = () if own.get("format") in (None, "csv", "npy") else _FOR_TABLES
    his = {name: hers[name] for name in _BOBS if name not in dropped} | own
    for option in _FOR_EITHER:
        if files and hers[option] and option not in own:
            hers[option], his[option] = _shared_out(option, hers, his, files)
    if files and hers["intensity_column"] and is_same_file(*files):
        his["ignore_column"] = [*(his["ignore_column"] or ()), hers["intensity_column"]]
    return hers, his


def _shared_out(
    option: str, hers: Given, his: Given, files: tuple[Path, Path]
) -> tuple[list[str], list[str]]:
    """The option's values for each side. One that fits neither stays Alice's, to be refused."""
    her_names, his_names = (
        column_names(path, build(Reading, side))
        for path, side in zip(files, (hers, his), strict=True)
    )
    for_her, for_him = [], []
    for value in hers[option]:
        column = value.rpartition("=")[0] if option == "leave_out" else value
        if his_names is None or has_column(his_names, column):
            for_him.append(value)
        if her_names is None or has_column(her_names, column) or value not in for_him:
            for_her.append(value)
    return for_her, for_him
