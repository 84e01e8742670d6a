"""Columns without a meaning that are constant in each file of a folder, and differ between them."""

from collections.abc import Mapping

from . import harmless
from .unused import unknown_meaning


class Constants:
    """Judges such columns as if the files were one table."""

    def __init__(self) -> None:
        self._labels: dict[str, list[str]] = {}  # by the column's name, one for each change

    def add(self, file: str, constants: Mapping[str, str]) -> None:
        """Take the next file's label for each column, or refuse the file."""
        for name, label in constants.items():
            found = self._labels.get(name, [])
            if found[-1:] == [label] or len(found) > harmless.MOST_LABELS:
                continue
            if harmless.are_suspect_files(name, [*found, label], may_go_on=True):
                raise unknown_meaning(file, name, f"column {name!r} differs from file to file")
            self._labels[name] = [*found, label]

    def end(self, folder: str) -> None:
        """Refuse a column that has turned out to be no counter."""
        for name, found in self._labels.items():
            if harmless.are_suspect_files(name, found, may_go_on=False):
                raise unknown_meaning(folder, name, f"column {name!r} differs from file to file")
