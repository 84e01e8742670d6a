"""The bound from a random sample, which is disclosed and dropped."""

from ..entropy import binary_entropy
from ..length import Bound, Counts, Limits, log_failure
from ..tails import most_errors


def limits(counts: Counts, epsilon: float) -> Limits:
    k, x, n = counts.sample_bits, counts.sample_errors, counts.key_bits
    q = min(0.5, (most_errors(n + k, k, x, log_failure(epsilon)) - x) / n)
    # If the bases are uneven, the errors that matter may be those of the rarer one.
    phase_rate = min(0.5, q * (1 - counts.basis_share) / counts.basis_share)
    return Limits(n * (1 - binary_entropy(phase_rate)), q, phase_rate)


BOUND = Bound(
    "sampled",
    "finite-key bound for BB84 with single photons or entangled pairs",
    "single photons or entangled pairs",
    "even unless the input shows them",
    limits,
    counts_every_error=False,
)
