"""How long the secret key may be. docs/security.md derives the formula."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

COUNT_BITS = 32  # the price of stating a count, such as Alice's number of ones
TAG_BITS = 128  # of one verification tag


Table = tuple[tuple[int, ...], ...]  # by basis, then by intensity; one entry where not known


class Intensity(NamedTuple):
    """A laser's mean photon number lies in this range, and is sent with this chance."""

    low: float
    high: float
    chance: float


@dataclass(frozen=True)
class Counts:
    """What the sample showed, what remains, and once the errors are counted, those too."""

    sample_bits: int
    sample_errors: int
    key_bits: int
    ones: int  # among Alice's key bits
    shortfall: float = 0.0  # the entropy per bit that the input check found missing
    rows: Table = ()  # those of the key, and with a key basis those of the sample too
    errors: Table = ()
    basis_share: float = 0.5  # the least of either basis, where `rows` does not tell
    key_bases: tuple[int, ...] = (0, 1)
    intensities: tuple[Intensity, ...] = ()
    # For a single intensity: the pulses sent, and the chance that both sides choose each basis.
    pulses: int = 0
    both_choose: tuple[float, ...] = (0.25, 0.25)

    @property
    def key_errors(self) -> int | None:
        in_key = [self.errors[b] for b in self.key_bases] if self.errors[1:] else self.errors
        return sum(map(sum, in_key)) if self.errors else None

    @property
    def error_rate(self) -> float:
        """That of the key's bits if it was counted, and else the sample's."""
        if (errors := self.key_errors) is None:
            return self.sample_errors / self.sample_bits
        return errors / self.key_bits


class Limits(NamedTuple):
    entropy: float  # H, of Alice's n bits, given all that Eve had before reconciliation
    error_rate: float  # the most that the other basis would have shown; `--max-qber` must cover it
    phase_error_rate: float
    single_photons: int | None = None


class Bound(NamedTuple):
    """Its names, what it assumes of the source and of the bases, and its limits for an epsilon."""

    label: str
    name: str
    source: str
    bases: str
    limits: Callable[[Counts, float], Limits]
    counts_every_error: bool = True  # or else it needs a large sample
    at_face_value: Callable[[Counts], Limits] | None = None  # if its counts test the source too


def log_failure(epsilon: float) -> float:
    """Of the chance with which all of a bound's limits together may fail."""
    return 2 * math.log(epsilon / 4)


@dataclass(frozen=True)
class Security:
    epsilon: float = 1e-10
    min_entropy: float | None = None  # the user's own proved rate per bit
    max_qber: float | None = None  # above which there is no key, and up to which that rate holds
    doubted: bool = False  # whether the other side makes no such claim

    @property
    def own_proof(self) -> bool:
        """Whether the given rate takes the place of ours. Otherwise it can only shorten the key."""
        return self.min_entropy is not None and self.max_qber is not None and not self.doubted

    def stricter(self, other: "Security") -> "Security":
        def least(*values: float | None) -> float | None:
            return min((value for value in values if value is not None), default=None)

        return Security(
            min(self.epsilon, other.epsilon),
            least(self.min_entropy, other.min_entropy),
            least(self.max_qber, other.max_qber),
            doubted=not (self.own_proof and other.own_proof),
        )

    def describe(self, bound: Bound) -> str:
        name, given = bound.name, f"given min-entropy of {self.min_entropy} per bit"
        if self.own_proof:
            name = f"{given} up to an error rate of {self.max_qber}"
        elif self.min_entropy is not None:
            name = f"lower of the {given} and the {name}"
        return f"{name}, epsilon {self.epsilon:g}"

    def assumptions(self, bound: Bound) -> str:
        """In one line. The security page has them in full."""
        if self.own_proof:
            return "those of your own proof, which must allow for public error positions"
        other = ", or a source for which the given rate holds" * (self.min_entropy is not None)
        return (
            f"{bound.source}{other}; ideal Z and X measurements with equal detectors; random "
            f"bases, hidden until measured, and {bound.bases}; bits used once, and not chosen by "
            "their errors"
        )


def contradicts_given_rate(bound: Bound, counts: Counts, security: Security) -> bool:
    """Whether the counts fall short of the user's rate even with no allowance for chance.

    Photon splitting causes no errors, so a proof that holds up to an error rate can miss it.
    """
    if bound.at_face_value is None or security.min_entropy is None:
        return False
    return bound.at_face_value(counts).entropy < counts.key_bits * security.min_entropy


def secret_length(
    bound: Bound, counts: Counts, security: Security, leaked_bits: float, tags: int = 1
) -> int:
    """The one place where a key's length is decided. Below zero, it tells how much is lacking."""
    n, most = counts.key_bits, security.max_qber
    entropy, error_limit, *_ = bound.limits(counts, security.epsilon)
    by_bias = n * (1 + math.log2(max(counts.ones, n - counts.ones) / n))
    given = n * (security.min_entropy or 1)
    error_rate = counts.error_rate
    if security.min_entropy:  # a given rate needs proof that the block is within its range
        error_rate = max(error_rate, error_limit)
    if most is not None and error_rate > most:
        entropy = 0
    elif security.own_proof and not contradicts_given_rate(bound, counts, security):
        beyond_chance = (2 * counts.ones - n) ** 2 > 36 * n  # by six standard deviations
        entropy = min(given - by_bias * beyond_chance, n - by_bias)
    else:
        entropy = min(given, entropy - by_bias)

    fixed = COUNT_BITS + TAG_BITS * tags + 2 * math.log2(1 / security.epsilon)
    if counts.shortfall:
        fixed += 2 * COUNT_BITS  # the length then tells something of each side's bits
    return math.floor(entropy - n * counts.shortfall - leaked_bits - fixed)
