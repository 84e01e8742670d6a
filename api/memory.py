"""Both sides of a block in one process: the daemons' own stages, with no link and no store."""

import os
from dataclasses import dataclass

import numpy as np

from ..alice import block as alice_block
from ..bob import block as bob_block
from ..kernels import Bits
from ..protocol import verify
from ..protocol.conversation import Random, Tap, converse
from ..protocol.detections import Detections
from ..protocol.errors import NoKey
from ..protocol.estimate import SEED_BYTES
from ..protocol.reconcile.method import Method, Setup
from ..protocol.terms import Context, Report, Terms
from ..theory.forecast import TYPICAL_RATE
from ..theory.length import Table


@dataclass(frozen=True)
class Outcome:
    alice: Bits
    bob: Bits
    report: Report


@dataclass
class Uncounted:
    """The account of a reconciliation that is to give no secret key."""

    original: Bits
    report: Report
    shares_errors: bool = False

    def count(self, rebuilt: Bits) -> Table:
        return ()

    def note_places(self, rebuilt: Bits) -> None:
        pass

    def take(self, errors: Table) -> None:
        pass

    def check_leak(self) -> None:
        if self.report.leaked_bits >= len(self.original):
            raise NoKey("reconciliation disclosed the whole key: it is too short or too noisy")

    def length(self) -> int:
        self.check_leak()
        return len(self.original) - self.report.leaked_bits


def seeded(seed: int | None) -> Random:
    """The system's randomness, or with a seed a repeatable stream that is for trials only."""
    return os.urandom if seed is None else np.random.default_rng(seed).bytes


def reconcile(
    alice: Bits,
    bob: Bits,
    method: Method,
    error_rate: float,
    random: Random = os.urandom,
    *,
    sample_bits: int = 10_000,
    schedule: tuple[int, ...] = (),
    tap: Tap | None = None,
) -> Outcome:
    """Reconcile and verify, from a first estimate of the error rate."""
    report = Report(sifted_bits=len(alice))
    rate = min(max(error_rate, 0.5 / max(1, len(alice))), 0.5)
    setup = Setup(random(SEED_BYTES), rate, sample_bits, schedule)

    hers, his = converse(
        verify.alice(method, method.alice(alice, setup.seed), report, Uncounted(alice, report)),
        verify.bob(method, method.bob(bob, setup), Report(), Uncounted(bob, report), random),
        tap,
    )
    return Outcome(hers.key, his.key, report)


def distil(
    alice: Detections,
    bob: Detections,
    terms: Terms,
    random: Random = os.urandom,
    *,
    expected_rate: float = TYPICAL_RATE,
    report: Report | None = None,
    tap: Tap | None = None,
    pulses: int = 0,
    losses: bool = False,
) -> Outcome:
    """Every stage of one block. Pass a `report` to see how far a block got that fails.

    With `losses`, the sides first agree on the pulses for which both have a row.
    """
    report, his_report = report or Report(), Report()
    her_context = Context(terms, random, report, losses=losses, pulses=pulses)
    hers, his = converse(
        alice_block.distil(alice, her_context, expected_rate),
        bob_block.distil(bob, Context(terms, random, his_report, losses=losses)),
        tap,
    )
    report.warnings += [text for text in his_report.warnings if text not in report.warnings]
    return Outcome(hers, his, report)
