"""The error estimate. Only Alice discloses the sample, and Bob answers with a count."""

from typing import NamedTuple

from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from ..kernels import Bits, search
from ..theory.length import Counts
from .check import Flaw
from .check.error_places import flaws_of_errors
from .conversation import Conversation, checked, expect, require
from .sift import Sifted
from .terms import Draw
from .wire import Message

SEED_BYTES = 32
_TELLING_RATE = 0.15  # above it there is no key anyway, and the rate says more than the places


class Proposal(Message):
    draw: Draw


class Ready(Message):
    """Bob has noted the sample on disk. `owed_bits` is what earlier attempts disclosed."""

    owed_bits: int


class Sample(Message):
    bits: Bits
    ones: int  # among the bits that remain
    owed_bits: int


class Count(Message):
    errors: int


class Estimated(NamedTuple):
    key: Bits
    estimate: Counts
    owed_bits: int
    flaws: tuple[Flaw, ...] = ()  # that the places of the errors show, which only Bob sees


def split(sifted: Sifted, draw: Draw) -> tuple[Bits, Bits]:
    """The sample, and the key that remains."""
    mask = _mask(sifted, draw)
    return sifted.bits.select(mask), sifted.bits.select(~mask)


def _mask(sifted: Sifted, draw: Draw) -> Bits:
    if sifted.sample is not None:
        return sifted.sample
    stream = Cipher(algorithms.AES(draw.seed), modes.CTR(bytes(16))).encryptor()
    return search.draw(len(sifted.bits), draw.size, lambda size: stream.update(bytes(size)))


def alice(sifted: Sifted, draw: Draw, owed_bits: int) -> Conversation[Estimated]:
    yield Proposal(draw)
    sample, key = split(sifted, draw)
    owed_bits = max(owed_bits, (yield from expect(Ready)).owed_bits)
    ones = key.count()
    yield Sample(sample, ones, owed_bits)
    errors = (yield from expect(Count)).errors
    require(errors <= len(sample), "more errors than the sample has bits")
    return Estimated(key, Counts(len(sample), errors, len(key), ones), owed_bits)


def proposed_draw(sifted: Sifted, message: Message) -> Draw:
    draw = checked(message, Proposal).draw
    require(len(draw.seed) == SEED_BYTES, "a sample seed of the wrong size")
    require(0 < draw.size < len(sifted.bits), "a sample that does not fit the block")
    require(sifted.sample is None or sifted.sample.count() == draw.size, "not the test basis")
    return draw


def bob(sifted: Sifted, draw: Draw, owed_bits: int) -> Conversation[Estimated]:
    yield Ready(owed_bits)
    mask = _mask(sifted, draw)
    sample, key = sifted.bits.select(mask), sifted.bits.select(~mask)
    hers = yield from expect(Sample)
    require(len(hers.bits) == len(sample) and hers.ones <= len(key), "a sample of the wrong size")
    errors = sample ^ hers.bits
    estimate = Counts(len(sample), errors.count(), len(key), hers.ones)
    flaws = []
    if estimate.error_rate < _TELLING_RATE:
        flaws = flaws_of_errors(mask.nth_ones(errors.positions()), len(mask))
    yield Count(estimate.sample_errors)
    return Estimated(key, estimate, max(owed_bits, hers.owed_bits), tuple(flaws))
