"""What one side learns of a block from its own rows, and from which of them are left out."""

from dataclasses import dataclass, field, replace

from ..kernels import Bits
from ..theory.length import Intensity
from . import check
from .check import Flaw, intensities, selection
from .detections import Detections
from .left_out import Ledger, LeftOut, Reason
from .terms import Context, Terms

# A table of both sides may lack the other's bit in a few rows: double clicks and empty pulses.
_MOST_TOLD = 0.9


@dataclass
class Findings:
    """What one side has learnt of a block so far."""

    owner: str
    of_bits: list[Flaw]
    of_bases: list[Flaw] = field(default_factory=list)
    of_selection: list[Flaw] = field(default_factory=list)
    bases_like_bits: bool = False
    basis_share: float = 0.5  # the least of either, if they are clearly uneven
    pulses: int = 0
    both_choose: tuple[float, ...] = (0.25, 0.25)
    intensities: tuple[Intensity, ...] = ()  # with the chances that Alice's record shows
    maybe_sifting: Ledger = ()  # judged once it is known whether all the bases match
    # Bob's detections that Alice lacks. They cost nothing if she has only sifted her record.
    unknown_rows: LeftOut | None = None
    flagged: LeftOut | None = None  # invalid rows with bits, which may have been errors
    unsampled_share: float = 1.0  # of the rows, which were neither public nor unmatched
    tested_share: float = 0.0  # of her rows, left out and tested against their intensity
    flagged_share: float = 0.0  # of Bob's detections, which she must have tested
    if_no_errors: str | None = None  # why a block without errors would give no key

    @property
    def flaws(self) -> list[Flaw]:
        return [*self.of_bits, *self.of_bases, *self.of_selection]


def of_own_rows(rows: Detections, owner: str, context: Context) -> Findings:
    """Check the rows as they were read, and those that the reader left out."""
    terms = context.terms
    intensities.check_labels(rows.intensity_labels, terms.intensities, owner)
    # Eve can single out a fixed slot by blocking it too, and then no row that arrives shows it.
    every_pulse = ~Bits.zeros(len(rows)) if context.losses and rows.levels else None
    findings = Findings(
        owner,
        *_check(rows, owner, terms, every_pulse),
        basis_share=terms.basis_share or 0.5,
        intensities=terms.intensities,
        if_no_errors=rows.maybe_theirs,
    )
    for entry in rows.ledger:
        _judge(entry, findings, terms)
        if rows.levels:
            _judge_levels(entry, findings, terms)
        elif entry.detected:
            findings.flagged_share += entry.rows / max(1, entry.of_rows)
        if entry.reason is Reason.INVALID and entry.bits[1].all():
            findings.flagged = entry
            findings.if_no_errors = (
                f"rows of {owner}'s are left out by {entry.source}, which may have hidden them. "
                "Give every detection, whether it is an error or not"
            )
        if entry.reason is Reason.PUBLIC:
            findings.unsampled_share *= 1 - entry.rows / max(1, entry.of_rows)
    return findings


def note_arrived(rows: Detections, kept: Bits, findings: Findings, context: Context) -> Detections:
    """Check the rows that both sides have, since Eve chooses those, and return them."""
    terms, owner = context.terms, findings.owner
    entry = selection.unmatched(rows, kept, owner)
    context.report.unmatched_rows = entry.rows
    if not entry.rows:
        return rows
    findings.unsampled_share *= 1 - entry.rows / entry.of_rows
    mostly_lost = 2 * entry.rows > entry.of_rows
    lists_clicks = rows.numbers is not None and 2 * len(rows) < rows.numbers[-1]
    # Of entangled pairs most clicks have no partner, and each detector has its own dark counts.
    is_loss = mostly_lost and lists_clicks
    _judge(replace(entry, reason=Reason.LOST) if is_loss else entry, findings, terms)
    if rows.doubles is not None and not rows.levels:  # a laser's are its pulses without a state
        findings.of_selection += selection.flaws_of_doubles(rows.doubles, kept, owner)
    if rows.levels:
        tested = entry if mostly_lost else selection.scattered(entry, rows, kept, owner)
        _judge_levels(tested, findings, terms)
    elif terms.intensities[1:]:
        findings.unknown_rows = selection.scattered(entry, rows, kept, owner)
    arrived = rows.select(kept)
    of_bits, of_bases = _check(arrived, owner, terms, kept)
    findings.of_bits = max(findings.of_bits, of_bits, key=check.shortfall)
    findings.of_bases = max(findings.of_bases, of_bases, key=check.shortfall)
    return arrived


def doubted_rows(arrived: Detections) -> Bits | None:
    """The rows that may be public, among those that both sides have.

    A table of both sides has the other's bit in all of them. If it has only some, those were told.
    """
    shown = arrived.shown
    if shown is None or shown.count() > _MOST_TOLD * len(arrived):
        return arrived.doubted
    return shown if arrived.doubted is None else ~(~shown & ~arrived.doubted)


def note_sifting(ours: Bits, theirs: Bits, tested: float, findings: Findings, terms: Terms) -> None:
    """Judge what had to wait for the other side's bases, and for the share Alice has `tested`."""
    all_match, stated = ours == theirs, terms.intensities
    if not all_match:
        for entry in findings.maybe_sifting:
            findings.of_selection += selection.flaws_by_basis(entry, findings.owner)
        if findings.flagged and not terms.security.own_proof:
            sampled = 1 - findings.unsampled_share
            selection.check_independent(ours, theirs, findings.flagged, sampled, findings.owner)
    missing = findings.unknown_rows
    if missing and not (all_match and selection.could_be_sifting(missing, nothing_else=True)):
        findings.of_selection += selection.flaws_of_unknown_rows(
            missing.rows / missing.of_rows, "are missing from Alice's record", stated
        )
    # The two shares may be of different stretches of the run.
    if stated[1:] and tested < findings.flagged_share / 2:
        how = "are left out by a flag, and Alice lacks them or cannot tell them from loss"
        findings.of_selection += selection.flaws_of_unknown_rows(
            findings.flagged_share, how, stated
        )


def _check(
    rows: Detections, owner: str, terms: Terms, pulses: Bits | None
) -> tuple[list[Flaw], list[Flaw]]:
    own_bound = terms.security.min_entropy is not None
    return check.check_rows(rows, owner, own_bound, terms.intensities, pulses)


def _judge(entry: LeftOut, findings: Findings, terms: Terms) -> None:
    if terms.security.own_proof:  # under another protocol, detection may rightly follow the state
        return
    findings.of_selection += selection.flaws_by_bit(entry, findings.owner)
    if selection.could_be_sifting(entry):
        findings.maybe_sifting += (entry,)
    else:
        findings.of_selection += selection.flaws_by_basis(entry, findings.owner)


def _judge_levels(entry: LeftOut, findings: Findings, terms: Terms) -> None:
    if selection.follows(entry.levels):
        if selection.is_loss_of_pulses(entry, terms.intensities):
            findings.intensities = selection.chances_as_recorded(entry, terms.intensities)
            return
        findings.of_selection += selection.flaws_by_intensity(entry, terms.intensities)
    findings.tested_share += entry.rows / max(1, entry.of_rows)
