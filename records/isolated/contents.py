"""What a worker finds in a file of arrays."""

from dataclasses import dataclass, field
from typing import Any


@dataclass
class Contents:
    arrays: dict[str, Any] = field(default_factory=dict)  # each can be indexed as NumPy's are
    notes: list[str] = field(default_factory=list)
    # Of the arrays that were not written in full: the value that stands in for the rest.
    fillers: dict[str, str] = field(default_factory=dict)
    unread_rows: dict[str, int] = field(default_factory=dict)  # of arrays that hold references

    def listing(self) -> dict[str, Any]:
        """All but the arrays' values."""
        layouts = {name: (array.dtype.str, array.shape) for name, array in self.arrays.items()}
        return vars(self) | {"arrays": layouts}
