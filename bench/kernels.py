"""Every form of every kernel, on the work of a typical block. Exits with 1 if a chosen form loses.

The times are of this thread alone, and the forms take turns, so other load moves them all alike.
"""

import argparse
import sys
import time
from collections.abc import Callable
from functools import partial

import numpy as np

from winnow_qkd.api import memory
from winnow_qkd.daemon.allocator import keep_freed_memory
from winnow_qkd.kernels import Bits, paths, search, tally, toeplitz, winnow
from winnow_qkd.kernels.shuffle import shuffle, unshuffle
from winnow_qkd.protocol.reconcile import METHODS
from winnow_qkd.records.simulate import simulated_pair

Job = Callable[[], object]

NOISE = 1.1  # a chosen form may take so many times as long as another
ERROR_RATE = 0.03
PASSES = {16: 0.31, 32: 0.26, 64: 0.18, 256: 0.17, 1024: 0.15, 4096: 0.1}  # shares of odd groups


def winnow_jobs(key: Bits, rng: np.random.Generator) -> dict[str, Job]:
    steps: dict[str, list[Job]] = {"parities": [], "correct": [], "discard": [], "restore": []}
    for size, share in PASSES.items():
        odd = Bits.from_array(rng.random(winnow.block_count(len(key), size)) < share)
        told = winnow.parities(key, size), winnow.syndromes(key, size, odd)
        kept = winnow.discard(key, size, odd)
        steps["parities"].append(partial(winnow.parities, key, size))
        steps["correct"].append(partial(winnow.correct, key, size, odd, told[1]))
        steps["discard"].append(partial(winnow.discard, key, size, odd))
        steps["restore"].append(partial(winnow.restore, kept, len(key), size, odd, *told))
    return {f"{name}, six passes": partial(run_all, jobs) for name, jobs in steps.items()}


def run_all(jobs: list[Job]) -> None:
    for job in jobs:
        job()


def all_jobs(bits: int) -> dict[str, dict[str, Job]]:
    rng = np.random.default_rng(0)
    key, mask = (Bits.from_wire(rng.bytes(bits // 8 + 1), bits) for _ in range(2))
    pair = simulated_pair(bits // 16, ERROR_RATE, rng)

    def reconcile(name: str) -> object:
        return memory.reconcile(*pair, METHODS[name], ERROR_RATE, memory.seeded(0))

    return {
        "strings": {
            "select by a random mask": lambda: key.select(mask),
            "count": key.count,
            "landmarks": lambda: search.landmarks(key, 11),
            "coincidences": lambda: tally.lagged(key.words[:256], key.words, 4097),
            "patterns": lambda: tally.patterns(key.words[:4200], 13),
        },
        "shuffle": {
            "shuffle": lambda: shuffle(key, b"seed", 0),
            "unshuffle": lambda: unshuffle(key, b"seed", 0),
        },
        "winnow": winnow_jobs(key, rng),
        "toeplitz": {"hash": partial(toeplitz.hash_bits, key, mask[1:], bits * 55 // 100)},
        "halving": {"Cascade, on a sixteenth": partial(reconcile, "cascade")},
        "soft": {"soft Winnow, on a sixteenth": partial(reconcile, "soft")},
    }


def milliseconds(kernel: str, forms: list[str], job: Job, turns: int) -> dict[str, float]:
    best = dict.fromkeys(forms, float("inf"))
    for turn in range(turns):
        for form in forms if turn == 0 else [form for form in forms if form != "numpy"]:
            paths.bind(kernel, form)
            began = time.thread_time()
            job()
            best[form] = min(best[form], 1000 * (time.thread_time() - began))
    paths.bind(kernel, paths.form(kernel))
    return best


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kernels", nargs="*", default=paths.KERNELS, help="all, if none is named")
    parser.add_argument("--bits", type=int, default=16_700_001, help="in a block")
    parser.add_argument("--turns", type=int, default=9, help="of which the quickest counts")
    options = parser.parse_args()
    keep_freed_memory()
    jobs, losers = all_jobs(options.bits), []
    print(f"Milliseconds for {options.bits:,} bits, with {paths.describe()}")
    for kernel in options.kernels:
        forms, chosen = list(paths.forms(kernel)), paths.form(kernel)
        print(f"\n{kernel:30}" + "".join(f"{'*' * (f == chosen) + f:>12}" for f in forms))
        totals = dict.fromkeys(forms, 0.0)
        for name, job in jobs[kernel].items():
            times = milliseconds(kernel, forms, job, options.turns)
            totals = {form: totals[form] + times[form] for form in forms}
            print(f"  {name:28}" + "".join(f"{times[form]:12.2f}" for form in forms), flush=True)
        if totals[chosen] > NOISE * min(totals.values()):
            losers.append(f"{kernel}: {chosen} loses to {min(totals, key=totals.__getitem__)}")
    print("", *losers or ["No chosen form (*) loses to another."], sep="\n")
    return int(bool(losers))


if __name__ == "__main__":
    sys.exit(main())
