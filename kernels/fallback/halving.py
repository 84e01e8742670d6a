"""Binary searches in the keys of several passes, laid end to end, one in each `span` positions.

Each word of positions has a cell of three words: the key's bits, a flag where a stretch starts,
and a flag at the start of each odd stretch. `busy` flags the cells that may hold an odd one.
"""

import numpy as np
from numpy.typing import NDArray

from .shuffle import Numbers, Tiles, last_swaps
from .strings import Words, bits_at, pack, toggle, unpack

Positions = NDArray[np.uint32]
Bytes = NDArray[np.uint8]

KEY, STARTS, ODD = range(3)
RECORD_WORDS = 1 + (1 << 11) + (1 << 15)  # as c/shuffle_trace.h needs


def half_parities(keys: Words, middles: Positions, out: Bytes) -> None:
    """The parity of the bits from each middle without its lowest set bit up to that middle."""
    ends = np.stack([middles & middles - 1, middles]).astype(np.uint64)
    sums = keys[ends >> 6] & (1 << (ends & 63)) - 1
    if not (middles & 63).all():
        sums ^= np.bitwise_xor.accumulate(keys)[ends >> 6] ^ keys[ends >> 6]
    out[:] = np.bitwise_count(sums[0] ^ sums[1]) & 1


def record(length: int, state: int, out: Words) -> None:
    """What `advance` needs to follow single bits through a shuffle, in a layout of its own."""
    targets, sources = last_swaps(length, state)
    out[:2] = state, len(targets)
    tables = [targets, sources, targets[np.argsort(sources)]]
    out[2 : 2 + 3 * len(targets)] = np.concatenate(tables)


def begin(key: Words, length: int, order: int, odd: Words, cells: Words) -> None:
    """Fill in the empty cells of a pass, whose stretches are its groups of 2**order bits."""
    cells[: len(key), KEY] = key
    toggle(cells[:, STARTS], np.arange(0, length, 1 << order))
    toggle(cells[:, ODD], np.flatnonzero(unpack(odd)) << order)


def advance(
    cells: Words,
    busy: Words,
    records: Words,
    length: int,
    span: int,
    middles: Positions,
    hers: Bytes,
) -> int:
    """Cut stretches by Alice's parities, and correct every bit that is singled out.

    Two `records` lead from each pass to the next. Returns the number of odd stretches, or -1 if
    the parities contradict each other.
    """
    halves = middles & -middles
    for half in np.unique(halves)[::-1]:  # from the longest, so that each cuts a stretch in two
        _cut(cells, middles[halves == half], hers[halves == half])
    for number in range(64 * len(cells) // span):
        odd = _odd_starts(cells[number * span // 64 :][: span // 64]) + number * span
        wrong = odd[_is_single(cells, odd)] - number * span
        if len(wrong) and not _correct(cells, records, length, span, number, wrong):
            return -1
    pack((cells[:, ODD] != 0).view(np.uint8), busy)
    return len(_odd_starts(cells))


def middles(cells: Words, busy: Words, depth: int, out: Positions) -> int:
    """Write the places that cut each odd stretch in 2**depth, and return their number."""
    starts = _odd_starts(cells)
    ends = _ends(cells, starts)
    steps = 1 << np.maximum(np.frexp(ends - starts - 1)[1].astype(np.int64) - depth, 0)
    places = starts[:, None] + steps[:, None] * np.arange(1, 1 << depth)
    places = places[places < ends[:, None]]
    out[: len(places)] = places
    return len(places)


def _odd_starts(cells: Words) -> Numbers:
    words = np.flatnonzero(cells[:, ODD] != 0)
    found = np.flatnonzero(unpack(cells[words, ODD]).view(bool))
    starts: Numbers = 64 * words[found >> 6] + (found & 63)
    return starts


def _ends(cells: Words, starts: Numbers) -> Numbers:
    words = starts >> 6
    later = cells[words, STARTS] & ~np.uint64(1) << (starts & 63).astype(np.uint64)
    if (beyond := later == 0).any():
        marked = np.append(np.flatnonzero(cells[:, STARTS] != 0), len(cells))
        words[beyond] = marked[np.searchsorted(marked, words[beyond], side="right")]
        later[beyond] = np.append(cells[:, STARTS], np.uint64(1))[words[beyond]]
    ends: Numbers = 64 * words + np.bitwise_count(~later & later - 1)
    return ends


def _is_single(cells: Words, positions: Numbers) -> NDArray[np.bool_]:
    following = (positions + 1) % (64 * len(cells))  # the first position of all is a start too
    single: NDArray[np.bool_] = (
        bits_at(cells[:, STARTS], positions) & bits_at(cells[:, STARTS], following) == 1
    )
    return single


def _cut(cells: Words, middles: Positions, hers: Bytes) -> None:
    mine, starts = np.empty_like(hers), middles & middles - 1
    half_parities(cells[:, KEY], middles, mine)
    moves = mine ^ hers != bits_at(cells[:, ODD], starts)  # the oddness, to the second half
    toggle(cells[:, STARTS], middles)
    toggle(cells[:, ODD], np.concatenate([starts[moves], middles[moves]]))


def _correct(
    cells: Words, records: Words, length: int, span: int, found_in: int, found: Numbers
) -> bool:
    """Flip these bits in the order of every pass. False if one was known to be right."""
    places = {found_in: found}
    for number in range(found_in, 0, -1):
        second, first = records[2 * number - 1], records[2 * number - 2]
        places[number - 1] = _follow(
            first, length, _follow(second, length, places[number], True), True
        )
    for number in range(found_in, len(records) // 2):
        first, second = records[2 * number], records[2 * number + 1]
        places[number + 1] = _follow(
            second, length, _follow(first, length, places[number], False), False
        )
    positions = starts = np.concatenate([number * span + places[number] for number in places])
    toggle(cells[:, KEY], positions)
    while (inside := bits_at(cells[:, STARTS], starts) == 0).any():
        starts = starts & starts - inside
    toggle(cells[:, ODD], starts)
    return not bits_at(cells[:, ODD], positions[_is_single(cells, positions)]).any()


def _follow(record: Words, length: int, positions: Numbers, back: bool) -> Numbers:
    """Where a shuffle takes these bits, or where they came from."""
    tiles, count = Tiles(length, int(record[0])), int(record[1])
    swapped, sources, targets = record[2 : 2 + 3 * count].view(np.int64).reshape(3, count)
    positions = _swap(positions, swapped, sources) if back else positions.copy()
    if (tiled := positions < 4096 * tiles.count).any():
        positions[tiled] = (tiles.came_from if back else tiles.goes_to)(positions[tiled])
    return positions if back else _swap(positions, swapped, targets)


def _swap(positions: Numbers, swapped: Numbers, others: Numbers) -> Numbers:
    if not len(swapped):
        return positions.copy()
    index = np.minimum(np.searchsorted(swapped, positions), len(swapped) - 1)
    return np.where(swapped[index] == positions, others[index], positions)
