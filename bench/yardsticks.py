"""What the benchmarks share: the transforms that they measure against, and their verdicts."""

import math
import sys
import timeit

import numpy as np
import scipy.fft

from winnow_qkd.study.speed import best_seconds


def scipy_hash_rate(bits: int) -> float:
    """The product of a modified Toeplitz hash with an output of 0.6, as one cyclic convolution."""
    rng, rows = np.random.default_rng(0), math.ceil(0.6 * bits)
    key, seed = (rng.integers(0, 2, length, dtype=np.uint8) for length in (bits, bits - 1))
    size, columns = scipy.fft.next_fast_len(bits, real=True), bits - rows

    def hashed() -> object:
        spectrum = scipy.fft.rfft(np.roll(seed, columns - 1), size) * scipy.fft.rfft(
            key[:columns], size
        )
        product = scipy.fft.irfft(spectrum, size)[columns - 1 : bits - 1]
        return np.rint(product).astype(np.int32) & 1 ^ key[columns:]

    return bits / best_seconds(hashed, 1.0)


def fft_rate(bits: int = 1 << 20) -> float:
    """One cyclic convolution in NumPy: the best of seven."""
    key, seed = np.random.default_rng(0).integers(0, 2, (2, bits)).astype(float)

    def convolved() -> object:
        return np.rint(np.fft.irfft(np.fft.rfft(key) * np.fft.rfft(seed)))

    return bits / min(timeit.repeat(convolved, number=1, repeat=7))


class Targets:
    def __init__(self, title: str) -> None:
        print(title)
        self._missed = False

    def ratio(
        self, name: str, ours: float, peer: str, theirs: float, wanted: float, unit: float = 1e6
    ) -> None:
        text = f"{ours / unit:9,.1f}  {ours / theirs:9,.2f} x {peer} ({theirs / unit:,.4g})"
        self.check(name, f"{text}, target {wanted:,g} x", ours >= wanted * theirs)

    def check(self, name: str, text: str, met: bool) -> None:
        self._missed |= not met
        print(f"  {name:34}{text}: {'met' if met else 'MISSED'}", flush=True)

    def finish(self) -> None:
        sys.exit(int(self._missed))
