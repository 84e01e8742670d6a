"""A block's account from the estimate on: its counts, and the secret length that they allow."""

import math
from dataclasses import replace

from ..kernels import Bits
from ..theory.bounds.decoy import Impossible
from ..theory.forecast import Outlook, at_rate, typical_leak, with_even_bases
from ..theory.length import Counts, Table, contradicts_given_rate, secret_length
from . import causes, check, probe
from .amplify import LEAST_BITS
from .check import error_places, intensities
from .check.randomness import bias_warning
from .conversation import require
from .errors import NoKey
from .estimate import Estimated
from .findings import Findings
from .screen import SET_ASIDE
from .sift import Sifted
from .terms import COUNT, Context

_MOST_USUAL_RATE = 0.11
_TELLING_SAMPLE_ROWS, _TELLING_ROWS = 32, 8  # of one basis, to show that it is far worse


def _of_doubted_rows(key: Sifted, owner: str) -> list[check.Flaw]:
    """Rows that are flagged as no key stay, in case they are errors, and count as public."""
    if key.doubted is None or not (rows := key.doubted.count()):
        return []
    cause = (
        f"{rows:,} of {owner}'s sifted rows are flagged as not kept, or have the other side's bit "
        "beside them, and may be public"
    )
    return [check.Flaw(rows / len(key.bits), cause)]


class Account:
    def __init__(
        self, sifted: Sifted, estimated: Estimated, findings: Findings, context: Context
    ) -> None:
        self._context, self._report, terms = context, context.report, context.terms
        self._estimated, self._findings = estimated, findings
        self._bound = self._report.bound = terms.bound(sifted.bases is not None, sifted.key_basis)
        self._flaws = [*findings.flaws, *_of_doubted_rows(estimated.key, findings.owner)]
        self._of_errors = list(estimated.flaws)
        self.shares_errors = COUNT in terms.features
        self._counts = replace(
            estimated.estimate,
            rows=(estimated.key if sifted.key_basis is None else sifted).tally(),
            basis_share=findings.basis_share if sifted.key_basis is None else 0.5,
            key_bases=(0, 1) if sifted.key_basis is None else (sifted.key_basis,),
            intensities=findings.intensities,
            pulses=findings.pulses,
            both_choose=findings.both_choose,
        )
        self._settle(self._counts.sample_errors, self._counts.sample_bits)
        if terms.intensities:
            context.history.shape = self._counts

    @property
    def original(self) -> Bits:
        """This side's key before reconciliation."""
        return self._estimated.key.bits

    def count(self, rebuilt: Bits) -> Table:
        """Bob's errors, if Alice's key is as he has rebuilt it."""
        table, sample = (
            self._estimated.key.tally(self.original ^ rebuilt),
            self._estimated.sample_errors,
        )
        if len(self._counts.key_bases) == 2:
            return table
        return tuple(
            ours if b in self._counts.key_bases else sample[b] for b, ours in enumerate(table)
        )

    def note_places(self, rebuilt: Bits) -> None:
        """All the errors show more than those of the sample did."""
        if (drawn := self._estimated.drawn) is not None:
            flaws = error_places.flaws_among(self.original ^ rebuilt, ~drawn())
            self._of_errors = max(self._of_errors, flaws, key=check.shortfall)

    def take(self, errors: Table) -> None:
        """The count that verification has borne out."""
        rows = self._counts.rows
        fits = [*map(len, errors)] == [*map(len, rows)]
        pairs = (zip(*both, strict=True) for both in zip(errors, rows, strict=True)) if fits else ()
        require(
            fits and all(m <= n for basis in pairs for m, n in basis),
            "errors that do not fit the rows",
        )
        self._counts = replace(self._counts, errors=errors)
        counts = self._counts
        self._settle(
            (counts.key_errors or 0) + counts.sample_errors, counts.sample_bits + counts.key_bits
        )

    def hoped_length(self) -> int:
        """Before reconciliation. Raises NoKey if a typical leak would leave none."""
        counts = self._foreseen(deviations=1)
        return self._length(counts, typical_leak(counts, self._outlook))

    def check_leak(self) -> None:
        """During reconciliation. Raises NoKey once no key can be left."""
        self._length(self._foreseen(deviations=4), self._report.leaked_bits)

    def length(self) -> int:
        """After verification."""
        counts, report = self._counts, self._report
        require(bool(counts.errors) or not self._bound.counts_every_error, "no count of the errors")
        if self._findings.if_no_errors and not self._errors:
            raise NoKey(f"the block has no errors at all, and {self._findings.if_no_errors}")
        length = self._length(counts, report.leaked_bits)
        report.limits = self._bound.limits(counts, self._context.terms.security.epsilon)
        warnings = [error_places.no_errors_warning(self._errors)]
        security = self._context.terms.security
        if security.own_proof and contradicts_given_rate(self._bound, counts, security):
            warnings.append(
                "the counts of the intensities show less entropy than --min-entropy states, so "
                "the key is sized by our bound for lasers"
            )
        warnings += [
            f"{cause}: that takes {lost:.2g} from each bit's entropy"
            for lost, cause in self._all_flaws
        ]
        report.warnings += [text for text in filter(None, warnings) if text not in report.warnings]
        return min(length, max(self._context.most_bits or length, LEAST_BITS))

    @property
    def _all_flaws(self) -> list[check.Flaw]:
        return [*self._flaws, *self._of_errors]

    @property
    def _outlook(self) -> Outlook:
        terms, shape = self._context.terms, replace(self._counts, shortfall=0.0)
        return Outlook(self._bound, terms.security, terms.method.efficiency, shape)

    def _settle(self, errors: int, compared: int) -> None:
        """With the errors that are known by now."""
        self._errors, self._compared = errors, compared
        counts = self._counts = replace(self._counts, shortfall=check.shortfall(self._all_flaws))
        self._report.estimate = counts
        if 0 < counts.error_rate < _MOST_USUAL_RATE:
            self._context.history.noisy_rate = counts.error_rate
        if (warning := bias_warning(counts.ones, counts.key_bits)) and not counts.errors:
            self._report.warnings.append(warning)

    def _foreseen(self, deviations: float) -> Counts:
        """A short sample scatters, so the block gets the benefit of the doubt."""
        counts = self._counts
        if counts.errors or not self._bound.counts_every_error:
            return counts
        if _sample_misses_a_basis(counts):
            # Only the count can tell a rare basis that is too short from one that is tapped.
            counts = with_even_bases(counts)
        errors = counts.sample_errors - deviations * math.sqrt(counts.sample_errors)
        return at_rate(counts, max(0.0, errors) / counts.sample_bits)

    def _length(self, counts: Counts, leaked_bits: float) -> int:
        terms, report = self._context.terms, self._report
        if self._findings.bases_like_bits and not self._errors:
            raise NoKey(probe.EXCHANGED)
        # Asked each time, since a block that began after this one may have shown errors by now.
        error_places.check_like_the_rest(
            self._compared, self._errors, self._context.history.noisy_rate
        )
        leaked_bits += self._estimated.owed_bits
        try:
            length = secret_length(
                self._bound, counts, terms.security, leaked_bits, max(1, report.tags)
            )
            if not terms.security.own_proof:
                intensities.check_gains(self._counts, self._context.pulses)
            if length >= LEAST_BITS:
                return length
            cause = causes.explain(self._counts, terms, self._outlook, report.leaked_bits)
        except Impossible as error:
            raise NoKey(
                f"no channel gives these counts of the intensities: {error}. Check that each "
                "label in --intensity has its own photon number and its own chance of being sent"
            ) from None
        parts = [str(cause)]
        if self._all_flaws:
            parts.append(max(self._all_flaws).cause)
        if report.set_aside:
            parts.append(f"part of the block was set aside, {SET_ASIDE}")
        raise NoKey(". Also, ".join(parts))


def _sample_misses_a_basis(counts: Counts) -> bool:
    """Whether one basis is too rare for the sample to show its errors, though the count would."""
    if len(counts.rows) < 2 or len(counts.key_bases) < 2:
        return False
    rare_rows = min(map(sum, counts.rows))
    sampled_rows = rare_rows * counts.sample_bits / counts.key_bits
    return rare_rows >= _TELLING_ROWS and sampled_rows < _TELLING_SAMPLE_ROWS
