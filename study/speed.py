"""The rate of each stage on this machine."""

import os
import tempfile
import time
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

import numpy as np

from .. import records
from ..api import memory
from ..auth.tag import Tagger
from ..kernels import Bits, toeplitz
from ..protocol import estimate
from ..protocol.check import check_key
from ..protocol.detections import Detections
from ..protocol.link.messages import Deposit, Share, Stock
from ..protocol.link.storage import NewKey
from ..protocol.reconcile.method import Method
from ..protocol.sift import Sifted
from ..protocol.terms import Draw, Terms
from ..records.simulate import simulated_pair
from ..store import Database, pool
from ..store.ledger import Ledger
from ..theory.length import log_failure
from ..theory.tails import most_errors


def best_seconds(job: Callable[[], object], budget_seconds: float = 0.2) -> float:
    """The quickest of as many runs as fit the budget, and of two at least."""
    times: list[float] = []
    deadline = time.perf_counter() + budget_seconds
    while len(times) < 2 or time.perf_counter() < deadline:
        began = time.perf_counter()
        job()
        times.append(time.perf_counter() - began)
    return min(times)


def stage_rates(bits: int, rate: float, method: Method) -> dict[str, float]:
    """Sifted bits per second through each stage of one block, on one core."""
    alice, bob = simulated_pair(bits, rate, np.random.default_rng(0))
    rows = Detections(alice), Detections(bob)
    whole = memory.distil(*rows, Terms(method), expected_rate=rate)
    assert whole.report.estimate
    k, x = whole.report.estimate.sample_bits, whole.report.estimate.sample_errors
    key, secret = memory.reconcile(alice[k:], bob[k:], method, rate).alice, whole.alice.to_packed()
    seed, draw = alice[: len(key) - 1], Draw(os.urandom(32), k)
    traffic, tagger = (
        seed.to_wire() + bytes(whole.report.leaked_bits // 8),
        Tagger(bytes(16), b"", "a"),
    )

    with tempfile.TemporaryDirectory(prefix="winnow-bench-") as name:
        folder = Path(name)
        (folder / "input").write_bytes(alice.to_packed())
        pool.create_pair(folder / "alice", folder / "bob")
        with closing(Database(folder / "alice")) as db:
            jobs: dict[str, Callable[[], object]] = {
                "memory copy": alice.words.copy,
                "read packed bytes": lambda: records.read_key(folder / "input", records.Reading()),
                "input check": lambda: check_key(alice, None, "Alice"),
                "draw the sample": lambda: estimate.split(Sifted(alice), draw),
                "length bound": lambda: most_errors.__wrapped__(bits, k, x, log_failure(1e-10)),
                "reconcile and verify, both sides": lambda: memory.reconcile(
                    alice, bob, method, rate
                ),
                "Toeplitz seed": lambda: Bits.from_wire(os.urandom(len(key) // 8)),
                "Toeplitz hash": lambda: toeplitz.hash_bits(key, seed, len(whole.alice)),
                "tags": lambda: tagger.tag(bytes(16), b"", traffic),
                "durable commit": lambda: _commit(db, secret),
                "all stages in memory, both sides": lambda: memory.distil(*rows, Terms(method)),
            }
            return {stage: bits / best_seconds(job) for stage, job in jobs.items()}


def _commit(db: Database, key: bytes) -> None:
    accounts = Ledger(db).accounts()
    share = Share(Stock.EXPORT, accounts.free[Stock.EXPORT], len(key))
    Ledger(db).commit(Deposit(accounts.next_serial, accounts.last, (share,), ()), NewKey(key))
