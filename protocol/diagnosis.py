"""Checks that end a block early, when what is known of it already rules out a key."""

import math

from ..theory.entropy import binary_entropy
from ..theory.evidence import divergence
from ..theory.forecast import TYPICAL_RATE, bits_to_collect, expected_length, forecast
from ..theory.length import Counts, Table
from .causes import WORTHWHILE_BITS, advice, too_high_in_one_basis, unequal_bases
from .errors import NoKey
from .terms import Terms

_MOST_SAMPLE_RATIO = 4
_GROSS_RATE = 0.11  # in one basis, once it is passed beyond chance
_LEAST_ROWS, _EVIDENCE_BITS = 16, 10
_PLAINLY_HIGH_RATE = 0.15  # in both together, which tells Alice the cause as well


def check_length(block_bits: int, terms: Terms, has_bases: bool) -> None:
    """Refuse, before anything is disclosed, a block that no error rate could save."""
    outlook = terms.outlook(has_bases)
    if block_bits < 1 << 16 and not forecast(block_bits, 0.0, outlook):
        needed = bits_to_collect(WORTHWHILE_BITS, TYPICAL_RATE, outlook)
        remedy = advice(TYPICAL_RATE, needed, outlook) if needed else "Collect a longer key"
        raise NoKey(f"{block_bits:,} sifted bits are too short for any secret key. {remedy}")


def check_key_rows(key_bits: int, sample_bits: int, key_basis: int, terms: Terms) -> None:
    """With a key basis, all other rows are disclosed. Refuse first if that would be in vain."""
    if sample_bits > _MOST_SAMPLE_RATIO * key_bits:
        typical = Counts(sample_bits, round(TYPICAL_RATE * sample_bits), key_bits, key_bits // 2)
        outlook = Terms(terms.method, terms.security).outlook()
        if expected_length(typical, outlook) < WORTHWHILE_BITS:
            raise NoKey(
                f"basis {key_basis} has {key_bits:,} rows, too few for a key, and the other has "
                f"{sample_bits:,}: give --key-basis {1 - key_basis}"
            )


def check_each_basis(rows: Table, errors: Table) -> None:
    """Entangled pairs often disagree in one basis, and agree in the other."""
    counts = [(sum(some), sum(wrong)) for some, wrong in zip(rows, errors, strict=True)]
    for basis, (seen, wrong) in enumerate(counts if counts[1:] else ()):
        others, other_wrong = counts[1 - basis]
        if 2 * wrong - seen > max(seen / 2, 4 * math.sqrt(seen)) and 4 * other_wrong <= others:
            raise NoKey(
                f"the keys differ in {wrong / seen:.0%} of basis {basis}, and not in the other: "
                f"that basis is inverted. Run again with --invert-basis {basis} on Bob's side. If "
                "the link did not need that before, check for an eavesdropper"
            )


def check_worse_basis(rows: Table, errors: Table) -> None:
    """Refuse a sample in which one basis rules out a key, though the total may look well.

    Alice learns only that total, and might take the block for one that is too short.
    """
    if not (bases := unequal_bases(rows, errors)):
        return
    worse, better = bases
    evidence_bits = worse.rows * divergence(max(worse.rate, _GROSS_RATE), _GROSS_RATE)
    if worse.rows < _LEAST_ROWS or evidence_bits < _EVIDENCE_BITS:
        return
    total_rows = worse.rows + better.rows
    rate = (worse.errors + better.errors) / total_rows
    known_to_eve = better.rows * binary_entropy(min(worse.rate, 0.5))
    known_to_eve += worse.rows * binary_entropy(better.rate)
    hopeless = known_to_eve / total_rows + binary_entropy(rate) >= 1
    if hopeless and rate < _PLAINLY_HIGH_RATE:
        raise NoKey(too_high_in_one_basis(bases))
