"""BINARY as Buttler et al. compare it: shuffle, parities, halve each odd block, discard nothing."""

from functools import partial

import numpy as np

from ...kernels import Bits
from ...kernels.halving import Positions, half_parities, padded
from ...kernels.shuffle import shuffle
from ...theory.rivals import BinaryPlanner
from . import halving
from .method import Asking, Method, Pass, Setup
from .trail import Trail


class Bob:
    def __init__(self, key: Bits, setup: Setup) -> None:
        self.key, self._trail = key, Trail(setup.seed)
        self._planner = BinaryPlanner(setup.error_rate, setup.schedule)
        self.passes: list[Pass] = []

    def correct(self) -> Asking:
        length = len(self.key)
        while length and (size := self._planner.next_block_size(length)):
            self.key = self._trail.shuffle(self.key, len(self.passes))
            odd = yield from halving.ask_blocks(self.key, size)
            starts = (odd.positions() * size).astype(np.uint32)
            yield from self._search(starts, size)
            self.passes.append(Pass(size, len(starts), length))
            self._planner.observe(length, size, len(starts))
        self._planner.doubt(length)  # matters only if we are called again

    def rebuilt(self) -> Bits:
        return self._trail.back(self.key)

    def _search(self, starts: Positions, size: int) -> Asking:
        """Narrow every odd block down to one error, all in the same round trips."""
        words = padded(self.key)
        while size := size // 2:
            middles = starts + np.uint32(size)
            middles = middles[middles < len(self.key)]  # a short last block may have no second half
            if len(middles):
                hers = yield from halving.ask_halves(middles)
                first_is_even = hers == half_parities(words, middles)
                starts[: len(middles)] += first_is_even * np.uint32(size)
        np.bitwise_xor.at(words, starts >> 6, np.uint64(1) << (starts & 63))
        self.key = Bits(words, len(self.key))


METHOD = Method(
    "binary",
    partial(halving.Alice, shuffle=shuffle, remembers=False),
    Bob,
    efficiency=1.25,
    round_trips=160,
    max_round_trips=1000,
    block_bits=1 << 23,
    takes_schedule=True,
)
