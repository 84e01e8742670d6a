"""Made-up records of a link, sound and faulty."""

from dataclasses import dataclass

import numpy as np

from harness import ROLES


def tosses(length, seed=0, ones=0.5):
    return (np.random.default_rng([seed, length, 7]).random(length) < ones).astype(np.uint8)


def noisy(bits, rate=0.01, seed=99):
    return bits ^ tosses(len(bits), seed, rate)


def sticky(length, stay, lag=1, seed=0):
    """Each bit equals the one `lag` places before with the chance `stay`."""
    changes = tosses(-(-length // lag) * lag, seed, 1 - stay).reshape(-1, lag)
    changes[0] = tosses(lag, seed + 1)
    return np.bitwise_xor.accumulate(changes).ravel()[:length]


def shift_register(length, taps=(31, 28)):
    bits = tosses(length)
    for start in range(taps[0], length, taps[1]):
        rows = np.arange(start, min(start + taps[1], length))
        bits[rows] = bits[rows - taps[0]] ^ bits[rows - taps[1]]
    return bits


@dataclass
class Run:
    bits: dict
    bases: dict

    @property
    def matching(self):
        return self.bases["alice"] == self.bases["bob"]

    def __getitem__(self, rows):
        return Run(
            *({role: both[role][rows] for role in ROLES} for both in (self.bits, self.bases))
        )

    def write(self, sites, header="bit,basis"):
        for role in ROLES:
            write_table(sites.input[role], header, self.bits[role], self.bases[role])


def bb84(rows, rate=0.01, second_basis=0.5, seed=0, bits=None, bases=None, his_bases=None):
    bits = tosses(rows, seed) if bits is None else bits
    bases = tosses(rows, seed + 1, second_basis) if bases is None else bases
    his_bases = tosses(rows, seed + 2, second_basis) if his_bases is None else his_bases
    his = np.where(bases == his_bases, noisy(bits, rate, seed + 3), tosses(rows, seed + 4))
    return Run({"alice": bits, "bob": his}, {"alice": bases, "bob": his_bases})


def write_table(path, header, *columns):
    rows = zip(*(map(str, np.asarray(column).tolist()) for column in columns), strict=True)
    path.write_text("\n".join([*filter(None, [header]), *map(",".join, rows)]) + "\n")
