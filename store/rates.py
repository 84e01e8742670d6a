"""The key rate, now and over time, from the time and the secret bits of each block."""

import itertools
from collections.abc import Sequence

import numpy as np

Blocks = Sequence[tuple[float, int]]
_LEAST_PATIENCE_SECONDS = 10.0
_MOST_STEPS = 120


def _usual_pause(blocks: Blocks) -> float:
    """Nearly the longest, since blocks come in bursts. The very longest may be an outage."""
    pauses = sorted(b[0] - a[0] for a, b in itertools.pairwise(blocks))
    return max(pauses[int(0.95 * (len(pauses) - 1))], 1e-3)


def _patience(pause: float) -> float:
    """After so long without a block, the link has stopped."""
    return max(_LEAST_PATIENCE_SECONDS, 4 * pause)


def current(blocks: Blocks, now: float) -> float:
    """In bits per second. It falls as soon as blocks stop, and reaches 0 after a few pauses."""
    if len(blocks) < 2:
        return 0.0
    now = max(now, blocks[-1][0])  # the clock may have been set back
    since = max(blocks[0][0], now - _patience(_usual_pause(blocks)))
    return sum(bits for at, bits in blocks if at > since) / (now - since) if now > since else 0.0


def over_time(blocks: Blocks, now: float | None = None) -> list[tuple[float, float]]:
    """The corners of a staircase of time and rate. If the link has stopped, it goes on to `now`."""
    if len(blocks) < 2:
        return []
    blocks = sorted(blocks)
    pause, times, made = _usual_pause(blocks), [blocks[0][0]], [0]
    # A block's bits count as made since the block before it, but not during an outage.
    for at, bits in blocks[1:]:
        if at - times[-1] > _patience(pause):
            times.append(at - pause)
            made.append(made[-1])
        times.append(at)
        made.append(made[-1] + bits)
    end = now if now and now - times[-1] > _patience(pause) else times[-1]
    if end == times[0]:
        return []
    steps = min(max(int((end - times[0]) / (2 * pause)), 1), _MOST_STEPS)
    edges = np.linspace(times[0], end, steps + 1)
    rates = np.diff(np.interp(edges, times, made)) / np.diff(edges)
    return list(zip(np.repeat(edges, 2)[1:-1].tolist(), np.repeat(rates, 2).tolist(), strict=True))
