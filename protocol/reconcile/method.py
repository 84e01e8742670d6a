"""What a reconciliation method is: Bob asks, Alice answers, and every bit she answers is leak."""

from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from ...kernels import Bits
from ..wire import Message

# Bob yields a request and receives the reply, which he must check.
Asking = Generator[Message, Message, None]


class Pass(NamedTuple):
    block_size: int
    odd_blocks: int
    bits_left: int


class Setup(NamedTuple):
    seed: bytes  # of the shuffles: fresh and public
    error_rate: float  # a first estimate, never zero, and perhaps far off
    sample_bits: int  # how many bits that estimate rests on
    schedule: tuple[int, ...] = ()  # the block sizes of fixed first passes


class Answerer(Protocol):
    """Alice's half. She checks each request, and her replies hold nothing but `Bits`.

    The leak is the total length of those bits. So whatever Bob discloses about his key's bits
    must be matched in the reply, bit for bit.
    """

    key: Bits
    passes: list[Pass]

    def answer(self, request: Message) -> Message: ...


class Corrector(Protocol):
    """Bob's half."""

    key: Bits
    passes: list[Pass]

    def correct(self) -> Asking:
        """Ask until no error should be left. It is called again if verification fails."""

    def rebuilt(self) -> Bits:
        """Alice's original bits, in their order and with those discarded, if `key` equals hers.

        It may be called after any `correct`, and changes nothing.
        """


@dataclass(frozen=True)
class Method:
    name: str
    alice: Callable[[Bits, bytes], Answerer]  # from her key and the seed
    bob: Callable[[Bits, Setup], Corrector]
    efficiency: float  # a typical f, for forecasts
    round_trips: int  # typical at most, to see whether the pool can pay for a block
    max_round_trips: int  # past which a block is given up
    block_bits: int  # the default
    max_block_bits: int = 1 << 27
    blocks_in_flight: int = 4  # as many blocks of the default size as fit the memory
    takes_schedule: bool = False
