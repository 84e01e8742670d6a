"""Why a block's counts leave no key, with the figure that shows it and a remedy."""

import bisect
import math
from dataclasses import replace
from typing import NamedTuple

from ..theory import forecast
from ..theory.bounds import decoy
from ..theory.entropy import binary_entropy
from ..theory.evidence import divergence
from ..theory.forecast import TYPICAL_RATE, Outlook
from ..theory.length import Counts, Security, Table
from .check.randomness import bias_warning
from .errors import CHECK_LINK, NoKey
from .terms import PROBE, Terms

WORTHWHILE_BITS = 256
_USUAL_LASER_RATE = 0.02  # at most
_EVIDENCE_BITS = 14  # that one basis has more errors than the other
_SUSPECT_SINGLES = 2 / 3  # of the share that the intensities give on an ordinary link
_SUSPECT_LEAK = 2  # times what the sample's error rate would need


class BasisErrors(NamedTuple):
    basis: int
    rows: int
    errors: int

    @property
    def rate(self) -> float:
        return self.errors / self.rows

    @property
    def unlucky_rate(self) -> float:
        """Two standard deviations higher."""
        return min(0.5, self.rate + (2 * math.sqrt(self.errors + 1) + 1) / self.rows)

    def __str__(self) -> str:
        return f"{self.rate:.1%} of basis {self.basis} ({self.errors:,} of {self.rows:,} bits)"


def unequal_bases(rows: Table, errors: Table) -> list[BasisErrors]:
    """Both bases, the worse first, if their error rates differ beyond chance. Otherwise none."""
    if len(errors) < 2 or not all(map(sum, rows)):
        return []
    both = [BasisErrors(basis, sum(rows[basis]), sum(errors[basis])) for basis in (0, 1)]
    worse, better = sorted(both, key=lambda one: one.rate, reverse=True)
    if worse.rate <= 2 * better.rate:
        return []
    pooled = (worse.errors + better.errors) / (worse.rows + better.rows)
    surprise = sum(one.rows * divergence(one.rate, pooled) for one in both)
    return [worse, better] if surprise > _EVIDENCE_BITS else []


def too_high_in_one_basis(bases: list[BasisErrors]) -> str:
    """The cause for a block whose first basis here has so many errors that no length helps."""
    return (
        f"the keys differ in {' and in '.join(map(str, bases))}: the error rate of basis "
        f"{bases[0].basis} is too high for a secret key of any length, since the errors in one "
        "basis show how much of the other can be known. Check the alignment of that basis, and "
        "for an eavesdropper"
    )


def advice(rate: float, needed: int, outlook: Outlook, tried_bits: int = 0) -> str:
    """Names the bits that are `needed`, unless that many have just failed."""
    if needed <= tried_bits:
        needed = round(2 * tried_bits, 2 - len(str(2 * tried_bits)))
    what = "sifted detections" if outlook.shape.intensities else "sifted bits"
    return f"At {rate:.1%} errors, about {needed:,} fresh {what} would do"


def explain(counts: Counts, terms: Terms, outlook: Outlook, leaked_bits: int = 0) -> NoKey:
    """For a block whose sample leaves no hope, or whose leak used up the key."""
    block = _FailedBlock(counts, terms, outlook)
    return NoKey(
        block.mismatch()
        or block.above_max_qber()
        or block.leak_beyond_sample(leaked_bits)
        or block.range_not_shown()
        or block.too_short()
        or block.hopeless()
    )


class _FailedBlock:
    """Each public method tries one cause, and returns its text if it is the true one."""

    def __init__(self, counts: Counts, terms: Terms, outlook: Outlook) -> None:
        self._counts, self._terms, self._outlook = counts, terms, outlook
        self._bases = unequal_bases(counts.rows, counts.errors)
        # A key basis makes the other one the sample. The probe has shown that the keys match.
        if not self._bases and len(counts.key_bases) == 1 and PROBE in terms.features:
            test_basis = 1 - counts.key_bases[0]
            self._bases = [BasisErrors(test_basis, counts.sample_bits, counts.sample_errors)]
        if self._bases:
            self._rate, where = self._bases[0].rate, " and in ".join(map(str, self._bases))
        else:
            self._rate = counts.error_rate
            where = f"{self._rate:.1%} of {'their bits' if counts.errors else 'the sample'}"
        self._found = f"the keys differ in {where}"
        # With the errors that the sample foretells, until they are counted.
        self._whole = counts if counts.errors else forecast.at_rate(counts, counts.error_rate)

    def mismatch(self) -> str | None:
        if self._bases:
            return None
        if abs(self._rate - 0.5) < 0.05 + 1.5 / math.sqrt(self._counts.sample_bits):
            return (
                f"{self._found}, as unrelated keys do: they may be from different runs, shifted, "
                "or in another bit order. `winnow inspect A B` finds a shift or bit order, which "
                "Bob's --shift or --format mends. If there is none, check for an eavesdropper"
            )
        if self._rate > 0.5:
            return (
                f"{self._found}: one side is inverted. Run again with --invert on Bob's side. If "
                "the link did not need that before, check for an eavesdropper"
            )
        return None

    def above_max_qber(self) -> str | None:
        security = self._terms.security
        # A given rate must hold in each basis. Without one, the limit is for the key as a whole.
        rate = self._rate if security.min_entropy else self._counts.error_rate
        if security.max_qber is None or rate <= security.max_qber:
            return None
        return f"{self._found}, above the {security.max_qber:.1%} of --max-qber. {CHECK_LINK}"

    def leak_beyond_sample(self, leaked_bits: int) -> str | None:
        """Reconciliation was given up, since the key has far more errors than its sample."""
        counts = self._counts
        entropy = leaked_bits / counts.key_bits / self._outlook.efficiency
        percent = bisect.bisect(range(1, 51), entropy, key=lambda p: binary_entropy(p / 100))
        if counts.errors or percent / 100 <= _SUSPECT_LEAK * max(self._rate, TYPICAL_RATE / 2):
            return None
        return (
            f"{self._found}, but their correction disclosed as much as an error rate of "
            f"{percent}% or more does, which leaves no key. {CHECK_LINK}"
        )

    def range_not_shown(self) -> str | None:
        security, counts = self._terms.security, self._counts
        if security.max_qber is None or security.min_entropy is None or not counts.rows:
            return None
        limit = self._outlook.bound.limits(self._whole, security.epsilon).error_rate
        if limit <= security.max_qber or not self._needed(replace(security, max_qber=0.49)):
            return None
        if needed := self._needed(security):
            remedy = f"{self._advice(needed)}; or give"
        elif counts.basis_share < 0.5:
            remedy = "The errors might all be in the rarer basis, so give both sides' bases, or"
        else:
            remedy = "Give"
        return (
            f"{self._found}, but these bits do not show that the error rate is within the "
            f"{security.max_qber:.1%} of --max-qber, up to which --min-entropy holds: it may be "
            f"{limit:.1%}. {remedy} a rate that holds further. {CHECK_LINK}"
        )

    def too_short(self) -> str | None:
        counts = self._counts
        needed = self._needed(self._terms.security, counts.shortfall)
        if needed is None:
            return None
        parts = [
            f"{self._found}, and {counts.sample_bits + counts.key_bits:,} bits are too short for "
            "that error rate",
            self._advice(needed),
        ]
        if self._has_few_singles():
            parts.append(f"Only {self._singles()}, so check for loss, and for an eavesdropper")
        elif self._rate > TYPICAL_RATE:
            parts.append("If the link had fewer errors before, check for an eavesdropper")
        if bias := bias_warning(counts.ones, counts.key_bits):
            parts.append(f"Also, {bias}")
        return ". ".join(parts)

    def hopeless(self) -> str:
        """The cause for a block that would give no key at any length."""
        counts, security = self._counts, self._terms.security
        if counts.shortfall and self._needed(security):
            return (
                f"{self._found}, and flaws of the input take {counts.shortfall:.2g} from each "
                "bit's entropy. Together they leave no key at any length. Mend the flaws, and "
                "check for an eavesdropper"
            )
        if security.min_entropy and self._needed(Security(security.epsilon)):
            leak = forecast.typical_leak(counts, self._outlook) / counts.key_bits
            return (
                f"{self._found}, and their correction discloses about {leak:.2g} bit per bit, "
                f"which leaves nothing of --min-entropy {security.min_entropy:g}. {CHECK_LINK}"
            )
        if self._lacks_singles():
            return (
                f"{self._found}, but the counts of the intensities show too few single photons "
                f"for a key of any length: only {self._singles()}. The link may be too lossy, or "
                "an eavesdropper may be splitting photons; check --intensity too"
            )
        if len(self._bases) == 2:
            return too_high_in_one_basis(self._bases)
        too_high = (
            f"{self._found}: this error rate is too high for a secret key with --method "
            f"{self._terms.method.name}. {CHECK_LINK}"
        )
        if len(counts.rows) == 2:  # they were sifted here
            return too_high
        return (
            f"{too_high}. Raw detections need their bases (--basis-column, --basis-file), and "
            "states their codes (--states)"
        )

    @property
    def _advised_rate(self) -> float:
        counts, rate = self._counts, self._rate
        if self._bases:
            return self._bases[0].unlucky_rate
        if not counts.intensities or counts.errors:
            return rate
        # A laser's short sample may have been lucky.
        margin = 2 * (math.sqrt(counts.sample_errors + 1) + 1) / counts.sample_bits
        return max(rate, min(rate + margin, _USUAL_LASER_RATE))

    def _advice(self, needed: int) -> str:
        tried_bits = self._counts.sample_bits + self._counts.key_bits
        return advice(self._advised_rate, needed, self._outlook, tried_bits)

    def _needed(self, security: Security, shortfall: float = 0.0) -> int | None:
        """The bits of a like block that would give a key; None if no number would."""
        shape = replace(self._outlook.shape, shortfall=shortfall)
        outlook = self._outlook._replace(security=security, shape=shape)
        if not self._bases:
            advised = forecast.bits_to_collect(WORTHWHILE_BITS, self._advised_rate, outlook)
            return advised or forecast.bits_to_collect(WORTHWHILE_BITS, self._rate, outlook)
        rates = [self._counts.error_rate] * 2
        for one in self._bases:
            rates[one.basis] = one.unlucky_rate
        return forecast.bits_for_bases(WORTHWHILE_BITS, rates, outlook)

    def _lacks_singles(self) -> bool:
        """Whether a laser's counts would give no key even at an ordinary error rate."""
        if not self._counts.intensities:
            return False
        outlook = self._outlook._replace(security=Security(self._terms.security.epsilon))
        rate = min(self._rate, _USUAL_LASER_RATE)
        return self._has_few_singles() or not forecast.bits_needed(WORTHWHILE_BITS, rate, outlook)

    def _has_few_singles(self) -> bool:
        counts = self._counts
        if not counts.intensities:
            return False
        ordinary = forecast.at_rate(forecast.laser_shape(counts.intensities), counts.error_rate)
        ours, usual = (
            (decoy.at_face_value(one).single_photons or 0) / one.key_bits
            for one in (self._whole, ordinary)
        )
        return ours < _SUSPECT_SINGLES * usual

    def _singles(self) -> str:
        singles = decoy.limits(self._whole, self._terms.security.epsilon).single_photons or 0
        return f"{singles / self._counts.key_bits:.1%} of the rows are sure to be single photons"
