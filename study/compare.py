"""Every method on the same keys, through all the stages, with the link's costs counted."""

import time
from dataclasses import dataclass, field

from ..api import memory
from ..api.record import Pair
from ..auth.tag import PAD_BITS
from ..protocol import wire
from ..protocol.conversation import Random
from ..protocol.errors import NoKey
from ..protocol.sift import Sifted, sift
from ..protocol.terms import Report, Terms
from ..theory.entropy import binary_entropy
from ..theory.forecast import TYPICAL_RATE
from .overhead import BUNDLED_MESSAGES, DAEMON_CROSSINGS, DAEMON_MESSAGES, FRAME_BYTES


@dataclass(frozen=True)
class Result:
    """Totals over the blocks. Failed ones cost what they had spent, and do not count towards f."""

    method: str
    qber: float
    sifted_bits: int
    blocks: int
    failed_blocks: int
    efficiency: float | None
    leaked_bits: int
    round_trips: int
    bytes: int
    auth_bits: int
    secret_bits: int
    net_bits: int
    cpu_seconds: float
    seconds: float  # with the network's delay, one block after the other
    failure: str | None
    warning: str | None


@dataclass
class Traffic:
    """A tap that counts what the messages would cost on the link."""

    messages: int = 0
    bytes: int = 0
    crossings: int = 0  # messages that cannot leave before one from the other side has arrived
    _sender: str | None = None

    def __call__(self, sender: str, message: wire.Message) -> wire.Message:
        self.messages += 1
        self.bytes += len(wire.encode(1, message)) + FRAME_BYTES
        self.crossings += sender != self._sender
        self._sender = sender
        return message


@dataclass
class _Block:
    report: Report = field(default_factory=Report)
    traffic: Traffic = field(default_factory=Traffic)
    cpu_seconds: float = 0.0
    errors: int = 0
    compared_bits: int = 0
    failure: str | None = None

    def least_leak(self) -> float:
        counts = self.report.estimate
        return counts.key_bits * binary_entropy(counts.error_rate) if counts else 0.0


def compare(
    pair: Pair,
    terms: Terms,
    delay_seconds: float,
    block_bits: int | None = None,
    seed: int | None = None,
) -> Result:
    """One method on both sides' rows. The secret key is counted and dropped."""
    random, rate = memory.seeded(seed), TYPICAL_RATE
    block_bits = min(block_bits or terms.method.block_bits, terms.method.max_block_bits)
    blocks: list[_Block] = []
    for part in pair.cut(block_bits):
        if not blocks:  # a daemon builds its tables once, so that time is left out
            _run(part, terms, memory.seeded(seed), rate)
        blocks.append(_run(part, terms, random, rate))
        if not blocks[-1].failure and (estimate := blocks[-1].report.estimate):
            rate = estimate.error_rate
    return _total(terms.method.name, blocks, delay_seconds)


def _run(pair: Pair, terms: Terms, random: Random, rate: float) -> _Block:
    block, (alice, bob) = _Block(), pair.common()
    differences = alice.bits ^ bob.bits
    if alice.bases is not None and bob.bases is not None:
        differences = sift(Sifted(differences, alice.bases, terms.key_basis), bob.bases).key_rows()
    block.errors, block.compared_bits = differences.count(), len(differences)

    began = time.process_time()
    try:
        outcome = memory.distil(
            pair.alice,
            pair.bob,
            terms,
            random,
            expected_rate=rate,
            report=block.report,
            tap=block.traffic,
            pulses=pair.pulses,
            losses=pair.losses,
        )
        if outcome.alice != outcome.bob:
            block.failure = "the two secret keys differ"
    except NoKey as error:
        block.failure = str(error)
    block.cpu_seconds = time.process_time() - began
    return block


def _total(method: str, blocks: list[_Block], delay_seconds: float) -> Result:
    good = [block for block in blocks if not block.failure]
    least_leak = sum(block.least_leak() for block in good)
    added = DAEMON_MESSAGES * len(blocks)
    auth_bits = PAD_BITS * (
        added + sum(block.traffic.messages - BUNDLED_MESSAGES for block in blocks)
    )
    secret_bits = sum(block.report.secret_bits for block in good)
    cpu_seconds = sum(block.cpu_seconds for block in blocks)
    crossings = sum(block.traffic.crossings + DAEMON_CROSSINGS for block in blocks)
    return Result(
        method=method,
        qber=sum(b.errors for b in blocks) / max(1, sum(b.compared_bits for b in blocks)),
        sifted_bits=sum(block.report.sifted_bits for block in blocks),
        blocks=len(blocks),
        failed_blocks=len(blocks) - len(good),
        efficiency=sum(b.report.leaked_bits for b in good) / least_leak if least_leak else None,
        leaked_bits=sum(block.report.leaked_bits for block in blocks),
        round_trips=sum(block.report.round_trips for block in blocks),
        bytes=FRAME_BYTES * added + sum(block.traffic.bytes for block in blocks),
        auth_bits=auth_bits,
        secret_bits=secret_bits,
        net_bits=secret_bits - auth_bits,
        cpu_seconds=cpu_seconds,
        seconds=cpu_seconds + crossings * delay_seconds,
        failure=next((block.failure for block in blocks if block.failure), None),
        warning=next((text for block in blocks for text in block.report.warnings), None),
    )
