"""Our kernels against other implementations, in one run, on one core, at 3% errors."""

import math
import statistics
import time

import numpy as np
from tno.quantum.communication.qkd_key_rate import classical as tno
from tno.quantum.communication.qkd_key_rate.classical import cascade, winnow

from winnow_qkd.api import memory
from winnow_qkd.kernels import paths, toeplitz
from winnow_qkd.protocol.reconcile import METHODS
from winnow_qkd.records.simulate import simulated_pair
from winnow_qkd.study.speed import best_seconds

from yardsticks import Targets, scipy_hash_rate

RATE, PEER_BITS = 0.03, 1 << 16
rng = np.random.default_rng(0)


def tno_rate(name: str) -> float:
    """Its best of three. Making its permutations is left out of the time, in its favour."""
    times = []
    for _ in range(3):
        hers = tno.Message.random_message(message_length=PEER_BITS)
        his = hers.apply_errors(error_rate=RATE)
        schedule = tno.Schedule.schedule_from_error_rate(error_rate=RATE)
        passes = int(np.sum(schedule.schedule)) if name == "winnow" else 8
        shuffles = tno.Permutations.random_permutation(
            number_of_passes=passes, message_size=PEER_BITS
        )
        began = time.perf_counter()
        if name == "winnow":
            corrector = winnow.WinnowCorrector(
                alice=winnow.WinnowSender(message=hers, permutations=shuffles, schedule=schedule),
                bob=winnow.WinnowReceiver(message=his, permutations=shuffles, schedule=schedule),
            )
        else:
            strategy = tno.ParityStrategy(
                error_rate=RATE, sampling_fraction=0.34, number_of_passes=8
            )
            corrector = cascade.CascadeCorrector(
                alice=cascade.CascadeSender(message=hers, permutations=shuffles),
                bob=cascade.CascadeReceiver(
                    message=his, permutations=shuffles, parity_strategy=strategy
                ),
            )
        corrector.correct_errors()
        times.append(time.perf_counter() - began)
    return PEER_BITS / min(times)


def our_rate(name: str) -> float:
    """The median over fresh keys of 2^20 bits, with shuffles, planning and verification."""
    times = []
    for _ in range(101 if name == "winnow" else 21):
        alice, bob = simulated_pair(1 << 20, RATE, rng)
        began = time.perf_counter()
        outcome = memory.reconcile(alice, bob, METHODS[name], RATE)
        times.append(time.perf_counter() - began)
        assert outcome.alice == outcome.bob
    return (1 << 20) / statistics.median(times)


def our_hash_rate(bits: int) -> float:
    key, seed = simulated_pair(bits, 0.5, rng)
    return bits / best_seconds(lambda: toeplitz.hash_bits(key, seed[1:], math.ceil(0.6 * bits)))


def main() -> None:
    targets = Targets(f"Mbit/s with {paths.describe()}")
    peer = tno_rate("winnow")
    targets.ratio("Winnow, 2^20 bits", our_rate("winnow"), "TNO's Winnow", peer, 8000)
    targets.ratio("soft Winnow", our_rate("soft"), "TNO's Winnow", peer, 200)
    targets.ratio("Cascade", our_rate("cascade"), "TNO's Cascade", tno_rate("cascade"), 50)
    for order, wanted in ((20, 25), (23, 30)):
        ours, theirs = our_hash_rate(1 << order), scipy_hash_rate(1 << order)
        targets.ratio(f"Toeplitz hash, 2^{order} bits", ours, "scipy.fft", theirs, wanted)
    targets.finish()


if __name__ == "__main__":
    main()
