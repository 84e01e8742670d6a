"""Records as laboratories save them: telling the form, and reading it in chunks."""

from .arrays import from_values
from .base import FORMATS, EmptyInput, Key, Reading
from .opening import open_key, read_key

__all__ = ["FORMATS", "EmptyInput", "Key", "Reading", "from_values", "open_key", "read_key"]
