"""Privacy amplification: a modified Toeplitz hash under a fresh public seed."""

from ..kernels import Bits, toeplitz
from .conversation import Conversation, Random, Stop, expect, require
from .verify import Verified
from .wire import Message

LEAST_BITS = 8  # key is stored in bytes


class Amplify(Message):
    length: int
    seed: Bits


def alice(verified: Verified, random: Random) -> Conversation[Bits]:
    key, length = verified
    if length < LEAST_BITS:  # Bob's count allows no key, and he will say why
        yield from expect(Stop)
    seed = Bits.from_wire(random(len(key) // 8 + 1), len(key) - 1)
    yield Amplify(length, seed)
    return toeplitz.hash_bits(key, seed, length)


def bob(verified: Verified) -> Conversation[Bits]:
    key, most_bits = verified
    order = yield from expect(Amplify)
    require(LEAST_BITS <= order.length <= most_bits, "a key length that the leak does not allow")
    require(len(order.seed) == len(key) - 1, "a Toeplitz seed of the wrong size")
    return toeplitz.hash_bits(key, order.seed, order.length)
