"""Records as laboratories save them: telling the form, and reading it in chunks."""

from .arrays import from_values
from .base import FORMATS, EmptyInput, Key, Reading
from .opening import column_names, open_key, open_stream, read_key, whole
from .source import unreadable

__all__ = [
    "FORMATS",
    "EmptyInput",
    "Key",
    "Reading",
    "column_names",
    "from_values",
    "open_key",
    "open_stream",
    "read_key",
    "unreadable",
    "whole",
]
