"""A key's length, worked out with SciPy and none of the product's code."""

import bisect
import math

from scipy.stats import entropy, hypergeom


def independent_length(block, k, x, ones, leak, tags=1, eps=1e-10, given=None):
    n = block - k
    too_many = lambda total: hypergeom.cdf(x, block, total, k) <= (eps / 4) ** 2  # noqa: E731
    total = bisect.bisect(range(n + x + 1), False, lo=x, key=too_many) - 1
    q = min(0.5, (total - x) / n)
    rate = given or -math.log2(max(ones, n - ones) / n) - entropy([q, 1 - q], base=2)
    return max(0, math.floor(n * rate - leak - 32 - 128 * tags - 2 * math.log2(1 / eps)))


def length_from_transcript(messages, owed_bits=0, **security):
    last = {frame.kind: frame.fields for frame in messages}
    sample_bits = last["Sample"]["bits"][0]
    block_bits = sum(stop - start for _, start, stop in last["Open"]["pieces"])
    leak = sum(f.fields["parities"][0] for f in messages if f.kind == "Parities")
    leak += sum(f.fields["syndromes"][0] for f in messages if f.kind == "Syndromes")
    tags = sum(frame.kind == "Verify" for frame in messages)
    x, ones = last["Count"]["errors"], last["Sample"]["ones"]
    length = independent_length(
        block_bits, sample_bits, x, ones, leak + owed_bits, tags, **security
    )
    return leak, length
