"""Winnow, as in Buttler et al.: shuffle, parities, syndromes of the odd blocks, discard."""

from collections.abc import Generator

from ...kernels import Bits, winnow
from ...kernels.shuffle import shuffle
from ...theory.planner import Planner
from ..conversation import checked, require
from ..wire import Message
from .method import Asking, Method, Pass, Setup
from .trail import Trail


class Parities(Message):
    size: int
    parities: Bits


class Syndromes(Message):
    odd: Bits  # a flag for each block whose parities differ
    syndromes: Bits


def answer_parities(key: Bits, request: Parities) -> Syndromes:
    size = request.size
    require(size in winnow.SIZES, "a block size that Winnow does not have")
    blocks = winnow.block_count(len(key), size)
    require(0 < len(request.parities) == blocks, "the wrong number of parities")
    odd = winnow.parities(key, size) ^ request.parities
    return Syndromes(odd, winnow.syndromes(key, size, odd))


def checked_syndromes(message: Message, key_bits: int, size: int) -> Syndromes:
    reply = checked(message, Syndromes)
    require(len(reply.odd) == winnow.block_count(key_bits, size), "the wrong number of blocks")
    expected = winnow.syndrome_bits(key_bits, size, reply.odd)
    require(len(reply.syndromes) == expected, "the wrong number of syndromes")
    return reply


def ask_pass(key: Bits, size: int, trail: Trail) -> Generator[Message, Message, tuple[Bits, int]]:
    """Bob's pass over a shuffled key. Returns what is left of it, and the number of odd blocks."""
    length, mine = len(key), winnow.parities(key, size)
    reply = checked_syndromes((yield Parities(size, mine)), length, size)
    odd, syndromes, hers = reply.odd, reply.syndromes, mine ^ reply.odd
    trail.add(lambda kept: winnow.restore(kept, length, size, odd, hers, syndromes))
    return winnow.discard(winnow.correct(key, size, odd, syndromes), size, odd), odd.count()


class Alice:
    def __init__(self, key: Bits, seed: bytes) -> None:
        self.key, self._seed = key, seed
        self.passes: list[Pass] = []

    def answer(self, request: Message) -> Message:
        request = checked(request, Parities)
        key = shuffle(self.key, self._seed, len(self.passes))
        reply = answer_parities(key, request)
        self.key = winnow.discard(key, request.size, reply.odd)
        self.passes.append(Pass(request.size, reply.odd.count(), len(self.key)))
        return reply


class Bob:
    def __init__(self, key: Bits, setup: Setup) -> None:
        self.key, self._trail = key, Trail(setup.seed)
        self._planner = Planner(setup.error_rate, setup.schedule)
        self.passes: list[Pass] = []

    def correct(self) -> Asking:
        while self.key and (size := self._planner.next_block_size(len(self.key))):
            length, self.key = len(self.key), self._trail.shuffle(self.key, len(self.passes))
            self.key, odd_blocks = yield from ask_pass(self.key, size, self._trail)
            self.passes.append(Pass(size, odd_blocks, len(self.key)))
            self._planner.observe(length, size, odd_blocks)
        self._planner.doubt(len(self.key))  # matters only if we are called again

    def rebuilt(self) -> Bits:
        return self._trail.back(self.key)


METHOD = Method(
    "winnow",
    Alice,
    Bob,
    efficiency=1.26,
    round_trips=12,
    max_round_trips=100,
    block_bits=1 << 24,
    blocks_in_flight=8,
    takes_schedule=True,
)
