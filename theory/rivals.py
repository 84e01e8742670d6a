"""One pass of the paper's two rivals over independent errors, and planners for their passes."""

import math
from abc import abstractmethod

from .one_pass import odd_share, rate_from_odd_share
from .planner import SIZES, BasePlanner


def hamming_pass(size: int, rate: float) -> tuple[float, float]:
    """The fraction kept and its error rate, after syndromes of all blocks of size - 1 bits."""
    order = size.bit_length() - 1
    # Each word of the dual code but zero has size / 2 ones. A bit is flipped if the syndrome
    # names it, and was wrong as well if the other errors form a code word.
    half, half_rest = odd_share(size // 2, rate), odd_share(size // 2 - 1, rate)
    flipped = 2 * half / size
    both = rate * (1 - half_rest - (1 - 2 / size) * half)
    return 1 - order / (size - 1), max(0.0, rate + flipped - 2 * both)


def nonzero_share(size: int, rate: float) -> float:
    """The share of blocks of size - 1 bits whose Hamming syndromes differ."""
    return (2 - 2 / size) * odd_share(size // 2, rate)


def binary_pass(size: int, rate: float) -> tuple[float, float]:
    """One less the fraction disclosed, and the error rate after. Nothing is discarded."""
    odd = odd_share(size, rate)
    return 1 - (1 + (size.bit_length() - 1) * odd) / size, max(0.0, rate - odd / size)


def shown_rate(key_bits: int, size: int, odd_blocks: int) -> float | None:
    """The error rate behind so many odd blocks; None if they are within their noise of one half."""
    blocks = math.ceil(key_bits / size)
    share = odd_blocks / blocks
    telling = share <= max(0.25, 0.5 - 0.75 / math.sqrt(blocks))
    return rate_from_odd_share(size, share) if telling else None


def nearest_size(bits: float) -> int:
    return min(max(1 << round(math.log2(max(1, bits))), SIZES[0]), SIZES[-1])


def search_depth(searches: int, round_trip_bits: float) -> int:
    """How many halvings to ask for at once, which takes 2**depth - 1 parities for each search."""
    return min(range(1, 9), key=lambda depth: (searches * (2**depth - 1) + round_trip_bits) / depth)


class _RulePlanner(BasePlanner):
    """Sizes blocks by the errors they hold."""

    ERRORS_PER_BLOCK: float  # the number that disclosed least in simulations

    def _best_size(self, key_bits: int) -> int:
        errors = self.error_rate * key_bits
        # Spare blocks cost a few bits, and when errors are few they save whole passes.
        blocks = errors / self.ERRORS_PER_BLOCK + min(16 * math.sqrt(errors), key_bits / 256) + 8
        return nearest_size(key_bits / blocks)

    def observe(self, key_bits: int, size: int, odd_blocks: int) -> None:
        rate = self._rate_left(key_bits, size, odd_blocks)
        if rate is None:
            self.error_rate = min(max(self.error_rate, 4 / size), 0.25)
        else:  # however few errors are expected, two may share a block and go unseen
            self.error_rate = rate + min(self.error_rate, 2 / key_bits) * min(size / key_bits, 0.5)

    @abstractmethod
    def _rate_left(self, key_bits: int, size: int, odd_blocks: int) -> float | None:
        """None if the blocks were too long to tell."""


class HammingPlanner(_RulePlanner):
    ERRORS_PER_BLOCK = 0.45

    def _rate_left(self, key_bits: int, size: int, odd_blocks: int) -> float | None:
        share = odd_blocks / math.ceil(key_bits / (size - 1))
        rate = rate_from_odd_share(size // 2, share / (2 - 2 / size))
        return hamming_pass(size, rate)[1] if rate < 0.5 else None


class BinaryPlanner(_RulePlanner):
    ERRORS_PER_BLOCK = 0.55

    def _rate_left(self, key_bits: int, size: int, odd_blocks: int) -> float | None:
        rate = shown_rate(key_bits, size, odd_blocks)
        return None if rate is None else binary_pass(size, rate)[1]
