"""Simulated sifted keys. They come from an ordinary generator, so they are for trials only."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..kernels import Bits

_CHUNK_BITS = 1 << 22


def simulated_pair(length: int, error_rate: float, rng: np.random.Generator) -> tuple[Bits, Bits]:
    """Uniform bits, and a copy with independent errors."""
    alice = Bits.from_wire(rng.bytes((length + 7) // 8), length)
    errors = np.zeros(length, bool)
    errors[rng.choice(length, rng.binomial(length, error_rate), replace=False, shuffle=False)] = 1
    return alice, alice ^ Bits.from_array(errors)


def write_pair(paths: Sequence[Path], length: int, rate: float, rng: np.random.Generator) -> None:
    """As packed bytes. Each file appears whole, so that a daemon never meets half of one."""
    drafts = [path.with_name(f".{path.name}.tmp") for path in paths]
    try:
        with drafts[0].open("wb") as hers, drafts[1].open("wb") as his:
            for start in range(0, length, _CHUNK_BITS):
                alice, bob = simulated_pair(min(_CHUNK_BITS, length - start), rate, rng)
                hers.write(alice.to_packed())
                his.write(bob.to_packed())
        for draft, path in zip(drafts, paths, strict=True):
            draft.replace(path)
    finally:
        for draft in drafts:
            draft.unlink(missing_ok=True)


@dataclass(frozen=True)
class Channel:
    """The error rate of a simulated link over time."""

    error_rate: float
    drift: float = 0.0  # the rate swings this far up and down
    drift_seconds: float = 60.0  # in one swing
    eavesdropping: tuple[float, float] = (0.0, 0.0)  # from when to when

    def rate_at(self, seconds: float) -> float:
        rate = self.error_rate + self.drift * math.sin(math.tau * seconds / self.drift_seconds)
        rate = min(max(rate, 0.0), 1.0)
        if self.eavesdropping[0] <= seconds < self.eavesdropping[1]:
            return 0.25 + rate / 2  # Eve intercepts and resends every photon
        return rate
