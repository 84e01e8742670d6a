"""The steps of one Winnow pass, on blocks of `size` bits. The last block may be short.

The docs and the C code call these blocks groups.

Within a block, bit 0 pays for the parity, and bits 1 to size - 1 are the Hamming word. A syndrome
is the exclusive or of the positions of the ones; bits 1, 2, 4, ... pay for it.
"""

from typing import TYPE_CHECKING

from . import paths
from .bits import Bits, room

if TYPE_CHECKING:
    from .fallback import winnow as impl
else:
    impl = paths.load("winnow")

SIZES = tuple(1 << order for order in range(3, 25))
_ORDERS = {size: size.bit_length() - 1 for size in SIZES}


def block_count(length: int, size: int) -> int:
    return -(-length // size)


def syndrome_bits(length: int, size: int, odd: Bits) -> int:
    """The total length of the odd blocks' syndromes. A short last block has a shorter one."""
    order = _order(length, size, odd)
    total = odd.count() * order
    if length % size and odd.bit(odd.length - 1):
        total -= order - (length % size - 1).bit_length()
    return total


def parities(key: Bits, size: int) -> Bits:
    blocks = block_count(key.length, size)
    out = room(blocks)
    impl.parities(key.words, key.length, _order(key.length, size), out)
    return Bits(out, blocks)


def syndromes(key: Bits, size: int, odd: Bits) -> Bits:
    """The syndromes of the odd blocks, one after the other, lowest bit first."""
    length = syndrome_bits(key.length, size, odd)
    out = room(length + 64)
    impl.syndromes(key.words, key.length, _ORDERS[size], odd.words, out)
    return Bits(out, length)


def correct(key: Bits, size: int, odd: Bits, theirs: Bits) -> Bits:
    """In each odd block, flip the bit that the difference of the two syndromes points to."""
    difference = syndromes(key, size, odd) ^ theirs
    out = key.words.copy()
    impl.flip(out, key.length, _ORDERS[size], odd.words, difference.words)
    return Bits(out, key.length)


def discard(key: Bits, size: int, odd: Bits) -> Bits:
    """Privacy maintenance: drop one bit for each bit of parity and of syndrome."""
    length = key.length - odd.length - syndrome_bits(key.length, size, odd)
    out = room(key.length)
    impl.discard(key.words, key.length, _ORDERS[size], odd.words, out)
    return Bits(out, length)


def restore(kept: Bits, length: int, size: int, odd: Bits, parities: Bits, syndromes: Bits) -> Bits:
    """Undo `discard`: the one key of `length` bits with these parities and syndromes."""
    if len(parities) != len(odd) or len(syndromes) != syndrome_bits(length, size, odd):
        raise ValueError("the parities or the syndromes do not fit the flags")
    if len(kept) + len(parities) + len(syndromes) != length:
        raise ValueError(f"{len(kept)} bits are not what is left of {length}")
    out = room(length)
    impl.restore(kept.words, length, _ORDERS[size], odd.words, parities.words, syndromes.words, out)
    return Bits(out, length)


def _order(length: int, size: int, odd: Bits | None = None) -> int:
    if size not in _ORDERS:
        raise ValueError(f"the block size {size} is no power of two from 8 to {SIZES[-1]}")
    if odd is not None and odd.length != block_count(length, size):
        raise ValueError(f"{odd.length} flags do not fit {block_count(length, size)} blocks")
    return _ORDERS[size]
