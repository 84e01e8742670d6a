"""Columns without a meaning that are constant in each file of a folder, and differ between them."""

from collections import defaultdict
from collections.abc import Mapping

from . import harmless
from .unused import unknown_meaning


class Constants:
    """Judges such columns as if the files were one table."""

    def __init__(self) -> None:
        self._labels = defaultdict[str, list[str]](list)  # by the column's name, one a change
        self._have_held: set[str] = set()  # the columns that were the same in two files running

    def add(self, constants: Mapping[str, str]) -> None:
        """Take the next file's label for each column."""
        for name, label in constants.items():
            found = self._labels[name]
            if found[-1:] == [label]:
                self._have_held.add(name)
            elif len(found) <= harmless.MOST_LABELS:
                found.append(label)

    def check(self, place: str, may_go_on: bool) -> None:
        """Refuse a column that may bear on secrecy. `may_go_on` says that more files may come."""
        for name, found in self._labels.items():
            if harmless.are_suspect_files(name, found, may_go_on and name not in self._have_held):
                raise unknown_meaning(place, name, f"column {name!r} differs from file to file")
