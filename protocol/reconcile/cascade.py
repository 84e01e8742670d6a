"""Cascade: BINARY with a memory, in which a corrected bit reopens searches in earlier passes.

After Martinez-Mateo et al. (arXiv:1407.3257), blocks are powers of two, the first hold about one
error and the second a few, and every half that was asked for is reused.
"""

from functools import partial

from ...kernels import Bits
from ...kernels.halving import Stretches
from ...kernels.shuffle import shuffle, unshuffle
from ...theory.entropy import binary_entropy
from ...theory.rivals import nearest_size, search_depth, shown_rate
from ..conversation import require
from ..errors import CHECK_LINK, NoKey
from . import halving
from .method import Asking, Method, Pass, Setup

SECOND_PASS_ERRORS = 2  # per block; more would disclose a little less, in many more round trips
LEAST_PASSES = 3  # verification stands in for their many passes over half the key
LEAST_BLOCKS = 64
STRAGGLERS = 0.01  # the share of the second pass's searches that the third does not wait for
PAD_BITS = 256  # that authenticate a round trip
TRIP_SHARE = 0.0003  # of the least possible leak, the most that is spent to save a round trip
PATIENCE = 300  # round trips, after which a pass's blocks have proved too long


def _shuffle(key: Bits, seed: bytes, number: int) -> Bits:
    """Twice, since one only turns a tile's rows into columns: rectangles of errors would hide."""
    return shuffle(shuffle(key, seed, 2 * number), seed, 2 * number + 1)


class Bob:
    def __init__(self, key: Bits, setup: Setup) -> None:
        self.key, self._seed, self._rate = key, setup.seed, setup.error_rate
        self._stretches = Stretches(len(key), setup.seed)
        self.passes: list[Pass] = []

    def correct(self) -> Asking:
        while self.key:
            yield from self._begin_pass(self._block_size())
            stragglers = STRAGGLERS * self.passes[1].odd_blocks if len(self.passes) == 2 else 0
            for _ in range(PATIENCE):
                if self._stretches.odd <= stragglers:
                    break
                yield from self._halve()
            self.key = self._stretches.key(len(self.passes) - 1)
            if len(self.passes) >= LEAST_PASSES and not self._stretches.odd:
                return

    def rebuilt(self) -> Bits:
        if not self.passes:
            return self.key
        return unshuffle(unshuffle(self._stretches.key(0), self._seed, 1), self._seed, 0)

    def _block_size(self) -> int:
        length = len(self.key)
        if not self.passes:
            blocks = length * self._rate
        elif len(self.passes) == 1:
            blocks = self._errors_after_first_pass() / SECOND_PASS_ERRORS
        else:
            blocks = 8 * self._stretches.odd
        # Each further pass has shorter blocks, to part errors that hid in pairs.
        least = max(1, min(LEAST_BLOCKS, length // 128)) << max(0, len(self.passes) - 2)
        return nearest_size(length / max(blocks, least))

    def _errors_after_first_pass(self) -> float:
        size, corrected, length = self.passes[0]
        rate = shown_rate(length, size, corrected)
        if rate is None:  # that half the blocks are odd proves a high rate only if they are many
            rate = max(self._rate, (4 if corrected > 500 else 1) / size)
        return rate * length - corrected

    def _begin_pass(self, size: int) -> Asking:
        number, length = len(self.passes), len(self.key)
        if number == halving.MAX_REMEMBERED:
            raise NoKey(f"the keys still differed after {number} passes of Cascade. {CHECK_LINK}")
        key = _shuffle(self.key, self._seed, number)
        odd = yield from halving.ask_blocks(key, size)
        self.passes.append(Pass(size, odd.count(), length))
        require(self._stretches.add_pass(key, size, odd), "contradictory parities")

    def _halve(self) -> Asking:
        """A step of all the open searches, or several steps of a few, in one round trip."""
        price = min(PAD_BITS, TRIP_SHARE * len(self.key) * binary_entropy(self._rate))
        middles = self._stretches.middles(search_depth(self._stretches.odd, price))
        hers = yield from halving.ask_halves(middles)
        require(self._stretches.cut(middles, hers), "contradictory parities")


METHOD = Method(
    "cascade",
    partial(halving.Alice, shuffle=_shuffle, remembers=True),
    Bob,
    efficiency=1.06,
    round_trips=350,
    max_round_trips=2000,
    block_bits=1 << 23,
    max_block_bits=1 << 23,  # a peer of the first release refuses more
)
