"""The steps of a block that both sides take alike."""

from dataclasses import dataclass, field, replace

from ..kernels import Bits
from ..theory.forecast import typical_leak
from ..theory.length import secret_length
from . import check, diagnosis, probe, sift
from .amplify import LEAST_BITS
from .check import Flaw, error_places
from .check.randomness import bias_warning
from .conversation import Conversation
from .detections import Detections
from .errors import InputError, NoKey
from .estimate import Estimated
from .probe import Probed
from .sift import Sifted
from .terms import Context
from .verify import Allowance

_MOST_USUAL_RATE = 0.11


@dataclass
class Findings:
    """What one side's checks have shown of a block so far."""

    owner: str
    of_bits: list[Flaw]
    of_bases: list[Flaw] = field(default_factory=list)
    bases_like_bits: bool = False


def begin(rows: Detections, owner: str, context: Context) -> Findings:
    """All that can be checked before anything is disclosed."""
    terms = context.terms
    if rows.bases is None:
        context.report.sifted_bits = len(rows)
        if terms.needs_bases or terms.key_basis is not None:
            raise InputError(
                f"{owner}'s input has no bases, and "
                f"{'--key-basis needs them' if terms.key_basis is not None else 'the other has'}: "
                "give --basis-column to both"
            )
    diagnosis.check_length(len(rows), terms)
    return Findings(owner, *check.check_rows(rows, owner, terms.security.min_entropy is not None))


def unsifted(rows: Detections, findings: Findings, context: Context) -> Sifted:
    """For rows that are not sifted over the link, since a side has no bases."""
    context.report.sifted_bits = len(rows)
    if rows.bases is not None:
        if sift.commoner(rows.bases) is not None:
            raise NoKey(
                f"{findings.owner}'s record has bases that are chosen unevenly, and the other "
                "side gives none. A key then needs the bases of both: give --basis-column to both"
            )
        _check_sifted(Sifted(rows.bits, rows.bases), findings, context)
    return Sifted(rows.bits)


def sifted(
    bits: Bits, bases: Bits, probed: Probed | None, findings: Findings, context: Context
) -> Conversation[Sifted]:
    """Exchange the bases that the probe has not, and drop the bits that it disclosed."""
    report, usage = context.report, context.usage
    known = probed.their_bases if probed else Bits.zeros(0)
    usage.note_bases()
    theirs = Bits.join([known, (yield from sift.exchange(bases[len(known) :]))])
    findings.bases_like_bits = sift.nearly_equal(bases, theirs)
    kept = sift.sift(bits, bases, theirs, context.terms.key_basis)
    assert kept.bases is not None
    report.sifted_bits = len(kept.bits)
    if kept.key_basis != context.terms.key_basis:
        report.warnings.append(
            f"the bases are chosen unevenly, so key comes from basis {kept.key_basis} alone and "
            f"the other is the sample; say so with --key-basis {kept.key_basis}"
        )

    usage.include(
        kept.bits, kept.each_basis(), None if kept.key_basis is None else 1 - kept.key_basis
    )
    if probed:
        rest = Bits.zeros(len(kept.bits) - len(probed.disclosed))
        kept = kept.select(~Bits.join([probed.disclosed, rest]))
    diagnosis.check_length(len(kept.bits), context.terms)
    if kept.sample is not None and kept.key_basis is not None:
        tested = kept.sample.count()
        diagnosis.check_key_rows(len(kept.bits) - tested, tested, kept.key_basis, context.terms)
    _check_sifted(kept, findings, context)
    return kept


def _check_sifted(kept: Sifted, findings: Findings, context: Context) -> None:
    """Bob's raw bits show the flaws of Alice's only faintly, and his sifted ones show them all."""
    assert kept.bases is not None
    own_bound = context.terms.security.min_entropy is not None
    check.check_bases_in_use(kept.bits, kept.bases, kept.key_basis, findings.owner, own_bound)
    bases = kept.bases if kept.key_basis is None else None
    flaws = check.check_key(kept.key_rows(), bases, findings.owner)
    findings.of_bits = max(findings.of_bits, flaws, key=check.shortfall)


def account(estimated: Estimated, findings: Findings, context: Context) -> Allowance:
    """Report the estimate, and return the running limit on the secret length."""
    terms, report, history = context.terms, context.report, context.history
    flaws = [*findings.of_bits, *findings.of_bases, *estimated.flaws]
    estimate = report.estimate = replace(estimated.estimate, shortfall=check.shortfall(flaws))
    owed_bits, errors = estimated.owed_bits, estimate.sample_errors
    if findings.bases_like_bits and not errors:
        raise NoKey(probe.EXCHANGED)
    if 0 < estimate.error_rate < _MOST_USUAL_RATE:
        history.noisy_rate = estimate.error_rate
    warnings = [
        bias_warning(estimate.ones, estimate.key_bits),
        error_places.no_errors_warning(errors),
    ]
    warnings += [f"{cause}: that takes {lost:.2g} from each bit's entropy" for lost, cause in flaws]
    report.warnings += filter(None, warnings)

    def allowance(hoped: bool = False) -> int:
        # Asked each time, since a block that began after this one may have shown errors by now.
        error_places.check_like_the_rest(estimate.sample_bits, errors, history.noisy_rate)
        leaked_bits = owed_bits + (
            typical_leak(estimate, terms.outlook) if hoped else report.leaked_bits
        )
        length = secret_length(
            terms.bound, estimate, terms.security, leaked_bits, max(1, report.tags)
        )
        if length < LEAST_BITS:
            cause = diagnosis.explain(estimate, terms)
            raise NoKey(f"{cause}. Also, {max(flaws).cause}") if flaws else cause
        return length

    return allowance
