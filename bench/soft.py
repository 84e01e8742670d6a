"""Soft Winnow's efficiency and round trips by error rate. Exits with 1 if a target is missed.

Each verification counts as 128 leaked bits, and each one that fails as a round trip too.
"""

import argparse
import sys
import time
from typing import NamedTuple

import numpy as np

from winnow_qkd.api.memory import reconcile
from winnow_qkd.kernels import paths
from winnow_qkd.protocol.errors import NoKey
from winnow_qkd.protocol.reconcile.soft import METHOD
from winnow_qkd.records.simulate import simulated_pair
from winnow_qkd.theory.entropy import binary_entropy

PERCENTS = (1, 2, 3, 5, 8, 10)
SAMPLE_BITS = 40_000
TAG_BITS = 128
MAX_EFFICIENCY, MAX_ROUND_TRIPS = 1.10, 8


class Trial(NamedTuple):
    efficiency: float
    round_trips: int
    retries: int
    seconds: float  # of processor time, for both sides


def trial(bits: int, rate: float, rng: np.random.Generator) -> Trial | None:
    """One block, from an estimate as noisy as a real sample's. None if it is lost."""
    alice, bob = simulated_pair(bits, rate, rng)
    estimate = (rng.binomial(SAMPLE_BITS, rate) + 0.5) / SAMPLE_BITS
    start = time.thread_time()
    try:
        outcome = reconcile(alice, bob, METHOD, estimate, rng.bytes, sample_bits=SAMPLE_BITS)
    except NoKey:
        return None
    seconds = time.thread_time() - start
    if outcome.alice != outcome.bob:
        return None
    report = outcome.report
    limit = bits * binary_entropy(max(1, (alice ^ bob).count()) / bits)
    leak, retries = report.leaked_bits + TAG_BITS * report.tags, report.tags - 1
    return Trial(leak / limit, report.round_trips + retries, retries, seconds)


def report(percent: float, blocks: int, bits: int, seed: int) -> bool:
    """Print one row, and say whether it meets the targets."""
    rng = np.random.default_rng([seed, round(percent * 1000)])
    trials = [done for _ in range(blocks) if (done := trial(bits, percent / 100, rng))]
    lost = blocks - len(trials)
    if not trials:
        print(f"| {percent:g}% | | | | | | {lost} | |")
        return False
    mean, worst = Trial(*np.mean(trials, axis=0)), Trial(*np.max(trials, axis=0))
    print(
        f"| {percent:g}% | {mean.efficiency:.3f} | {worst.efficiency:.3f} "
        f"| {mean.round_trips:.2f} | {worst.round_trips:.0f} | {mean.retries:.2f} "
        f"| {lost} | {bits / mean.seconds / 1e6:.1f} |",
        flush=True,
    )
    return not lost and mean.efficiency <= MAX_EFFICIENCY and mean.round_trips <= MAX_ROUND_TRIPS


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--blocks", type=int, default=100, help="at each error rate")
    parser.add_argument("--bits", type=int, default=1 << 20, help="in a block")
    parser.add_argument("--percents", type=float, nargs="+", default=PERCENTS, help="error rates")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    print(f"{options.blocks} blocks of {options.bits} bits at each rate, {paths.describe()}\n")
    print("| errors | mean f | worst f | round trips | most | retries | lost | Mbit/s |")
    print("|---" * 8 + "|")
    met = [report(rate, options.blocks, options.bits, options.seed) for rate in options.percents]
    if not all(met):
        print(f"\nMissed: f <= {MAX_EFFICIENCY}, {MAX_ROUND_TRIPS} round trips, no block lost.")
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
