"""The steps from a side's rows to its sifted bits, which both sides take alike."""

import math
from dataclasses import replace

from ..kernels import Bits
from . import check, diagnosis, sift
from .conversation import Conversation, require
from .detections import Detections
from .errors import InputError, NoKey
from .findings import Findings, doubted_rows, note_arrived, note_sifting, of_own_rows
from .probe import Probed
from .sift import Bases, Sifted
from .terms import COUNT, LEDGER, Context, Terms

_MOST_DARK = 0.01  # the chance of a detection in an empty pulse
_MILLION = 10**6


def begin(rows: Detections, owner: str, context: Context) -> Findings:
    """All that can be checked before anything is disclosed."""
    terms = context.terms
    context.report.method = terms.method.name
    if rows.bases is None:
        context.report.sifted_bits = 0 if context.losses else len(rows)
        if reason := _why_bases_are_needed(terms):
            raise InputError(
                f"{owner}'s input has no bases, and {reason}: give --basis-column to both"
            )
    if owner == "Alice" and len(terms.intensities) == 1 and not context.pulses:
        raise InputError(
            "with one intensity, the bound needs the number of pulses sent. Give a record of every "
            "pulse with Bob's losses, or one with a column `pulse` of their numbers"
        )
    diagnosis.check_length(len(rows), replace(terms, intensities=()), rows.bases is not None)
    return of_own_rows(rows, owner, context)


def _why_bases_are_needed(terms: Terms) -> str | None:
    if terms.intensities:
        return "--intensity needs them"
    if terms.key_basis is not None:
        return "--key-basis needs them"
    return "the other side has" if terms.needs_bases else None


def arrived(rows: Detections, mask: Bits | None, findings: Findings, context: Context) -> Sifted:
    """The rows that both sides have, still to be sifted."""
    piece_ends = context.piece_ends
    if mask is not None:
        diagnosis.check_length(
            mask.count(), replace(context.terms, intensities=()), rows.bases is not None
        )
        rows = note_arrived(rows, mask, findings, context)
        piece_ends = sift.ends_after(piece_ends, mask)
        context.usage.narrow(mask, rows.bits)
    return Sifted(rows.bits, rows.bases, None, rows.levels, piece_ends, doubted_rows(rows))


def unsifted(rows: Sifted, findings: Findings, context: Context) -> Sifted:
    """For rows that are not sifted over the link, since a side has no bases."""
    context.report.sifted_bits = len(rows.bits)
    if rows.bases is not None:
        if sift.commoner(rows.bases) is not None:
            raise NoKey(
                f"{findings.owner}'s record has bases that are chosen unevenly, and the other "
                "side gives none. A key then needs the bases of both: give --basis-column to both"
            )
        findings.basis_share = min(findings.basis_share, sift.least_share(rows.bases))
        _check_sifted(rows, findings, context)
    return Sifted(rows.bits, piece_ends=rows.piece_ends, doubted=rows.doubted)


def sifted(
    rows: Sifted, probed: Probed | None, findings: Findings, context: Context
) -> Conversation[Sifted]:
    """Exchange the bases that the probe has not, and drop the bits that it disclosed."""
    terms, report = context.terms, context.report
    if probed and probed.start:
        report.set_aside += [n for n, end in enumerate(rows.piece_ends) if end <= probed.start]
        rows = rows.select(
            Bits.join([Bits.zeros(probed.start), ~Bits.zeros(len(rows.bits) - probed.start)])
        )
    bases, known = rows.bases, probed.their_bases if probed else Bits.zeros(0)
    assert bases is not None
    context.usage.note_bases()
    ours = Bases(
        bases[len(known) :],
        rows.levels,
        pulses=context.pulses if len(terms.intensities) == 1 else 0,
        tested=math.ceil(findings.tested_share * _MILLION) if LEDGER in terms.features else 0,
    )
    heard = yield from sift.exchange(ours)
    theirs, hers = Bits.join([known, heard.bases]), ours if findings.owner == "Alice" else heard
    _check_levels(hers.levels, len(bases), len(terms.intensities))
    note_sifting(bases, theirs, hers.tested / _MILLION, findings, terms)
    findings.bases_like_bits = sift.nearly_equal(bases, theirs)
    if len(terms.intensities) == 1:
        require(hers.pulses >= len(bases), "fewer pulses than detections")
        _check_pulses(len(bases), hers.pulses, terms.intensities[0].high)
        findings.pulses, findings.both_choose = hers.pulses, sift.most_chances(bases, theirs)

    kept = sift.sift(rows._replace(levels=hers.levels), theirs)
    kept = kept._replace(key_basis=_key_basis(kept, findings, context))
    report.sifted_bits = len(kept.bits)
    test_basis = None if kept.key_basis is None else 1 - kept.key_basis
    context.usage.include(kept.bits, kept.each_basis(), test_basis)
    if probed:
        rest = Bits.zeros(len(kept.bits) - len(probed.disclosed))
        kept = kept.select(~Bits.join([probed.disclosed, rest]))
    diagnosis.check_length(len(kept.bits), replace(terms, intensities=()), has_bases=True)
    sizes = [sum(basis) for basis in kept.tally()]
    if not all(sizes):
        raise NoKey(
            "all matching rows are in one basis, so there is no key or no sample to test it: "
            "check --basis-column"
        )
    if terms.key_basis is not None:
        diagnosis.check_key_rows(
            sizes[terms.key_basis], sizes[1 - terms.key_basis], terms.key_basis, terms
        )
    _check_sifted(kept, findings, context)
    return kept


def _check_pulses(detections: int, pulses: int, mu: float) -> None:
    """A record of detections alone must not pass for one of all the pulses."""
    most = pulses * (_MOST_DARK - math.expm1(-mu))
    if detections > most + 10 * math.sqrt(most) + 10:
        raise NoKey(
            f"{detections:,} of {pulses:,} pulses were detected, which is more than hold a photon "
            f"at an intensity of {mu:g}. Check --intensity, and that Alice's record lists or "
            "numbers every pulse that was sent"
        )


def _check_levels(levels: tuple[Bits, ...], rows: int, intensities: int) -> None:
    fits = len(levels) == max(0, intensities - 1) and all(len(level) == rows for level in levels)
    require(
        fits and not (levels[1:] and (levels[0] & levels[1]).count()), "intensities that do not fit"
    )


def _key_basis(kept: Sifted, findings: Findings, context: Context) -> int | None:
    """Uneven bases need one under the sampled bound, and the user's own protocol may too."""
    terms = context.terms
    assert kept.bases is not None
    if terms.key_basis is not None:
        return terms.key_basis
    if COUNT in terms.features and (terms.intensities or not terms.security.min_entropy):
        return None
    if (basis := sift.commoner(kept.bases)) is None:
        findings.basis_share = sift.least_share(kept.bases)
    else:
        context.report.warnings.append(
            f"the bases are chosen unevenly, so key comes from basis {basis} alone and the other "
            f"is the sample; say so with --key-basis {basis}"
        )
    return basis


def _check_sifted(kept: Sifted, findings: Findings, context: Context) -> None:
    """Bob's raw bits show the flaws of Alice's only faintly, and his sifted ones show them all."""
    assert kept.bases is not None
    own_bound = context.terms.security.min_entropy is not None
    check.check_bases_in_use(kept.bits, kept.bases, kept.key_basis, findings.owner, own_bound)
    bases = kept.bases if kept.key_basis is None else None
    flaws = check.check_key(kept.key_rows(), bases, findings.owner)
    findings.of_bits = max(findings.of_bits, flaws, key=check.shortfall)
