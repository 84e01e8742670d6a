"""Simulated records of a link with an attenuated laser, for trials only."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..kernels import Bits
from ..protocol.detections import Detections
from ..protocol.errors import InputError
from ..protocol.laser import Laser
from ..theory.laser_link import LaserLink
from .simulate import drafts

_PHOTONS = np.arange(48)
_CHUNK_ROWS = 1 << 18


@dataclass(frozen=True)
class LaserSource:
    laser: Laser
    link: LaserLink
    splitting: bool = False  # whether Eve lets only pulses of several photons through
    basis_share: float = 0.5  # the chance of basis 1

    def chunks(
        self, rows: int, rng: np.random.Generator
    ) -> Iterator[tuple[Detections, Detections]]:
        """Alice's and Bob's rows of the pulses that he detected."""
        joint, error_rates = self._chances()
        if (gain := joint.sum()) * (1 << 52) < rows:
            raise InputError("next to nothing is detected on this link: give a lower loss")
        last = -1
        for start in range(0, rows, _CHUNK_ROWS):
            size = min(_CHUNK_ROWS, rows - start)
            numbers = last + np.cumsum(rng.geometric(min(1, gain), size))
            drawn = rng.choice(joint.size, size, p=joint.ravel() / gain)
            level, photons = np.divmod(drawn, len(_PHOTONS))
            bits, (hers, his) = rng.random(size) < 0.5, rng.random((2, size)) < self.basis_share
            wrong = rng.random(size) < np.where(hers == his, error_rates[photons], 0.5)
            levels = tuple(Bits.from_array(level == k) for k in range(1, len(joint)))
            yield (
                Detections(
                    Bits.from_array(bits), Bits.from_array(hers), None, levels, None, numbers
                ),
                Detections(Bits.from_array(bits ^ wrong), Bits.from_array(his), numbers=numbers),
            )
            last = numbers[-1]

    def write(self, paths: Sequence[Path], rows: int, rng: np.random.Generator) -> None:
        """As two tables."""
        names = self.laser.names
        hers = [f",{bit},{basis},{name}\n" for name in names for basis in "ZX" for bit in "01"]
        his = [f",{bit},{basis}\n" for basis in "ZX" for bit in "01"]
        with drafts(paths) as files:
            files[0].write(b"pulse,bit,basis,intensity\n")
            files[1].write(b"pulse,bit,basis\n")
            for pair in self.chunks(rows, rng):
                for file, side, ends in zip(files, pair, (hers, his), strict=True):
                    assert side.numbers is not None
                    codes = sum(bits.to_array() << k for k, bits in enumerate(side.strings()))
                    lines = zip(side.numbers.tolist(), np.asarray(codes).tolist(), strict=True)
                    file.write("".join([f"{n}{ends[code]}" for n, code in lines]).encode())

    def _chances(self) -> tuple[np.typing.NDArray[np.float64], np.typing.NDArray[np.float64]]:
        """Of a detection by intensity and photon number, and its error rate by photon number."""
        mu = np.array([(one.low + one.high) / 2 for one in self.laser.intensities])[:, None]
        sent = np.exp(-mu) * mu**_PHOTONS / np.cumprod(np.maximum(_PHOTONS, 1.0))
        light = 1 - (1 - self.link.transmission) ** _PHOTONS
        if self.splitting:  # she passes on so many that the signal's rate stays as it was
            light = (_PHOTONS > 1) * min(1, sent[0] @ light / sent[0, 2:].sum())
        clicks, wrong = np.array([self.link.outcome(chance) for chance in light]).T
        chances = np.array([one.chance for one in self.laser.intensities])[:, None]
        return chances * sent * clicks, wrong / np.maximum(clicks, 1e-300)
