"""The least epsilon that the tags allow, and the epsilon of several blocks together."""

import math

from ..theory.forecast import MAX_BLOCK_BITS
from .verify import MAX_TAGS
from .wire import MAX_BODY_BYTES

_FRAMING_BYTES = 128  # at most, that a message's tag covers beside its body


def _collision_chance(size_bytes: int) -> float:
    """The most with which Poly1305 gives one tag to two different strings of up to this size."""
    return 8 * math.ceil(size_bytes / 16) / 2**106


# A verification tag covers the key twice: as it was corrected, and as it was rebuilt.
_FALSE_MATCH = MAX_TAGS * _collision_chance(2 * MAX_BLOCK_BITS // 8)
# A forger chooses his message's length, and gets one try, since a bad tag ends the connection.
_FORGERY = _collision_chance(MAX_BODY_BYTES + _FRAMING_BYTES)

TAG_FAILURE = _FALSE_MATCH + _FORGERY  # for each block, whatever its epsilon
LEAST_EPSILON = float(f"1e{math.ceil(math.log10(TAG_FAILURE))}")


def total_epsilon(epsilon: float, attempts: int) -> float:
    """Every attempt at a block counts, since Eve might have gone unseen in one that failed."""
    return min(1.0, attempts * (epsilon + TAG_FAILURE))
