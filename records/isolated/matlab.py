"""MATLAB files up to version 7. Those of version 7.3 are HDF5."""

import struct
import warnings
import zlib
from collections.abc import Iterator
from types import ModuleType
from typing import BinaryIO

from ..containers import flattened, without_fields
from ..limits import Limits
from .contents import Contents

_COMPRESSED = 15
_PIECE_BYTES = 1 << 13


def read(scipy_io: ModuleType, file: BinaryIO, limits: Limits) -> Contents:
    _check_variables(file, limits)
    file.seek(0)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "Unreadable variable|Duplicate variable")
        variables = scipy_io.loadmat(file, simplify_cells=True)
    return Contents(without_fields(dict(flattened(variables))))


def _check_variables(file: BinaryIO, limits: Limits) -> None:
    """Unpack each variable once, since only that shows its true size and tests its checksum."""
    file.seek(126)
    tag, total = struct.Struct("<II" if file.read(2) == b"IM" else ">II"), 0
    while len(head := file.read(tag.size)) == tag.size:
        kind, size = tag.unpack(head)
        if kind != _COMPRESSED:
            total += sum(map(len, _pieces(file, size)))
            limits.check_held(total)
            continue
        stream, start, end = zlib.decompressobj(), total, None
        for piece in map(stream.decompress, _pieces(file, size)):
            end = end or start + tag.size + tag.unpack_from(piece)[1]
            total += len(piece)
            limits.check_held(total)
        if not stream.eof and total != end:  # some writers leave out the checksum
            raise EOFError


def _pieces(file: BinaryIO, size: int) -> Iterator[bytes]:
    for start in range(0, size, _PIECE_BYTES):
        wanted = min(_PIECE_BYTES, size - start)
        if len(piece := file.read(wanted)) < wanted:
            raise EOFError
        yield piece
