"""The forms in which a final key is exported."""

import struct
from collections.abc import Iterable, Iterator

import numpy as np

from ..protocol.errors import InputError

EXPORT_FORMATS = ("packed", "hex", "qcrypto")

_HEX_LINE_BYTES = 32
_TYPE_7 = 0x7


def unit_bytes(format: str) -> int:
    """The size of an export is a multiple of this."""
    return _HEX_LINE_BYTES if format == "hex" else 1


def max_bytes(format: str) -> int | None:
    """The most key that one file holds: type 7 counts its bits in 32."""
    return (2**32 - 1) // 8 if format == "qcrypto" else None


def encode_key(format: str, chunks: Iterable[bytes], total_bytes: int) -> Iterator[bytes]:
    """The content of a file for the key in `chunks`, which add up to `total_bytes`."""
    if format not in EXPORT_FORMATS:
        raise InputError(f"cannot export as {format!r}; choose from {', '.join(EXPORT_FORMATS)}")
    limit = max_bytes(format)
    if total_bytes % unit_bytes(format) or (limit is not None and total_bytes > limit):
        raise ValueError(f"{total_bytes} bytes do not fit the form {format}")
    key = _counted(chunks, total_bytes)
    if format == "hex":
        return _hex_lines(key)
    return _type_7(key, total_bytes) if format == "qcrypto" else key


def _counted(chunks: Iterable[bytes], total_bytes: int) -> Iterator[bytes]:
    seen = 0
    for chunk in chunks:
        seen += len(chunk)
        yield chunk
    if seen != total_bytes:
        raise ValueError(f"{seen} bytes of key came where {total_bytes} were announced")


def _in_units(chunks: Iterable[bytes], size: int) -> Iterator[bytes]:
    """Pieces of whole units, the last filled up with zeros."""
    rest = b""
    for chunk in chunks:
        data = rest + chunk
        whole = len(data) - len(data) % size
        rest = data[whole:]
        if whole:
            yield data[:whole]
    if rest:
        yield rest.ljust(size, b"\0")


def _hex_lines(chunks: Iterable[bytes]) -> Iterator[bytes]:
    for piece in _in_units(chunks, _HEX_LINE_BYTES):
        yield piece.hex("\n", _HEX_LINE_BYTES).encode() + b"\n"


def _type_7(chunks: Iterable[bytes], total_bytes: int) -> Iterator[bytes]:
    # One epoch, numbered 0: a clock would make the two sides' files differ.
    yield struct.pack("<iIII", _TYPE_7, 0, 1, 8 * total_bytes)
    for piece in _in_units(chunks, 4):
        yield np.frombuffer(piece, np.uint32).byteswap().tobytes()
