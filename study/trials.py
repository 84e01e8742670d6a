"""Measurements of the protocol's own code on simulated keys, each with its standard error."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..kernels import Bits, winnow
from ..protocol.reconcile import METHODS
from ..protocol.reconcile.hamming import Words
from ..protocol.reconcile.method import Setup
from ..protocol.reconcile.winnow import Parities, answer_parities
from ..records.simulate import simulated_pair

TRIALS = 16


class Measured(NamedTuple):
    value: float
    error: float

    @classmethod
    def mean(cls, values: Sequence[float]) -> "Measured":
        return cls(float(np.mean(values)), float(np.std(values, ddof=1)) / math.sqrt(len(values)))

    def times(self, factor: float) -> "Measured":
        return Measured(self.value * factor, self.error * factor)


class Run(NamedTuple):
    """Fixed passes, with no verification after them."""

    kept: Measured
    error_rate: Measured
    odd_share: Measured  # in the first pass
    communications: Measured
    signature_bits: Measured


class Block(NamedTuple):
    """Means over Winnow's blocks, after each of its three steps."""

    errors: list[Measured]
    kept: Measured  # at the end


class Word(NamedTuple):
    """Means over the words of plain Hamming."""

    unchanged: Measured
    gaining: Measured
    errors: Measured


class Trials:
    """Each measurement spends about `bits` bits, in TRIALS independent keys."""

    def __init__(self, bits: int, seed: int | None) -> None:
        self.key_bits = bits // TRIALS
        self._rng = np.random.default_rng(seed)

    def passes(self, method: str, rate: float, sizes: tuple[int, ...]) -> Run:
        run = Run(*_means(lambda: self._passes(method, rate, sizes)))
        # Errors are counted, so a rate is not known to better than one of them, even if it is 0.
        one_error = 1 / (TRIALS * self.key_bits * abs(run.kept.value))
        rate, error = run.error_rate
        return run._replace(error_rate=Measured(rate, max(error, one_error)))

    def block(self, size: int, errors: int) -> Block:
        *stages, kept = _means(lambda: self._block(size, errors))
        return Block(stages, kept)

    def word(self, size: int, errors: int) -> Word:
        return Word(*_means(lambda: self._word(size, errors)))

    def _passes(self, method: str, rate: float, sizes: tuple[int, ...]) -> list[float]:
        hers, his = simulated_pair(self.key_bits, rate, self._rng)
        seed = self._rng.bytes(32)
        alice = METHODS[method].alice(hers, seed)
        bob = METHODS[method].bob(his, Setup(seed, rate, self.key_bits, sizes))
        asking, packets = bob.correct(), list[int]()
        request = next(asking)
        try:
            while True:
                reply = alice.answer(request)
                packets += [len(bits) for bits in vars(reply).values() if bits]
                request = asking.send(reply)
        except StopIteration:
            pass
        return [
            1 - sum(packets) / self.key_bits,
            (alice.key ^ bob.key).count() / len(alice.key),
            bob.passes[0].odd_blocks * sizes[0] / self.key_bits,
            len(packets),
            sum(math.ceil(math.log2(bits)) for bits in packets),
        ]

    def _block(self, size: int, errors: int) -> list[float]:
        hers, his, blocks = self._pair(size, errors)
        reply = answer_parities(hers, Parities(size, winnow.parities(his, size)))
        corrected = winnow.correct(his, size, reply.odd, reply.syndromes)
        no_block = Bits.zeros(blocks)
        differences = [
            winnow.discard(hers, size, odd) ^ winnow.discard(key, size, odd)
            for key, odd in [(his, no_block), (corrected, no_block), (corrected, reply.odd)]
        ]
        return [*(bits.count() / blocks for bits in differences), len(differences[-1]) / len(hers)]

    def _word(self, size: int, errors: int) -> list[float]:
        hers, his, _ = self._pair(size - 1, errors)
        alice, bob = Words(hers, size), Words(his, size)
        bob.correct(alice.syndromes)
        left = (alice.padded ^ bob.padded).to_array().reshape(-1, size)[:, 1:].sum(axis=1)
        return [np.mean(left == errors), np.mean(left > errors), left.mean()]

    def _pair(self, size: int, errors: int) -> tuple[Bits, Bits, int]:
        """Keys that differ in exactly so many places of each block, and the number of blocks."""
        blocks = max(1, self.key_bits // size // 4)  # placing errors so is slow
        hers = simulated_pair(blocks * size, 0, self._rng)[0]
        pattern = self._rng.permuted(np.tile(np.arange(size) < errors, (blocks, 1)), axis=1)
        return hers, hers ^ Bits.from_array(pattern.ravel()), blocks


def _means(trial: Callable[[], list[float]]) -> list[Measured]:
    return [Measured.mean(values) for values in zip(*(trial() for _ in range(TRIALS)), strict=True)]


def zero_crossing(model: Callable[[float], float], root: float, measured: Measured) -> Measured:
    """Where a quantity that was `measured` at the model's root is zero, by the model's slope."""
    slope = (model(root + 1e-6) - model(root - 1e-6)) / 2e-6
    return Measured(root - measured.value / slope, measured.error / abs(slope))
