"""Whether the rows that were left out follow the bit, the basis or the intensity.

The bounds hold for rows that are lost or sampled without regard to any of these.
"""

from collections.abc import Sequence

import numpy as np

from ...kernels import Bits
from ...theory import evidence
from ...theory.entropy import binary_entropy
from ...theory.evidence import Numbers
from ...theory.length import Intensity
from ..detections import Detections
from ..errors import NoKey
from ..left_out import LeftOut, Reason, Split
from .intensities import fits_chances
from .randomness import Flaw

_MOST_SHORTFALL = 0.5
_LEAST_BITS_FOR_A_ROW = 32
_LEAST_GAP_ROWS = 16
_KEEP_THEM = "Give every detection on both sides, whatever its bit, basis, intensity or error"


def unmatched(rows: Detections, kept: Bits, owner: str) -> LeftOut:
    """The ledger's entry for the rows that the other side lacks."""
    sides = kept, ~kept
    sizes = np.array([side.count() for side in sides])

    def split(marks: Sequence[Bits]) -> Split:
        marked = np.array([[(side & mark).count() for mark in marks] for side in sides], np.int64)
        return np.column_stack([sizes - marked.sum(axis=1), marked])

    other = "Bob" if owner == "Alice" else "Alice"
    return LeftOut(
        Reason.UNMATCHED,
        f"their absence from {other}'s record",
        rows=int(sizes[1]),
        of_rows=len(rows),
        bits=split([rows.bits]),
        bases=split([rows.bases or Bits.zeros(len(rows))]),
        levels=split(rows.levels),
    )


def scattered(entry: LeftOut, rows: Detections, kept: Bits, owner: str) -> LeftOut:
    """The entry without the long gaps in the other side's record, which no selection makes."""
    if not (kept.words.view(np.uint8) == 0).any():
        return entry
    missing = ~kept.to_array().view(bool)
    run_numbers = np.cumsum(~missing, dtype=np.int32)  # the same throughout a run of missing rows
    is_long = np.bincount(run_numbers[missing], minlength=run_numbers[-1] + 1) >= _LEAST_GAP_ROWS
    outside = Bits.from_array(~(missing & is_long[run_numbers]))
    return unmatched(rows.select(outside), kept.select(outside), owner)


def follows(split: Split) -> bool:
    """Whether the share that is left out differs with the value, beyond all chance."""
    return evidence.telling_contexts(split.sum(axis=0), split[1]) is not None


def flaws_by_bit(entry: LeftOut, owner: str) -> list[Flaw]:
    """The charge for a flag that follows the bit. Raises NoKey if it is gross.

    A lost pulse has no bit, or a filler. What loss does to the bits is charged as their bias.
    """
    is_flag = entry.reason in (Reason.INVALID, Reason.PUBLIC)
    if not (is_flag and entry.bits[1].all() and follows(entry.bits)):
        return []
    return [_flaw(_shifted_share(entry.bits), entry, owner, "bit")]


def flaws_by_basis(entry: LeftOut, owner: str) -> list[Flaw]:
    """The charge for a reason that follows the basis. Raises NoKey if it is gross."""
    is_filler = not (entry.bits[1].all() or entry.bases[1].all())
    if not follows(entry.bases) or (is_filler and entry.reason is not Reason.UNMATCHED):
        return []
    has_filler_bits = entry.reason is Reason.INVALID and not entry.bits[1].all()
    if entry.reason in (Reason.LOST, Reason.PUBLIC) or has_filler_bits:
        return [_flaw(_shifted_share(entry.bases), entry, owner, "basis")]
    return [_flaw(_hidden_errors(entry.bases), entry, owner, "basis")]


def could_be_sifting(entry: LeftOut, nothing_else: bool = False) -> bool:
    """Whether the shares that stayed could be the other side's chances of the two bases."""
    rows = entry.bases.sum(axis=0)
    survival = entry.bases[0] / np.maximum(rows, 1)
    scatter = 5 * float(np.sum(np.maximum(rows, 1) ** -0.5))
    return bool(1 + scatter >= survival.sum() >= (1 - scatter if nothing_else else 0))


def check_independent(
    ours: Bits, theirs: Bits, entry: LeftOut, other_share: float, owner: str
) -> None:
    """Refuse a flag after which the bases match too often or too seldom, as if it knew errors.

    An `other_share` of the rows may rightly have gone for their match, as a sample does.
    """
    table = np.array([[(x & y).count() for y in (~theirs, theirs)] for x in (~ours, ours)], float)
    too_often = _excess_of_matches(table) > 0
    scarce = table * (1 - np.eye(2) if too_often else np.eye(2))
    others = len(ours) * other_share / max(1e-9, 1 - other_share)
    table += others * scarce / max(1.0, scarce.sum())
    is_explained = too_often != (_excess_of_matches(table) > 0)
    if not is_explained and evidence.telling_contexts(table.sum(axis=1), table[:, 1]) is not None:
        raise NoKey(
            f"which of {owner}'s rows are left out by {entry.source} depends on whether the bases "
            f"match, as it does if errors are left out. That can hide an eavesdropper. {_KEEP_THEM}"
        )


def _excess_of_matches(table: Numbers) -> float:
    return float(table[0, 0] * table[1, 1] - table[0, 1] * table[1, 0])


def flaws_of_doubles(doubles: Bits, kept: Bits, owner: str) -> list[Flaw]:
    """The charge for double clicks that the other side lacks more often than other rows."""
    singles = ~doubles
    split = np.array(
        [[(side & rows).count() for rows in (singles, doubles)] for side in (kept, ~kept)]
    )
    survival = split[0] / np.maximum(split.sum(axis=0), 1)
    if survival[1] >= survival[0] or not follows(split):
        return []
    # Half of them would have been errors, and all may be of one basis, which has half the rows.
    hidden = doubles.count() * (survival[0] - survival[1]) / max(1, kept.count())
    cause = f"{owner}'s double clicks are missing from the other side's record, or flagged there"
    return [_at_most_gross(Flaw(binary_entropy(min(0.5, hidden)), cause))]


def is_loss_of_pulses(entry: LeftOut, stated: tuple[Intensity, ...]) -> bool:
    """Whether the entry is the loss among pulses that were sent at about the stated chances."""
    return _favours_signals(entry) and fits_chances(entry.levels.sum(axis=0), stated)


def chances_as_recorded(entry: LeftOut, stated: tuple[Intensity, ...]) -> tuple[Intensity, ...]:
    """The intensities with the chances that a record of every pulse shows, if those differ."""
    rows = entry.levels.sum(axis=0)
    shares, chances = rows / rows.sum(), np.array([one.chance for one in stated])
    surprise = rows.sum() * evidence.divergence(shares, chances).max()
    if surprise < evidence.EVIDENCE_BITS or not shares.all():
        return stated
    return tuple(
        one._replace(chance=float(share)) for one, share in zip(stated, shares, strict=True)
    )


def flaws_by_intensity(entry: LeftOut, stated: tuple[Intensity, ...]) -> list[Flaw]:
    """The charge for the rows that some intensities lack beside the one that fared best.

    A time gate leaves out a few that way, since it takes dark counts. Raises NoKey if it is gross.
    """
    rows, stayed = entry.levels.sum(axis=0), entry.levels[0]
    lacking = (stayed / np.maximum(rows, 1)).max() * rows.sum() - stayed.sum()
    shortfall = _bits_for_a_row(stated) * lacking / max(1, stayed.sum())
    if shortfall > _MOST_SHORTFALL or not stayed.any():
        raise _by_intensity(entry, stated)
    cause = f"which of Alice's rows are left out by {entry.source} depends on their intensity"
    return [Flaw(float(shortfall), cause)]


def flaws_of_unknown_rows(share: float, how: str, stated: tuple[Intensity, ...]) -> list[Flaw]:
    """The charge for a share of Bob's detections whose intensity nobody has tested."""
    if not share:
        return []
    cause = f"{share:.2%} of Bob's detections {how}, so they may have been chosen by intensity"
    return [_at_most_gross(Flaw(_bits_for_a_row(stated) * share, cause))]


def _bits_for_a_row(stated: tuple[Intensity, ...]) -> float:
    """What a detection can add to a key by its absence. One of a rare intensity weighs more."""
    least_chance = min(one.chance for one in stated)
    return max(_LEAST_BITS_FOR_A_ROW, 0.48 / (least_chance * stated[1].low))


def _favours_signals(entry: LeftOut) -> bool:
    rows, stayed = entry.levels.sum(axis=0), entry.levels[0]
    return bool(stayed[0] / max(1, rows[0]) > stayed[1:].sum() / max(1, rows[1:].sum()))


def _shifted_share(split: Split) -> float:
    """The share of the rows that stayed which may have been let through for their value."""
    survival = split[0] / split.sum(axis=0)
    return float(1 - survival.min() / (split[0].sum() / split.sum()))


def _hidden_errors(split: Split) -> float:
    """The entropy that is lost if the rows that one basis has too few of were all its errors."""
    rows = split.sum(axis=0)
    survival, chances = split[0] / rows, rows / rows.sum()
    basis = int(survival.argmin())
    missing = 1 - survival[basis] / survival[1 - basis]
    # They would show the phase errors of the other basis, which has this share of the sifted rows.
    own, other = chances[basis] * max(0.0, chances[basis] - missing), chances[1 - basis] ** 2
    by_errors = other / (own + other) * binary_entropy(min(0.5, missing / chances[basis]))
    return max(float(by_errors), _shifted_share(split))


def _flaw(share: float, entry: LeftOut, owner: str, quantity: str) -> Flaw:
    cause = f"which of {owner}'s rows are left out by {entry.source} depends on their {quantity}"
    if entry.reason is Reason.INVALID:
        cause += " (if that flag only says whether a detector clicked, name it `detected`)"
    return _at_most_gross(Flaw(share, cause))


def _at_most_gross(flaw: Flaw) -> Flaw:
    if flaw.shortfall > _MOST_SHORTFALL:
        raise NoKey(f"{flaw.cause}. That can hide an eavesdropper. {_KEEP_THEM}")
    return flaw


def _by_intensity(entry: LeftOut, stated: tuple[Intensity, ...]) -> NoKey:
    cause = f"which of Alice's rows are left out by {entry.source} depends on their intensity"
    if not _favours_signals(entry):
        return NoKey(
            f"{cause}, and not as loss does. That can hide an eavesdropper. Check the labels in "
            f"--intensity. {_KEEP_THEM}"
        )
    rows = entry.levels.sum(axis=0)
    shares = ", ".join(f"{count / rows.sum():.3g}" for count in rows)
    chances = ", ".join(f"{one.chance:g}" for one in stated)
    return NoKey(
        f"{cause}. Only the loss of pulses may, but her record has the intensities in the shares "
        f"{shares}, strongest first, and --intensity states the chances {chances}. If the record "
        "has every pulse, state those shares. If it has only detections, let both sides list the "
        "same ones: all that came within the time gate"
    )
