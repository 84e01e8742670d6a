"""The bound from a random sample, which is disclosed and dropped."""

from ..entropy import binary_entropy
from ..length import Bound, Counts, Limits
from ..tails import most_errors


def limits(counts: Counts, epsilon: float) -> Limits:
    k, x, n = counts.sample_bits, counts.sample_errors, counts.key_bits
    q = min(0.5, (most_errors(n + k, k, x, epsilon) - x) / n)
    return Limits(n * (1 - binary_entropy(q)), q)


BOUND = Bound(
    "finite-key bound for BB84 with single photons or entangled pairs",
    "single photons or entangled pairs",
    "even unless the input shows them",
    limits,
)
