"""How long the secret key may be. docs/security.md derives the formula."""

import math
from dataclasses import dataclass
from functools import lru_cache

from .entropy import binary_entropy

COUNT_BITS = 32  # the price of stating a count, such as Alice's number of ones
TAG_BITS = 128  # of one verification tag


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

    def describe(self) -> str:
        name = "finite-key bound for BB84 with single photons or entangled pairs"
        given = f"given min-entropy of {self.min_entropy} per bit"
        if self.own_proof:
            name = f"{given} up to an error rate of {self.max_qber}"
        elif self.min_entropy is not None:
            name = f"lower of the {given} and the {name}"
        return f"{name}, epsilon {self.epsilon:g}"

    def assumptions(self) -> str:
        """In one line. The security page has them in full."""
        if self.own_proof:
            return "those of your own proof, which must allow for public error positions"
        source = "single photons or entangled pairs"
        if self.min_entropy is not None:
            source += ", or a source for which the given rate holds"
        return (
            f"{source}; ideal Z and X measurements with equal detectors; random bases, hidden "
            "until measured, and even unless the input shows them; bits used once, and not "
            "chosen by their errors"
        )


@dataclass(frozen=True)
class Estimate:
    """What the sample showed, and what remains: k, x, n, and the ones among Alice's n bits."""

    sample_bits: int
    sample_errors: int
    key_bits: int
    ones: int
    shortfall: float = 0.0  # the entropy per bit that the input check found missing

    @property
    def error_rate(self) -> float:
        return self.sample_errors / self.sample_bits

    def error_limit(self, epsilon: float) -> float:
        """q, which the error rate of the n bits does not exceed."""
        k, x, n = self.sample_bits, self.sample_errors, self.key_bits
        return min(0.5, (most_errors(n + k, k, x, epsilon) - x) / n)


def secret_length(estimate: Estimate, leaked_bits: int, tags: int, security: Security) -> int:
    return max(0, math.floor(spare_bits(estimate, security) - leaked_bits - TAG_BITS * tags))


def spare_bits(estimate: Estimate, security: Security) -> float:
    """The length before reconciliation and verification are paid for. It may be negative."""
    fixed = COUNT_BITS + 2 * math.log2(1 / security.epsilon)
    if estimate.shortfall:
        fixed += 2 * COUNT_BITS  # the length then tells something of each side's bits
    return estimate.key_bits * (_entropy_rate(estimate, security) - estimate.shortfall) - fixed


def _entropy_rate(estimate: Estimate, security: Security) -> float:
    if security.max_qber is not None and estimate.error_rate > security.max_qber:
        return 0.0
    n, q = estimate.key_bits, estimate.error_limit(security.epsilon)
    e = -math.log2(max(estimate.ones, n - estimate.ones) / n)
    given = 1.0 if security.min_entropy is None else security.min_entropy
    if security.own_proof and q <= (security.max_qber or 0):
        biased = (2 * estimate.ones - n) ** 2 > 36 * n  # by six standard deviations
        return min(given - (1 - e) * biased, e)
    return min(given, e - binary_entropy(q))


@lru_cache(maxsize=64)
def most_errors(block_bits: int, sample_bits: int, sample_errors: int, epsilon: float) -> int:
    """K, the largest total of errors that would show so few with a chance above (epsilon / 4)^2."""
    # The margin covers the rounding of lgamma at 2^27 bits, and errs towards a larger K.
    log_limit = 2 * math.log(epsilon / 4) - 1e-5
    low = max(sample_errors, sample_errors * block_bits // sample_bits)
    high = block_bits - sample_bits + sample_errors
    while low < high:
        middle = (low + high + 1) // 2
        if _tail_exceeds(block_bits, middle, sample_bits, sample_errors, log_limit):
            low = middle
        else:
            high = middle - 1
    return low


def _tail_exceeds(total: int, errors: int, k: int, x: int, log_limit: float) -> bool:
    """Whether the hypergeometric chance of x errors or fewer in a sample of k exceeds the limit."""
    log_term = _log_choose(errors, x) + _log_choose(total - errors, k - x) - _log_choose(total, k)
    if log_term > log_limit:
        return True
    term = tail = math.exp(log_term - log_limit)
    for i in range(x, 0, -1):
        # The ratios fall with i, so a geometric series bounds the rest.
        ratio = i * (total - errors - k + i) / ((errors - i + 1) * (k - i + 1))
        if ratio < 1 and tail + term * ratio / (1 - ratio) <= 1:
            return False
        term *= ratio
        tail += term
        if tail > 1:
            return True
    return False


def _log_choose(n: int, k: int) -> float:
    return math.lgamma(n + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1)
