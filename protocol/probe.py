"""The probe: sift the first rows alone and compare a few of their bits.

Bases are disclosed in full. If what a side takes for its bases is really its key, as when two
columns are exchanged, the probe fails, and that mistake has cost only these rows.
"""

from typing import NamedTuple

import numpy as np

from ..kernels import Bits
from ..theory.length import Counts
from . import causes, diagnosis, sift
from .conversation import Conversation, expect, require
from .errors import NoKey
from .estimate import Count
from .sift import Sifted
from .terms import Context
from .wire import Message

MOST_BITS = 512
EXCHANGED = (
    "the bases of the two sides nearly agree and their bits agree without an error, so the two "
    "columns are probably exchanged: check --column and --basis-column"
)
_HOPELESS_RATE = 0.15  # no key has so many errors, and exchanged columns have 23% or more
_LEAST_UNLIKE = 0.1
_MOST_TRIES = 4  # each on a later file of the block


class Probe(Message):
    """The bases of the first rows. Bob's are empty if his input has none."""

    bases: Bits


class ProbeBits(Message):
    bits: Bits


class Probed(NamedTuple):
    start: int  # the rows before this belong to files that failed the probe
    their_bases: Bits
    disclosed: Bits  # a mask over the matching ones of the probe's rows


def first_rows(rows: int) -> int:
    return min(max(rows // 32, 768), 1 << 19, rows // 4)


def alice(rows: Sifted, context: Context) -> Conversation[Probed | None]:
    """None if Bob has no bases."""
    for start, last in _starts(rows):
        part = _part(rows, start, context)
        assert part.bases is not None
        yield Probe(part.bases)
        theirs = (yield from expect(Probe)).bases
        if not theirs:
            return None
        disclosed, probe = _choose(part, theirs, context)
        yield ProbeBits(probe.bits)
        errors = (yield from expect(Count)).errors
        require(errors <= len(probe.bits), "more errors than the probe has bits")
        if _passes(probe, errors, part.bases, theirs, last, context):
            break
    return Probed(start, theirs, disclosed)


def bob(rows: Sifted, theirs: Bits, context: Context) -> Conversation[Probed]:
    for start, last in _starts(rows):
        theirs = (yield from expect(Probe)).bases if start else theirs
        part = _part(rows, start, context)
        assert part.bases is not None
        disclosed, probe = _choose(part, theirs, context)
        yield Probe(part.bases)
        hers = (yield from expect(ProbeBits)).bits
        require(len(hers) == len(probe.bits), "a probe of the wrong size")
        diagnosis.check_each_basis(probe.tally(), probe.tally(probe.bits ^ hers))
        yield Count(errors := (probe.bits ^ hers).count())
        if _passes(probe._replace(bits=hers), errors, part.bases, theirs, last, context):
            break
    return Probed(start, theirs, disclosed)


def _starts(rows: Sifted) -> list[tuple[int, bool]]:
    """Where each try begins, and whether it is the last."""
    starts, total = [0], len(rows.bits)
    for end in rows.piece_ends:
        if starts[-1] + first_rows(total - starts[-1]) <= end <= total - 4 * 768:
            starts.append(end)
    return [(start, start == starts[:_MOST_TRIES][-1]) for start in starts[:_MOST_TRIES]]


def _part(rows: Sifted, start: int, context: Context) -> Sifted:
    assert rows.bases is not None
    stop = start + first_rows(len(rows.bits) - start)
    context.usage.note_first_rows(start, stop)
    return Sifted(rows.bits[start:stop], rows.bases[start:stop])


def _choose(part: Sifted, theirs: Bits, context: Context) -> tuple[Bits, Sifted]:
    """Bits at even distances. They size no key, so Eve may know which they will be."""
    require(len(theirs) == len(part.bits), "the wrong number of bases")
    kept = sift.sift(part, theirs)
    if not (rows := len(kept.bits)):
        raise NoKey("the two sides' bases never match: check that both label them alike")
    context.usage.spend_first_rows(kept.bits, kept.each_basis())
    size = min(MOST_BITS, rows)
    mask = Bits.from_positions(np.arange(size) * rows // size, rows)
    context.report.sifted_bits = rows
    return mask, kept.select(mask)


def _passes(
    hers: Sifted, errors: int, bases: Bits, theirs: Bits, last: bool, context: Context
) -> bool:
    size = len(hers.bits)
    rest = f"The first {len(theirs):,} rows are spent, and the others can be tried again"
    if errors > _HOPELESS_RATE * size:
        if not last:
            return False
        context.report.estimate = Counts(size, errors, 32 * size, 16 * size)
        cause = causes.explain(context.report.estimate, context.terms, context.terms.outlook(True))
        raise NoKey(
            f"{cause}. Check too that --column and --basis-column are not exchanged on either "
            f"side. {rest}"
        )
    context.report.probe_bits = size
    if not errors and sift.nearly_equal(bases, theirs):
        raise NoKey(f"{EXCHANGED}. {rest}")
    # In rows that were sifted before, one side's exchange keeps just those whose bit is the basis.
    assert hers.bases is not None
    unlike = (hers.bits ^ hers.bases).count()
    if min(unlike, size - unlike) < _LEAST_UNLIKE * size:
        raise NoKey(
            "where the bases match, the bit follows from the basis, so one side's two columns are "
            f"probably exchanged: check --column and --basis-column. {rest}"
        )
    return True
