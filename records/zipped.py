"""Zip archives, and NumPy's among them."""

import io
import math
import struct
import zipfile
from typing import BinaryIO

import numpy as np

from ..protocol.errors import InputError
from .columns import Columns, Values
from .containers import LEAST_ROWS, of_arrays, refuse_unread
from .limits import Limits

_END = struct.Struct("<4s6xH10x")  # the archive's last record: its mark, and how many members
_MANY_MEMBERS = 0xFFFF


def open_zip(file: BinaryIO, limits: Limits) -> zipfile.ZipFile:
    """An archive within the limits, whose list of members is whole."""
    archive = zipfile.ZipFile(file)
    members = archive.infolist()
    file.seek(-_END.size, io.SEEK_END)
    mark, count = _END.unpack(file.read(_END.size))
    if mark == b"PK\x05\x06" and count not in (len(members), _MANY_MEMBERS):
        raise zipfile.BadZipFile("a member is missing")
    limits.check_held(sum(member.file_size for member in members))
    for member in members:
        # With other methods, the library unpacks without regard to the stated size.
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise InputError(
                f"{limits.file} is a zip archive that is damaged, or packed by another method "
                "than deflate. Save it again."
            )
        archive.open(member).close()  # compares the two copies of its name
    return archive


def read_npz(file: str, archive: zipfile.ZipFile) -> Columns:
    arrays: dict[str, Values] = {}
    pickled_rows: dict[str, int] = {}
    for member in archive.infolist():
        if not member.filename.endswith(".npy"):
            continue
        with archive.open(member) as opened:
            data = opened.read(member.file_size)
        name, stream = member.filename.removesuffix(".npy"), io.BytesIO(data)
        if np.lib.format.read_magic(stream) == (1, 0):
            shape, by_column, dtype = np.lib.format.read_array_header_1_0(stream)
        else:
            shape, by_column, dtype = np.lib.format.read_array_header_2_0(stream)
        if dtype.hasobject:
            pickled_rows[name] = max(shape, default=0)
            continue
        values = np.frombuffer(data, dtype, math.prod(shape), stream.tell())
        arrays[name] = values.reshape(shape, order="F" if by_column else "C")
    if pickled_rows and all(values.size < LEAST_ROWS for values in arrays.values()):
        raise InputError(
            f"{file} holds only pickled objects, which are never loaded. Save plain arrays."
        )
    table = of_arrays(file, "npz", "NumPy archive", arrays)
    refuse_unread(table, pickled_rows, "pickled objects, which are never loaded")
    return table
