"""Plain Hamming, as in Buttler et al.: shuffle, the syndrome of every block, discard.

A block of `size` - 1 bits is Winnow's odd block without the bit that pays for the parity. With any
bit in that place, Winnow's kernels do the work.
"""

from functools import partial

import numpy as np

from ...kernels import Bits, winnow
from ...kernels.shuffle import shuffle
from ...theory.rivals import HammingPlanner
from ..conversation import checked, require
from ..wire import Message
from .method import Asking, Method, Pass, Setup
from .trail import Trail


class HammingRequest(Message):
    size: int
    syndromes: Bits


class HammingReply(Message):
    syndromes: Bits


class Words:
    """A key cut into the words of a Hamming code."""

    def __init__(self, key: Bits, size: int) -> None:
        even = Bits.zeros(winnow.block_count(len(key), size - 1))
        self._size, self._every = size, ~even
        self.padded = winnow.restore(key, len(key) + len(even), size, even, even, Bits.zeros(0))
        self.syndromes = winnow.syndromes(self.padded, size, self._every)

    def differing(self, theirs: Bits) -> int:
        require(len(theirs) == len(self.syndromes), "the wrong number of syndromes")
        order = self._size.bit_length() - 1
        digits = Bits.join([self.syndromes ^ theirs, Bits.zeros(-len(theirs) % order)]).to_array()
        return int(np.count_nonzero(digits.reshape(-1, order).any(axis=1)))

    def correct(self, theirs: Bits) -> None:
        self.padded = winnow.correct(self.padded, self._size, self._every, theirs)

    def remainder(self) -> Bits:
        return winnow.discard(self.padded, self._size, self._every)


def _restored(kept: Bits, length: int, size: int, syndromes: Bits) -> Bits:
    """The key of `length` bits that has these syndromes and this remainder."""
    even = Bits.zeros(winnow.block_count(length, size - 1))
    padded = winnow.restore(kept, length + len(even), size, ~even, even, syndromes)
    return winnow.discard(padded, size, even)  # takes the padding out


class Alice:
    def __init__(self, key: Bits, seed: bytes) -> None:
        self.key, self._seed = key, seed
        self.passes: list[Pass] = []

    def answer(self, request: Message) -> Message:
        request = checked(request, HammingRequest)
        require(request.size in winnow.SIZES, "a block size that Hamming does not have")
        require(len(self.key) > 0, "a pass over no bits")
        words = Words(shuffle(self.key, self._seed, len(self.passes)), request.size)
        differing = words.differing(request.syndromes)
        self.key = words.remainder()
        self.passes.append(Pass(request.size, differing, len(self.key)))
        return HammingReply(words.syndromes)


class Bob:
    def __init__(self, key: Bits, setup: Setup) -> None:
        self.key, self._trail = key, Trail(setup.seed)
        self._planner = HammingPlanner(setup.error_rate, setup.schedule)
        self.passes: list[Pass] = []

    def correct(self) -> Asking:
        while (length := len(self.key)) and (size := self._planner.next_block_size(length)):
            words = Words(self._trail.shuffle(self.key, len(self.passes)), size)
            hers = checked((yield HammingRequest(size, words.syndromes)), HammingReply).syndromes
            differing = words.differing(hers)
            words.correct(hers)
            self._trail.add(partial(_restored, length=length, size=size, syndromes=hers))
            self.key = words.remainder()
            self.passes.append(Pass(size, differing, len(self.key)))
            self._planner.observe(length, size, differing)
        self._planner.doubt(len(self.key))  # matters only if we are called again

    def rebuilt(self) -> Bits:
        return self._trail.back(self.key)


METHOD = Method(
    "hamming",
    Alice,
    Bob,
    efficiency=2.7,
    round_trips=20,
    max_round_trips=100,
    block_bits=1 << 23,
    max_block_bits=1 << 25,
    takes_schedule=True,
)
