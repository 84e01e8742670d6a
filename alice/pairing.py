"""Which of Bob's files goes with which of Alice's, and whether their rows or pulses correspond."""

import os
import re
from collections.abc import Callable
from typing import NamedTuple

from ..protocol import spans
from ..protocol.link.messages import Extent, Listed
from ..protocol.spans import Span, Spans
from ..records.choice import TIME_TAGS

IN_ORDER = "order"
TRUNCATE_ADVICE = "If they begin at the same bit, --truncate cuts the longer to fit. "
_SIDE = re.compile(r"(?i)alice|bob|(?<![a-z0-9])(?:a|b|tx|rx|sender|receiver)(?![a-z])")
_SUFFIXES = re.compile(
    r"(?i)(?:\.(?:gz|bin|csv|dat|hex|key|np[yz]|tsv|txt|mat|h5|hdf5|xlsx|jsonl?))+$"
)

Side = tuple[Listed, Extent]


def key_function(pair: str | None) -> Callable[[bytes], str | None]:
    """Files with equal keys are paired, and those with none never are."""

    def key(name: bytes) -> str | None:
        text = _SUFFIXES.sub("", os.fsdecode(name))
        if pair is None or not name:
            return _SIDE.sub("/", text)
        if pair == IN_ORDER:
            return ""
        found = re.search(pair, text)
        parts = found and [part for part in found.groups() or [found[0]] if part is not None]
        return "/".join(part.lstrip("0") for part in parts) if parts else None

    return key


class Overlap(NamedTuple):
    by_number: bool
    losses: bool
    span: Span  # of the rows or pulses that both have so far
    used: Spans
    density: tuple[float, float]  # the fewer and the more of the two sides' rows, for each unit


def overlap(ours: Side, theirs: Side, by_number: bool | None = None) -> Overlap:
    """`by_number` is as it was decided for these files before, if it was."""
    both = ours, theirs
    gaps = [_stop(side) - side[1].first != side[0].length for side in both]
    if by_number is None:
        numbered = [bool(extent.stop) for _, extent in both]
        if any(extent.growing for _, extent in both):  # a column that only counts rows says nothing
            by_number = any(gaps) or ours[1].listed == theirs[1].listed
        else:
            alike = not all(numbered) or ours[1].digest == theirs[1].digest
            by_number = any(gaps) and not (alike and ours[0].length == theirs[0].length)
    if not by_number:
        span = Span(0, min(listed.length for listed, _ in both))
        return Overlap(False, False, span, spans.merged([*ours[0].used, *theirs[0].used]), (1, 1))
    span = Span(max(extent.first for _, extent in both), min(map(_stop, both)))
    used = [
        span for listed, extent in both for span in (extent.used if extent.stop else listed.used)
    ]
    low, high = sorted(side[0].length / max(1, _stop(side) - side[1].first) for side in both)
    return Overlap(True, any(gaps), span, spans.merged(used), (low, high))


def mismatch(ours: Side, theirs: Side, shared: Overlap) -> tuple[str, str] | None:
    """For two files that are complete: how their lengths differ, and the remedy."""
    if not shared.by_number:
        if ours[0].length == theirs[0].length:
            return None
        lengths = f"Alice has {ours[0].length:,} bits and Bob {theirs[0].length:,}"
        if ours[1].timed or theirs[1].timed:
            return lengths, f"The records hold {TIME_TAGS}"
        return lengths, unequal_remedy(
            ours[0].length, theirs[0].length, ours[1].bases or theirs[1].bases
        )
    # A list of clicks may end early, but a record of every pulse must reach to the last of them.
    stops = [_stop(side) for side in (ours, theirs)]
    short = [
        not side[1].listed and stop < max(stops) - 1
        for side, stop in zip((ours, theirs), stops, strict=True)
    ]
    if not any(short) and shared.span.size > 0:
        return None
    lengths = f"Alice's pulses end at {stops[0]:,} and Bob's at {stops[1]:,}"
    return (
        lengths,
        "Check that both are of one run. If they begin at the same pulse, give --truncate",
    )


def unequal_remedy(hers: int, his: int, has_bases: bool) -> str:
    lost = (
        "If one side lists only the pulses that it detected, give its record a column `pulse` with "
        "their numbers (--pulse-column names one), or a mark for each lost one (--lost)"
    )
    if abs(hers - his) > max(hers, his) / (100 if has_bases else 5):
        return lost
    return TRUNCATE_ADVICE + lost


def _stop(side: Side) -> int:
    return side[1].stop or side[0].length
