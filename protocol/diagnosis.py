"""Why a block yields no key, in the user's terms and with a remedy."""

import math

from ..theory.forecast import TYPICAL_RATE, bits_needed, expected_length, forecast
from ..theory.length import Counts
from .check.randomness import bias_warning
from .errors import NoKey
from .terms import Terms

_WORTHWHILE_BITS = 256
_MOST_SAMPLE_RATIO = 4


def check_length(block_bits: int, terms: Terms) -> None:
    """Refuse, before anything is disclosed, a block that no error rate could save."""
    if not forecast(block_bits, 0.0, terms.outlook):
        raise NoKey(
            f"{block_bits:,} sifted bits are too short for any secret key. "
            f"{_advice(TYPICAL_RATE, terms)}"
        )


def check_key_rows(key_bits: int, sample_bits: int, key_basis: int, terms: Terms) -> None:
    """With a key basis, all other rows are disclosed. Refuse first if that would be in vain."""
    if not (key_bits and sample_bits):
        raise NoKey(
            "all matching rows are in one basis, so there is no key or no sample to test it: "
            "check --basis-column"
        )
    if terms.key_basis is not None and sample_bits > _MOST_SAMPLE_RATIO * key_bits:
        typical = Counts(sample_bits, round(TYPICAL_RATE * sample_bits), key_bits, key_bits // 2)
        if expected_length(typical, terms.outlook) < _WORTHWHILE_BITS:
            raise NoKey(
                f"basis {key_basis} has {key_bits:,} rows, too few for a key, and the other has "
                f"{sample_bits:,}: give --key-basis {1 - key_basis}"
            )


def explain(estimate: Counts, terms: Terms) -> NoKey:
    """For a block whose sample leaves no hope, or whose leak used up the key."""
    rate, most = estimate.error_rate, terms.security.max_qber
    found = f"the keys differ in {rate:.1%} of the sample"
    if abs(rate - 0.5) < 0.05 + 1.5 / math.sqrt(estimate.sample_bits):
        return NoKey(
            f"{found}, as unrelated keys do: they may be from different runs, shifted, or in "
            "another bit order. `winnow inspect A B` finds a shift or bit order, which Bob's "
            "--shift or --format mends"
        )
    if rate > 0.5:
        return NoKey(f"{found}: one side is inverted. Run again with --invert on Bob's side")
    if most is not None and rate > most:
        return NoKey(
            f"{found}, above the {most:.1%} of --max-qber. Check the alignment of the link, and "
            "for an eavesdropper"
        )
    limit = terms.bound.limits(estimate, terms.security.epsilon).error_rate
    if most is not None and terms.security.min_entropy and limit > most:
        return NoKey(
            f"{found}, but so few bits show only that the error rate is below {limit:.1%}, and "
            f"--min-entropy holds up to the {most:.1%} of --max-qber. Give more bits, or a rate "
            "that holds further"
        )
    if bits_needed(_WORTHWHILE_BITS, rate, terms.outlook) is None:
        return NoKey(
            f"{found}: this error rate is too high for a secret key with --method "
            f"{terms.method.name}. Check the alignment of the link, for an eavesdropper, and that "
            "raw detections come with their bases (--basis-column)"
        )
    total = estimate.sample_bits + estimate.key_bits
    bias = bias_warning(estimate.ones, estimate.key_bits)
    return NoKey(
        f"{found}, and {total:,} bits are too short for that error rate. "
        f"{_advice(rate, terms, total)}{f'. Also, {bias}' if bias else ''}"
    )


def _advice(rate: float, terms: Terms, tried_bits: int = 0) -> str:
    needed = bits_needed(_WORTHWHILE_BITS, rate, terms.outlook)
    if needed is None:
        return "Collect a longer key"
    # Samples scatter, and a margin spares the user a second disappointment.
    enough = 2 * max(needed, tried_bits)
    return (
        f"At {rate:.1%} errors, about {round(enough, 2 - len(str(enough))):,} fresh bits would do"
    )
