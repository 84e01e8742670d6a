"""Keys as laboratories save them: telling the form, reading it in chunks, and writing."""

from .arrays import from_values
from .base import FORMATS, EmptyInput, Key, Reading
from .opening import open_key, read_key
from .writing import EXPORT_FORMATS, encode_key, max_bytes, unit_bytes

__all__ = [
    "EXPORT_FORMATS",
    "FORMATS",
    "EmptyInput",
    "Key",
    "Reading",
    "encode_key",
    "from_values",
    "max_bytes",
    "open_key",
    "read_key",
    "unit_bytes",
]
