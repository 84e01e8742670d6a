"""The screen: find the files of a block that are out of step, and leave them out.

The bits that decide this are dropped, so the choice cannot flatter the estimate.
"""

import itertools

import numpy as np

from ..kernels import Bits
from .conversation import Conversation, expect, require
from .sift import Sifted
from .terms import SCREEN, Context
from .wire import Message

_BITS, _MOST_ERRORS = 48, 12  # for each part
_LEAST_ROWS = 2048  # of a part. Smaller files are judged together
# The probe sets files aside too, from that rate on.
SET_ASIDE = "for over 15% errors, as from a file out of step with the peer's or an eavesdropper"


class Screen(Message):
    bits: Bits


class Screened(Message):
    bad: Bits  # a flag for each part


def edges(rows: Sifted, context: Context) -> list[int]:
    """Those of the parts. None are needed for one part, or if the peer cannot screen."""
    found = [0]
    for end in rows.piece_ends if SCREEN in context.terms.features else ():
        if found[-1] + _LEAST_ROWS <= end <= len(rows.bits) - _LEAST_ROWS:
            found.append(end)
    return [*found, len(rows.bits)] if found[1:] else []


def alice(rows: Sifted, context: Context) -> Conversation[Sifted]:
    if not (cuts := edges(rows, context)):
        return rows
    mask = _mask(cuts, context)
    yield Screen(rows.bits.select(mask))
    bad = (yield from expect(Screened)).bad
    require(len(bad) == len(cuts) - 1 and bad.count() < len(bad), "a verdict that does not fit")
    return _without(rows, mask, cuts, bad, context)


def bob(rows: Sifted, hers: Screen, context: Context) -> Conversation[Sifted]:
    cuts = edges(rows, context)
    mask = _mask(cuts, context)
    require(len(hers.bits) == mask.count(), "a screen of the wrong size")
    errors = (rows.bits.select(mask) ^ hers.bits).to_array().reshape(-1, _BITS).sum(axis=1)
    flags = errors > _MOST_ERRORS
    # If most are bad, so is the link, and the estimate will say why.
    bad = Bits.from_array(
        flags & (np.mean(errors[~flags]) < _BITS / 8 if not flags.all() else False)
    )
    yield Screened(bad)
    return _without(rows, mask, cuts, bad, context)


def _mask(cuts: list[int], context: Context) -> Bits:
    starts, sizes = np.array(cuts[:-1])[:, None], np.diff(cuts)[:, None]
    positions = starts + (2 * np.arange(_BITS) + 1) * sizes // (2 * _BITS)
    context.usage.note_screen(positions.size)
    context.report.probe_bits += positions.size
    return Bits.from_positions(positions.ravel(), cuts[-1])


def _without(rows: Sifted, disclosed: Bits, cuts: list[int], bad: Bits, context: Context) -> Sifted:
    keep, report = ~disclosed, context.report
    if bad.count():
        sizes = np.diff(cuts)
        keep &= Bits.join(
            Bits.zeros(size) if flag else ~Bits.zeros(size)
            for size, flag in zip(sizes.tolist(), bad.to_array(), strict=True)
        )
        report.set_aside_bits += int((sizes - _BITS) @ bad.to_array())
        parts = np.searchsorted(cuts, rows.piece_ends) - 1
        lengths = [stop - start for start, stop in itertools.pairwise([0, *rows.piece_ends])]
        report.set_aside += [
            piece for piece, part in enumerate(parts.tolist()) if lengths[piece] and bad.bit(part)
        ]
    return rows.select(keep)
