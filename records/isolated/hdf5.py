"""HDF5 files, and MATLAB's of version 7.3."""

import math
from collections.abc import Container
from types import ModuleType
from typing import Any, BinaryIO

import numpy as np

from ...protocol.errors import InputError
from ..columns import Values, as_cell
from ..containers import LEAST_ROWS, never_written, without_fields
from ..limits import Limits
from ..meanings import Meaning, meaning_of
from .contents import Contents

_CHUNKS_AT_ONCE = 1 << 11  # the library takes some kilobytes for each chunk of a selection
_MOST_MISSING_CHUNKS = 1 << 18  # each takes time to read, and no room in the file


class _Dataset:
    """An array that stays on the disk. Its longest axis is always indexed by a slice."""

    def __init__(self, dataset: Any) -> None:
        self._dataset, self.dtype, self.shape = dataset, dataset.dtype, dataset.shape

    def __getitem__(self, place: tuple[Any, ...]) -> Values:
        axis = self.shape.index(max(self.shape))
        start, stop, _ = place[axis].indices(self.shape[axis])
        step = _CHUNKS_AT_ONCE * (self._dataset.chunks or self.shape)[axis]
        parts = [
            self._dataset[(*place[:axis], slice(row, min(row + step, stop)), *place[axis + 1 :])]
            for row in range(start, stop, step)
        ]
        return np.concatenate(parts, sum(isinstance(at, slice) for at in place[:axis]))


def read(h5py: ModuleType, file: BinaryIO, limits: Limits) -> Contents:
    root = h5py.File(file, "r")
    contents, datasets, items = Contents(), {}, {"": root}

    def visit(name: str, item: Any) -> None:
        items[name] = item
        if isinstance(item, h5py.Dataset) and item.shape and item.size and name[0] != "#":
            datasets[name] = item
        else:
            contents.notes.append(name)

    root.visititems(lambda name, item: visit(as_cell(name), item))
    _check_sizes(datasets, limits)
    lengths = {max(dataset.shape) for dataset in datasets.values()}
    for name, item in items.items():
        _add_attributes(contents, name, item, lengths, taken=datasets)
        if isinstance(item, h5py.Group):
            contents.notes += _links_out(h5py, item, limits)
    for name, dataset in datasets.items():
        if dataset.external or dataset.is_virtual:
            raise _in_other_files(limits, name)
        if h5py.check_ref_dtype(dataset.dtype):
            contents.unread_rows[name] = max(dataset.shape)
            continue
        arrays = without_fields({name: _values(dataset)})
        contents.arrays |= arrays
        if not _is_written(dataset):
            filler = "0" if dataset.dtype.names else as_cell(dataset.fillvalue)
            contents.fillers |= dict.fromkeys(arrays, filler)
    return contents


def _add_attributes(
    contents: Contents, path: str, item: Any, lengths: set[int], taken: Container[str]
) -> None:
    """One that is as long as an array is a column. Any other is a note."""
    for key in item.attrs:
        name, length = as_cell(key), max(item.attrs.get_id(key).shape or [0])
        contents.notes.append(name)
        if length >= LEAST_ROWS and length in lengths:
            if name in taken or name in contents.arrays:
                name = f"{path} attribute {name}"
            contents.arrays |= without_fields({name: np.asarray(item.attrs[key])})


def _links_out(h5py: ModuleType, group: Any, limits: Limits) -> list[str]:
    """The names of a group's links to other files, none of which may bear on secrecy."""
    names = [
        as_cell(key)
        for key in group
        if group.get(key, getclass=True, getlink=True) is h5py.ExternalLink
    ]
    for name in names:
        if meaning_of(name, []) not in (None, Meaning.NUMBER, Meaning.TIME):
            raise _in_other_files(limits, name)
    return names


def _in_other_files(limits: Limits, name: str) -> InputError:
    return InputError(f"{limits.file} keeps {name!r} in other files. Save it in one.")


def _is_text(dataset: Any) -> bool:
    return bool(as_cell(dataset.attrs.get("MATLAB_class")) == "char")


def _is_held(dataset: Any) -> bool:
    """Whether it is read into memory whole."""
    return bool(dataset.dtype.names or dataset.size == 1 or _is_text(dataset))


def _values(dataset: Any) -> Any:
    array = _Dataset(dataset)
    if not _is_held(dataset):
        return array
    values = array[(slice(None),) * dataset.ndim]
    return values.astype("<u4").view("<U1") if _is_text(dataset) else values


def _is_written(dataset: Any) -> bool:
    """Whether all of it has storage in the file. The library makes up values for the rest."""
    if dataset.chunks is None:
        return bool(dataset.id.get_storage_size())
    return _missing_chunks(dataset) <= 0


def _missing_chunks(dataset: Any) -> int:
    pairs = zip(dataset.shape, dataset.chunks, strict=True)
    needed = math.prod(-(-length // chunk) for length, chunk in pairs)
    return int(needed - dataset.id.get_num_chunks())


def _check_sizes(datasets: dict[str, Any], limits: Limits) -> None:
    """By the stated shapes, before any value is read."""
    unpacked_bytes = held_bytes = missing_chunks = 0
    for name, dataset in datasets.items():
        size = math.prod(dataset.shape) * dataset.dtype.itemsize
        unpacked_bytes += size
        if dataset.chunks:
            missing_chunks += max(0, _missing_chunks(dataset))
        if missing_chunks > _MOST_MISSING_CHUNKS:
            raise never_written(limits.file, name)
        if _is_held(dataset):
            held_bytes += 2 * size if _is_text(dataset) else size
        try:
            limits.check_unpacked(unpacked_bytes)
            limits.check_held(held_bytes)
            limits.check_held(math.prod(dataset.chunks or [1]) * dataset.dtype.itemsize)
        except InputError:
            if _is_written(dataset):
                raise
            raise never_written(limits.file, name) from None
