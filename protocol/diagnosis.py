"""Why a block yields no key, in the user's terms and with a remedy."""

import math
from dataclasses import replace

from ..theory.forecast import TYPICAL_RATE, Outlook, bits_to_collect, expected_length, forecast
from ..theory.length import Counts, Table
from .check.randomness import bias_warning
from .errors import NoKey
from .terms import Terms

WORTHWHILE_BITS = 256
_MOST_SAMPLE_RATIO = 4
_USUAL_LASER_RATE = 0.02  # at most


def check_length(block_bits: int, terms: Terms, has_bases: bool) -> None:
    """Refuse, before anything is disclosed, a block that no error rate could save."""
    outlook = terms.outlook(has_bases)
    if block_bits < 1 << 16 and not forecast(block_bits, 0.0, outlook):
        raise NoKey(
            f"{block_bits:,} sifted bits are too short for any secret key. "
            f"{advice(TYPICAL_RATE, outlook)}"
        )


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
                f"that basis is inverted. Run again with --invert-basis {basis} on Bob's side"
            )


def explain(estimate: Counts, terms: Terms, outlook: Outlook) -> NoKey:
    """For a block whose sample leaves no hope, or whose leak used up the key."""
    rate, most = estimate.error_rate, terms.security.max_qber
    found = f"the keys differ in {rate:.1%} of {'their bits' if estimate.errors else 'the sample'}"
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
    if most is not None and terms.security.min_entropy and forecast(1 << 24, rate, outlook):
        unbounded = outlook._replace(security=replace(terms.security, max_qber=0.49))
        if forecast(estimate.sample_bits + estimate.key_bits, rate, unbounded):
            return NoKey(
                f"{found}, but so few bits do not show that the error rate is within the "
                f"{most:.1%} of --max-qber, up to which --min-entropy holds. Give more bits, or a "
                "rate that holds further"
            )
    if bits_to_collect(WORTHWHILE_BITS, rate, outlook) is None:
        if terms.intensities and forecast(1 << 24, rate, Terms(terms.method).outlook()):
            return NoKey(
                f"{found}, but the counts of the intensities show too few single photons for a "
                "key of any length. The link may be too lossy, or Eve may be splitting photons; "
                "check --intensity too"
            )
        return NoKey(
            f"{found}: this error rate is too high for a secret key with --method "
            f"{terms.method.name}. Check the alignment of the link, and for an eavesdropper. Raw "
            "detections need their bases (--basis-column, --basis-file), and states their codes "
            "(--states)"
        )
    total = estimate.sample_bits + estimate.key_bits
    if outlook.shape.intensities and not estimate.errors:  # so short a sample may have been lucky
        margin = 2 * (math.sqrt(estimate.sample_errors + 1) + 1) / estimate.sample_bits
        rate = max(rate, min(rate + margin, _USUAL_LASER_RATE))
    bias = bias_warning(estimate.ones, estimate.key_bits)
    return NoKey(
        f"{found}, and {total:,} bits are too short for that error rate. "
        f"{advice(rate, outlook, total)}{f'. Also, {bias}' if bias else ''}"
    )


def advice(rate: float, outlook: Outlook, tried_bits: int = 0) -> str:
    """As `winnow plan --secret-bits 256` gives it, unless that many have just failed."""
    needed = bits_to_collect(WORTHWHILE_BITS, rate, outlook)
    if needed is None:
        return "Collect a longer key"
    if needed <= tried_bits:
        needed = round(2 * tried_bits, 2 - len(str(2 * tried_bits)))
    what = "sifted detections" if outlook.shape.intensities else "sifted bits"
    return f"At {rate:.1%} errors, about {needed:,} fresh {what} would do"
