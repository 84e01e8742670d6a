"""Binary forms without a header: packed bytes, and one number per bit."""

from collections.abc import Iterator

import numpy as np

from ..kernels.bits import Bits
from ..protocol.detections import Detections
from ..protocol.errors import InputError
from .base import Key
from .source import Source

_STRETCH_WORDS = 64
_TOP_BITS = np.uint64(0x8080_8080_8080_8080)


def read_packed(source: Source, format: str) -> Key:
    """`format` is "packed" or "packed-lsb" on the user's word, or "auto" on ours."""
    if format == "packed-lsb":
        lowest_first = (Detections(Bits.from_wire(block)) for block in source.blocks())
        return Key(format, "packed bytes, first bit lowest", lowest_first)
    blocks = _still_packed(source) if format == "auto" else source.blocks()
    highest_first = (Detections(Bits.from_packed(block)) for block in blocks)
    return Key("packed", "packed bytes, first bit highest", highest_first)


def _still_packed(source: Source) -> Iterator[bytes]:
    """The blocks, as long as none holds a stretch of text or of one byte per bit."""
    for block in source.blocks():
        count = len(block) // (8 * _STRETCH_WORDS) * _STRETCH_WORDS
        stretches = np.frombuffer(block, np.uint64, count).reshape(-1, _STRETCH_WORDS)
        seven_bit = np.flatnonzero(np.bitwise_or.reduce(stretches, axis=1) & _TOP_BITS == 0)
        # Stretches that are nearly all zero are a stuck source, which is diagnosed later.
        busy = np.count_nonzero(stretches[seven_bit].view(np.uint8), axis=1) >= 2 * _STRETCH_WORDS
        if busy.any():
            place = source.position - len(block) + 8 * _STRETCH_WORDS * seven_bit[busy][0]
            raise InputError(
                f"{source.name} begins like packed bytes, but near byte {place + 1:,} it holds "
                "text or one byte per bit. Save the key in one form, or name it with --format."
            )
        yield block


def read_items(source: Source, item_type: str) -> Key:
    dtype = np.dtype(item_type)
    kind = "float" if dtype.kind == "f" else "integer"
    item = "byte" if dtype.itemsize == 1 else f"{8 * dtype.itemsize}-bit {kind}"

    def chunks() -> Iterator[Detections]:
        for block in source.blocks():
            values = np.frombuffer(block, dtype, len(block) // dtype.itemsize)
            ones = values == 1
            stray = ~ones & (values != 0)
            if stray.any() or len(block) % dtype.itemsize:
                index = int(stray.argmax()) if stray.any() else len(values)
                place = source.position - len(block) + index * dtype.itemsize
                raise InputError(
                    f"{source.name} is read as one {item} per bit, but the value at byte "
                    f"{place + 1:,} is neither 0 nor 1. Mend it, or name the form with --format. "
                    "If it is part of a block's length, save the blocks without their lengths."
                )
            yield Detections(Bits.from_array(ones))

    return Key("bytes", f"one {item} per bit", chunks())
