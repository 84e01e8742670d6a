"""Whether bits depend on a context, such as their place or the bits before, beyond all chance.

A model sorts the bits into contexts by what is known before each bit is seen. It counts only if it
would compress them by EVIDENCE_BITS more than their bias does, after paying for its parameters as
the Krichevsky-Trofimov code does. By Markov's inequality, independent bits of any bias and number
let a model do that with a chance below 2^-EVIDENCE_BITS.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

# A block meets fewer than 2^22 models on both sides together, so all err once in 2^31 blocks.
EVIDENCE_BITS = 53

Numbers = NDArray[Any]


def divergence(share: Numbers | float, expected: Numbers | float) -> Numbers:
    """The relative entropy of two coins, in bits. `expected` is neither 0 nor 1."""
    heads, tails = np.maximum(share, 1e-300), np.maximum(1 - share, 1e-300)
    bits: Numbers = heads * np.log2(heads / expected) + tails * np.log2(tails / (1 - expected))
    return bits


def telling_contexts(seen: Numbers, ones: Numbers) -> NDArray[np.bool_] | None:
    """The contexts whose share of ones is their own: all, or single ones. None if there is none."""
    total, all_ones = int(seen.sum()), int(ones.sum())
    if not 0 < all_ones < total:
        return None
    share, seen = all_ones / total, np.maximum(seen, 1e-9)
    alone = EVIDENCE_BITS + math.log2(total) + 2  # as a model of two contexts: it, and the rest
    # Chi-square is never below the gain, and spares good bits the logarithms.
    most = (ones - share * seen) ** 2 / seen / (share * (1 - share) * math.log(2))
    if most.max() < alone and most.sum() < EVIDENCE_BITS + 2 * np.count_nonzero(seen >= 4):
        return None
    gains = seen * divergence(ones / seen, share)
    telling: NDArray[np.bool_] = gains > alone
    if gains[~telling].sum() > EVIDENCE_BITS + (np.log2(seen[seen >= 1]) / 2 + 1).sum():
        return np.ones(len(seen), bool)
    return telling if telling.any() else None


def is_telling(gains: Numbers, seen: Numbers) -> bool:
    """Whether a model that saves so many bits in each context is beyond all chance."""
    alone = EVIDENCE_BITS + math.log2(max(1, seen.sum())) + 2
    together = EVIDENCE_BITS + (np.log2(seen[seen >= 1]) / 2 + 1).sum()
    return bool(gains.max(initial=0) > alone or gains.sum() > together)


def pooled(seen: Numbers, ones: Numbers, kept: NDArray[np.bool_]) -> tuple[Numbers, Numbers]:
    """The kept contexts, and all others as one."""
    return np.append(seen[kept], seen[~kept].sum()), np.append(ones[kept], ones[~kept].sum())


def lost_entropy(seen: Numbers, ones: Numbers) -> float:
    """The min-entropy per bit that a guess by context takes away, beyond a guess by bias."""
    by_bias = max(ones.sum(), seen.sum() - ones.sum())
    return math.log2(np.maximum(ones, seen - ones).sum() / by_bias)


def foreseen_share(seen: Numbers, ones: Numbers) -> float:
    """The share of bits that must be known beforehand, if the rest are to be one coin's tosses."""
    share = ones.sum() / seen.sum()
    return float(1 - np.minimum(ones / share, (seen - ones) / (1 - share)).sum() / seen.sum())
