"""Simulated sifted keys. They come from an ordinary generator, so they are for trials only."""

import math
import shutil
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ..kernels import Bits
from ..protocol.errors import InputError

MOST_BITS = 1 << 36
_CHUNK_BITS = 1 << 22


def simulated_pair(length: int, error_rate: float, rng: np.random.Generator) -> tuple[Bits, Bits]:
    """Uniform bits, and a copy with independent errors."""
    alice = Bits.from_wire(rng.bytes((length + 7) // 8), length)
    errors = np.zeros(length, bool)
    errors[rng.choice(length, rng.binomial(length, error_rate), replace=False, shuffle=False)] = 1
    return alice, alice ^ Bits.from_array(errors)


@contextmanager
def drafts(paths: Sequence[Path]) -> Iterator[list[BinaryIO]]:
    """Each file appears whole, so that a daemon never meets half of one."""
    hidden = [path.with_name(f".{path.name}.tmp") for path in paths]
    try:
        with ExitStack() as stack:
            yield [stack.enter_context(draft.open("wb")) for draft in hidden]
        for draft, path in zip(hidden, paths, strict=True):
            draft.replace(path)
    finally:
        for draft in hidden:
            draft.unlink(missing_ok=True)


def check_room(folder: Path, bits: int, size_bytes: int) -> None:
    """Before so many bits are simulated into files of this size in all."""
    if bits > MOST_BITS:
        raise InputError(f"--bits is at most 2^36, not {bits:,}: make several files")
    existing = next(path for path in (folder, *folder.resolve().parents) if path.exists())
    if size_bytes > 0.9 * (free := shutil.disk_usage(existing).free):
        raise InputError(
            f"{bits:,} bits need {size_bytes / 1e6:,.0f} MB, and {folder} has {free / 1e6:,.0f} MB "
            "free: lower --bits"
        )


def write_pair(paths: Sequence[Path], length: int, rate: float, rng: np.random.Generator) -> None:
    """As packed bytes."""
    with drafts(paths) as files:
        for start in range(0, length, _CHUNK_BITS):
            pair = simulated_pair(min(_CHUNK_BITS, length - start), rate, rng)
            for file, bits in zip(files, pair, strict=True):
                file.write(bits.to_packed())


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
