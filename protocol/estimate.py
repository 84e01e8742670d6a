"""The error estimate. Only Alice discloses the sample, and Bob answers with a count."""

from collections.abc import Callable
from copy import copy
from functools import partial
from typing import NamedTuple

from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from ..kernels import Bits, search
from ..theory.length import Counts, Table
from .check import Flaw
from .check.error_places import flaws_among
from .conversation import Conversation, checked, expect, require
from .diagnosis import check_each_basis, check_worse_basis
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
    key: Sifted
    estimate: Counts
    owed_bits: int
    # What only Bob sees: where the sample lay, its errors, and what their places show.
    drawn: Callable[[], Bits] | None = None  # made anew, to save a block's memory
    sample_errors: Table = ()
    flaws: tuple[Flaw, ...] = ()


def split(sifted: Sifted, draw: Draw) -> tuple[Bits, Sifted]:
    """The sample, and the rows that remain."""
    mask = _mask(sifted, draw)
    return sifted.bits.select(mask), sifted.select(~mask)


def _mask(sifted: Sifted, draw: Draw) -> Bits:
    if sifted.sample is not None:
        return sifted.sample
    return _drawn(len(sifted.bits), draw)


def _drawn(rows: int, draw: Draw) -> Bits:
    stream = Cipher(algorithms.AES(draw.seed), modes.CTR(bytes(16))).encryptor()
    return search.draw(rows, draw.size, lambda size: stream.update(bytes(size)))


def alice(sifted: Sifted, draw: Draw, owed_bits: int) -> Conversation[Estimated]:
    yield Proposal(draw)
    sample, key = split(sifted, draw)
    owed_bits = max(owed_bits, (yield from expect(Ready)).owed_bits)
    ones = key.bits.count()
    yield Sample(sample, ones, owed_bits)
    errors = (yield from expect(Count)).errors
    require(errors <= len(sample), "more errors than the sample has bits")
    return Estimated(key, Counts(len(sample), errors, len(key.bits), ones), owed_bits)


def proposed_draw(sifted: Sifted, message: Message) -> Draw:
    draw = checked(message, Proposal).draw
    require(len(draw.seed) == SEED_BYTES, "a sample seed of the wrong size")
    require(0 < draw.size < len(sifted.bits), "a sample that does not fit the block")
    require(sifted.sample is None or sifted.sample.count() == draw.size, "not the test basis")
    return draw


def bob(sifted: Sifted, draw: Draw, owed_bits: int) -> Conversation[Estimated]:
    yield Ready(owed_bits)
    mask = _mask(sifted, draw)
    sample, key = sifted.select(mask), sifted.select(~mask)
    hers = yield from expect(Sample)
    fits = len(hers.bits) == len(sample.bits) and hers.ones <= len(key.bits)
    require(fits, "a sample of the wrong size")
    errors = sample.bits ^ hers.bits
    estimate = Counts(len(errors), errors.count(), len(key.bits), hers.ones)
    rows, by_kind = sample.tally(), sample.tally(errors)
    check_each_basis(rows, by_kind)
    check_worse_basis(rows, by_kind)
    flaws = flaws_among(errors, mask) if estimate.error_rate < _TELLING_RATE else []
    yield Count(estimate.sample_errors)
    again = partial(_drawn, len(mask), draw) if sifted.sample is None else partial(copy, mask)
    return Estimated(key, estimate, max(owed_bits, hers.owed_bits), again, by_kind, tuple(flaws))
