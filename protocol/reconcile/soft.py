"""Soft Winnow: Bob decodes all passes together, and aims each new one at his doubtful bits.

Plain passes finish. They catch the few errors that the decoder hides from itself, and because they
discard, they end whatever the decoder did. docs/soft.md explains the method.
"""

from collections.abc import Generator
from itertools import count

from ...kernels import Bits, soft, winnow
from ...theory import soft as plan
from ...theory.planner import Planner
from ..wire import Message
from .method import Asking, Method, Pass, Setup
from .soft_decoder import Decoder
from .soft_passes import FIRST_SHUFFLES, Alice, FirstParities
from .trail import Trail
from .winnow import ask_pass, checked_syndromes

FEWEST_ERRORS = 64  # that are worth decoding
MANY_ERRORS = 2000  # left over, and worth decoding afresh
ERRORS_LEFT = 0.7  # at verification: a failed one costs no more than a needless pass
MAX_ATTEMPTS = 5
MAX_LOAD = 2  # errors in a first block, past which the share of odd blocks gives only a floor


class Bob:
    def __init__(self, key: Bits, setup: Setup) -> None:
        self.key, self._seed, self._trail = key, setup.seed, Trail(setup.seed)
        self._first_rate = min(setup.error_rate, plan.HIGHEST_RATE)
        self._sample_bits = setup.sample_bits
        self._planner = Planner(self._first_rate)
        self._shuffles = count()
        self._attempts = 0
        self.passes: list[Pass] = []

    def correct(self) -> Asking:
        while self.key and (size := self._planner.next_block_size(len(self.key))):
            worth = MANY_ERRORS if self._attempts else FEWEST_ERRORS
            if self._errors() > worth and self._attempts < MAX_ATTEMPTS:
                self._planner = Planner((yield from self._attempt(self._planner.error_rate)))
                continue
            closing = plan.closing_size(len(self.key), self._errors(), self._first_rate)
            yield from self._plain_pass(min(max(size, closing), winnow.SIZES[-1]))
            if self._errors() < ERRORS_LEFT:
                break
        self._planner.doubt(len(self.key))  # matters only if we are called again

    def rebuilt(self) -> Bits:
        return self._trail.back(self.key)

    def _errors(self) -> float:
        return self._planner.error_rate * len(self.key)

    def _attempt(self, estimate: float) -> Generator[Message, Message, float]:
        """Decode from a first pass on, and return the error rate that is probably left."""
        sample_bits = 0 if self.passes else self._sample_bits  # it describes the untouched key
        self._attempts += 1
        length, size = len(self.key), min(plan.first_size(estimate), soft.MAX_SIZE)
        for _ in range(FIRST_SHUFFLES):
            self.key = self._trail.shuffle(self.key, next(self._shuffles))
        answer = yield FirstParities(size, winnow.parities(self.key, size))
        reply = checked_syndromes(answer, length, size)
        odd_blocks = reply.odd.count()
        self.passes.append(Pass(size, odd_blocks, length))
        rate = plan.likeliest_rate(estimate, sample_bits, size, len(reply.odd), odd_blocks)
        if rate * size > MAX_LOAD:
            return min(2 * rate, plan.HIGHEST_RATE)

        decoder = Decoder(self.key, size, reply, rate)
        errors = yield from decoder.refine(self._seed, self._shuffles, self.passes)
        self.key = decoder.guess()
        return min(plan.with_hidden(errors) / length, plan.HIGHEST_RATE)

    def _plain_pass(self, size: int) -> Asking:
        length, self.key = len(self.key), self._trail.shuffle(self.key, next(self._shuffles))
        self.key, odd_blocks = yield from ask_pass(self.key, size, self._trail)
        self.passes.append(Pass(size, odd_blocks, len(self.key)))
        self._planner.observe(length, size, odd_blocks)


METHOD = Method(
    "soft",
    Alice,
    Bob,
    efficiency=1.08,
    round_trips=10,
    max_round_trips=150,
    block_bits=1 << 21,
    max_block_bits=1 << 25,
    blocks_in_flight=2,  # Bob holds about 16 bytes for each bit
)
