"""Reading a table beside numpy.loadtxt, and the bound for lasers beside a whole block."""

import tempfile
import time
from pathlib import Path

import numpy as np

from winnow_qkd import api, records
from winnow_qkd.study.speed import best_seconds
from winnow_qkd.theory import tails

from yardsticks import Targets

ROWS = 3_000_000


def write_table(path: Path, rows: int) -> None:
    rng = np.random.default_rng(0)
    with path.open("w") as file:
        file.write("pulse,basis,bit,click\n")
        ends = [f",{code >> 2},{code >> 1 & 1},{code & 1}\n" for code in range(8)]
        for start in range(0, rows, 10**6):
            codes = enumerate(rng.integers(0, 8, 10**6).tolist(), start)
            file.write("".join([f"{pulse}{ends[code]}" for pulse, code in codes]))


def read(path: Path) -> int:
    with records.open_key(path, records.Reading()) as key:
        return sum(map(len, key))


def bound_afresh(rows: object, errors: object) -> None:
    for function in vars(tails).values():
        getattr(function, "cache_clear", lambda: None)()
    counts = {"mu": [0.5, 0.15, 0], "p": [0.6, 0.3, 0.1], "n": rows, "m": errors}
    api.plan_counts(counts | {"key_bases": [0, 1], "leaked_bits": 0})


def main(path: Path) -> None:
    targets = Targets("millions of rows a second")
    write_table(path, ROWS)
    ours = ROWS / best_seconds(lambda: read(path), 2)
    theirs = ROWS / best_seconds(lambda: np.loadtxt(path, int, delimiter=",", skiprows=1), 2)
    targets.ratio("a table of 3 million pulses", ours, "numpy.loadtxt", theirs, 1)
    write_table(path, 10 * ROWS)
    targets.ratio("of 30 million", 10 * ROWS / best_seconds(lambda: read(path)), "that", ours, 0.8)

    both = api.simulate_laser(1 << 25, ["s:0.5:0.6", "d:0.15:0.3", "v:0:0.1"], seed=1)
    began = time.perf_counter()
    run = api.distil(*both)
    seconds = time.perf_counter() - began
    share = best_seconds(lambda: bound_afresh(run.rows, run.errors)) / seconds
    targets.check("the bound, of a block of 2^24 bits", f"{share:9.3f}, target 0.1", share < 0.1)
    targets.finish()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch, "table.csv"))
