"""The probe: sift the first rows alone and compare a few of their bits.

Bases are disclosed in full. If what a side takes for its bases is really its key, as when two
columns are exchanged, the probe fails, and that mistake has cost only these rows.
"""

from typing import NamedTuple

import numpy as np

from ..kernels import Bits
from ..theory.length import Counts
from . import diagnosis, sift
from .conversation import Conversation, expect, require
from .errors import NoKey
from .estimate import Count
from .terms import Context
from .wire import Message

MOST_BITS = 512
EXCHANGED = (
    "the bases of the two sides nearly agree and their bits agree without an error, so the two "
    "columns are probably exchanged: check --column and --basis-column"
)
_HOPELESS_RATE = 0.15  # no key has so many errors, and exchanged columns have 23% or more
_LEAST_UNLIKE = 0.1


class Probe(Message):
    """The bases of the first rows. Bob's are empty if his input has none."""

    bases: Bits


class ProbeBits(Message):
    bits: Bits


class Probed(NamedTuple):
    their_bases: Bits
    disclosed: Bits  # a mask over the matching ones of the first rows


def first_rows(rows: int) -> int:
    return min(max(rows // 32, 768), 1 << 19, rows // 4)


def alice(bits: Bits, bases: Bits, context: Context) -> Conversation[Probed | None]:
    """None if Bob has no bases."""
    count = first_rows(len(bits))
    context.usage.note_first_rows(count)
    yield Probe(bases[:count])
    theirs = (yield from expect(Probe)).bases
    if not theirs:
        return None
    require(len(theirs) == count, "the wrong number of bases")
    disclosed, probe = _choose(bits, bases, theirs, context)
    yield ProbeBits(probe)
    errors = (yield from expect(Count)).errors
    require(errors <= len(probe), "more errors than the probe has bits")
    _judge(probe, errors, disclosed, bases, theirs, context)
    return Probed(theirs, disclosed)


def bob(bits: Bits, bases: Bits, theirs: Bits, context: Context) -> Conversation[Probed]:
    count = first_rows(len(bits))
    require(0 < len(theirs) == count, "the wrong number of bases")
    context.usage.note_first_rows(count)
    disclosed, probe = _choose(bits, bases, theirs, context)
    yield Probe(bases[:count])
    hers = (yield from expect(ProbeBits)).bits
    require(len(hers) == len(probe), "a probe of the wrong size")
    errors = (probe ^ hers).count()
    yield Count(errors)
    _judge(hers, errors, disclosed, bases, theirs, context)
    return Probed(theirs, disclosed)


def _choose(bits: Bits, bases: Bits, theirs: Bits, context: Context) -> tuple[Bits, Bits]:
    """Bits at even distances. They size no key, so Eve may know which they will be."""
    kept = sift.sift(bits[: len(theirs)], bases[: len(theirs)], theirs, None)
    sifted = kept.bits
    if not sifted:
        raise NoKey("the two sides' bases never match: check that both label them alike")
    context.usage.spend_first_rows(sifted, kept.each_basis())
    size = min(MOST_BITS, len(sifted))
    chosen = np.zeros(len(sifted), bool)
    chosen[np.arange(size) * len(sifted) // size] = True
    mask = Bits.from_array(chosen)
    context.report.sifted_bits = len(sifted)
    return mask, sifted.select(mask)


def _judge(
    hers: Bits, errors: int, disclosed: Bits, bases: Bits, theirs: Bits, context: Context
) -> None:
    rest = f"The first {len(theirs):,} rows are spent, and the others can be tried again"
    if errors > _HOPELESS_RATE * len(hers):
        estimate = context.report.estimate = Counts(len(hers), errors, len(bases), len(bases) // 2)
        raise NoKey(
            f"{diagnosis.explain(estimate, context.terms)}. Check too that --column and "
            f"--basis-column are not exchanged on either side. {rest}"
        )
    context.report.probe_bits = len(hers)
    if not errors and sift.nearly_equal(bases[: len(theirs)], theirs):
        raise NoKey(f"{EXCHANGED}. {rest}")
    # In rows that were sifted before, one side's exchange keeps just those whose bit is the basis.
    unlike = (hers ^ theirs.select(~(bases[: len(theirs)] ^ theirs)).select(disclosed)).count()
    if min(unlike, len(hers) - unlike) < _LEAST_UNLIKE * len(hers):
        raise NoKey(
            "where the bases match, the bit follows from the basis, so one side's two columns are "
            f"probably exchanged: check --column and --basis-column. {rest}"
        )
