"""Lost pulses: the sides agree on the pulses for which both have a row.

A side's rows either have numbers, counted from the block's start, or stand for every pulse.
"""

import numpy as np

from ..kernels import Bits
from ..kernels.search import Positions
from .conversation import Conversation, expect, require
from .detections import Detections
from .wire import Message

MOST_CLICKS = 1 << 23  # in one block, so that their numbers fit a message
_WIDTHS = (1, 2, 4, 8)


class Clicks(Message):
    """The steps from each of Bob's pulse numbers to the next. With `width` 0 he has every pulse."""

    rows: int
    width: int
    steps: bytes


class Kept(Message):
    rows: Bits  # those of Bob's that Alice has too


def alice(rows: Detections) -> Conversation[Bits]:
    """Returns the mask of her rows that are kept."""
    clicks = yield from expect(Clicks)
    require(clicks.width in (0, *_WIDTHS) and clicks.rows <= 1 << 27, "clicks past the limit")
    require(len(clicks.steps) == clicks.rows * clicks.width, "the wrong number of clicks")
    theirs = None
    if clicks.width:
        theirs = np.cumsum(np.frombuffer(clicks.steps, f"<u{clicks.width}"), dtype=np.int64) - 1
        require(bool(np.all(np.diff(theirs, prepend=-1) > 0)), "clicks out of order")
    hers, his = common_rows(rows.numbers, len(rows), theirs, clicks.rows)
    yield Kept(his)
    return hers


def bob(rows: Detections) -> Conversation[Bits]:
    if rows.numbers is None:
        yield Clicks(len(rows), 0, b"")
    else:
        steps = np.diff(rows.numbers, prepend=-1)
        width = next(width for width in _WIDTHS if int(steps.max(initial=0)) < 256**width)
        yield Clicks(len(rows), width, steps.astype(f"<u{width}").tobytes())
    kept = (yield from expect(Kept)).rows
    require(len(kept) == len(rows), "the wrong number of rows")
    return kept


def common_rows(
    hers: Positions | None, her_rows: int, his: Positions | None, his_rows: int
) -> tuple[Bits, Bits]:
    """A mask for each side. Without numbers, a side's rows are the pulses from 0 on."""
    if hers is None:
        numbers = np.arange(his_rows) if his is None else his
        inside = numbers < her_rows
        return Bits.from_positions(numbers[inside], her_rows), Bits.from_array(inside)
    if his is None:
        return common_rows(his, his_rows, hers, her_rows)[::-1]
    return Bits.from_array(_among(hers, his)), Bits.from_array(_among(his, hers))


def _among(numbers: Positions, others: Positions) -> np.typing.NDArray[np.bool_]:
    return np.asarray(np.append(others, -1)[np.searchsorted(others, numbers)] == numbers)
