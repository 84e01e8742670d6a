"""What BINARY and Cascade share: the parities of blocks and halves, and Alice, who tells them."""

from collections.abc import Callable, Generator

import numpy as np

from ...kernels import Bits, halving, winnow
from ...kernels.bits import WORD
from ...kernels.halving import Bytes, Positions
from ..conversation import checked, require
from ..wire import Message
from .method import Pass

MAX_REMEMBERED = 24  # passes
_POSITION = np.dtype("<u4")

Shuffle = Callable[[Bits, bytes, int], Bits]  # of a key, by the seed and the number of the pass


class Blocks(Message):
    """Begins a pass, with Bob's parities."""

    size: int
    parities: Bits


class Halves(Message):
    middles: bytes  # in rising order


class Told(Message):
    """Alice's parities."""

    parities: Bits


def ask_blocks(key: Bits, size: int) -> Generator[Message, Message, Bits]:
    """A flag for each odd group."""
    mine = winnow.parities(key, size)
    return mine ^ _checked_parities((yield Blocks(size, mine)), len(mine))


def ask_halves(middles: Positions) -> Generator[Message, Message, Bytes]:
    reply = yield Halves(middles.astype(_POSITION).tobytes())
    return _checked_parities(reply, len(middles)).to_array()


def _checked_parities(reply: Message, count: int) -> Bits:
    parities = checked(reply, Told).parities
    require(len(parities) == count, "the wrong number of parities")
    return parities


class Alice:
    """Answers for every pass so far if she `remembers`, or else for the last one."""

    def __init__(self, key: Bits, seed: bytes, shuffle: Shuffle, remembers: bool) -> None:
        self.key, self._seed = key, seed
        self._shuffle, self._remembers = shuffle, remembers
        self._keys = np.empty(0, WORD)
        self.passes: list[Pass] = []

    def answer(self, request: Message) -> Message:
        if isinstance(request, Blocks):
            return self._begin_pass(request)
        middles = self._checked_middles(checked(request, Halves).middles)
        return Told(Bits.from_array(halving.half_parities(self._keys, middles)))

    def _begin_pass(self, request: Blocks) -> Told:
        require(request.size in winnow.SIZES, "a block size that is no power of two in range")
        blocks = winnow.block_count(len(self.key), request.size)
        require(0 < len(request.parities) == blocks, "the wrong number of parities")
        require(not self._remembers or len(self.passes) < MAX_REMEMBERED, "too many passes")
        self.key = self._shuffle(self.key, self._seed, len(self.passes))
        words = halving.padded(self.key)
        self._keys = np.concatenate([self._keys, words]) if self._remembers else words
        mine = winnow.parities(self.key, request.size)
        self.passes.append(Pass(request.size, (mine ^ request.parities).count(), len(self.key)))
        return Told(mine)

    def _checked_middles(self, data: bytes) -> Positions:
        count, rest = divmod(len(data), _POSITION.itemsize)
        require(0 < count <= len(self.key) and not rest, "the wrong number of halves")
        middles = np.frombuffer(data, _POSITION).astype(np.uint32)
        require(bool((middles[1:] > middles[:-1]).all()), "halves out of order")
        require(middles[-1] < 64 * len(self._keys), "a half in a pass that has not begun")
        places = middles & halving.span(len(self.key)) - 1
        require(places.min() > 0 and places.max() < len(self.key), "a half outside the key")
        return middles
