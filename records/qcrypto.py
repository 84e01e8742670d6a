"""qcrypto's epoch files. Type 3 holds sifted key."""

import struct
from collections.abc import Iterator

import numpy as np

from ..kernels.bits import Bits
from ..protocol.detections import Detections
from ..protocol.errors import InputError
from .base import Key
from .source import Source

_HEADER = struct.Struct("<IIII")  # tag, epoch, entries, bits per entry
_LONG_EPOCH = 0x100
_SIFTED, _FINAL = 3, 7


def _file_type(head: bytes) -> int:
    return int.from_bytes(head[:4], "little") & ~_LONG_EPOCH


def is_epoch(head: bytes) -> bool:
    """Whether this is, or is the beginning of, a qcrypto file with key or detections."""
    if len(head) < _HEADER.size:
        return _file_type(head) in (_SIFTED, _FINAL)
    _, _, third, fourth = _HEADER.unpack_from(head)
    if _file_type(head) == _FINAL:
        return bool(third < 1 << 20)
    return _file_type(head) in (2, _SIFTED, 4) and fourth <= 64


def read_epochs(source: Source) -> Key:
    return Key("qcrypto", "qcrypto type 3", _chunks(source))


def _chunks(source: Source) -> Iterator[Detections]:
    """One epoch, or several in a row as `cat` gives them."""
    while first := source.read(1):
        if source.position > 1 and first[0] != _SIFTED:
            raise InputError(
                f"{source.name} goes on after the end of its qcrypto epoch. Copy it again."
            )
        left = _entries(source.name, first + source.take(_HEADER.size - 1))
        for block in source.exactly((left + 31) // 32 * 4):
            count = min(left, 8 * len(block))
            left -= count
            yield Detections(
                Bits.from_packed(np.frombuffer(block, "u4").byteswap().tobytes(), count)
            )


def _entries(name: str, header: bytes) -> int:
    _, _, entries, bits_per_entry = _HEADER.unpack(header)
    if _file_type(header) == _FINAL:
        raise InputError(f"{name} is a final key (qcrypto type 7). Give the sifted type-3 files.")
    if _file_type(header) != _SIFTED:
        raise InputError(
            f"{name} is not a qcrypto type-3 file. Give the sifted key, or another --format."
        )
    if entries and bits_per_entry != 1:
        raise InputError(
            f"{name} is a qcrypto type-3 file with {bits_per_entry} bits per entry, and only "
            "those with 1 hold key. Give the files of the sifted key."
        )
    return int(entries)
