"""A daemon's totals over a run, and each block's line in the log."""

import re
import time
from dataclasses import dataclass, field
from typing import Any

from ..auth.tag import PAD_BITS
from ..protocol.reconcile import METHODS
from ..protocol.terms import Report, Terms
from ..theory.entropy import binary_entropy
from .log import log


@dataclass
class Totals:
    terms: Terms
    blocks: int = 0
    failed_blocks: int = 0
    sifted_bits: int = 0
    probe_bits: int = 0
    sample_bits: int = 0
    sample_errors: int = 0
    leaked_bits: int = 0
    round_trips: int = 0
    auth_bits: int = 0
    secret_bits: int = 0
    error_rate: float | None = None  # of the latest sample
    cause: str | None = None  # of the latest failure
    _good: "_Yield" = field(default_factory=lambda: _Yield())
    _warned: dict[str, float] = field(default_factory=dict)
    _started: float | None = None
    _latest: float | None = None

    def start(self) -> None:
        self._started = self._started or time.monotonic()

    def interrupted(self, report: Report) -> None:
        """The connection ended first. If Alice had committed, the key is there after the next."""
        self.failed_blocks += 1
        self._count(report)

    def _count(self, report: Report) -> None:
        self._latest = time.monotonic()
        self.sifted_bits += report.sifted_bits
        self.probe_bits += report.probe_bits
        self.leaked_bits += report.leaked_bits
        self.round_trips += report.round_trips
        if report.estimate:
            self.sample_bits += report.estimate.sample_bits
            self.sample_errors += report.estimate.sample_errors
            self.error_rate = report.estimate.error_rate

    def add(self, report: Report, cause: str | None = None) -> None:
        """A block that is stored on both sides, or one that failed for this cause."""
        self._count(report)
        block = self.blocks + self.failed_blocks + 1
        for warning in report.warnings:
            self._warn(warning)
        fields = {
            "block": block,
            "sifted_bits": report.sifted_bits,
            "probe_bits": report.probe_bits,
            "sample_bits": report.estimate.sample_bits if report.estimate else 0,
            "error_rate": report.rate,
            "leaked_bits": report.leaked_bits,
            "secret_bits": report.secret_bits,
        }
        if cause is not None:
            self.failed_blocks += 1
            self.cause = cause
            log.warning(
                "block %d gave no key: %s", block, cause, extra={"event": "dropped", **fields}
            )
            return
        self.blocks += 1
        self.secret_bits += report.secret_bits
        self._good.add(report)
        log.info(
            f"block {block} stored: {report.secret_bits:,} secret bits from "
            f"{report.sifted_bits:,} at {report.rate:.2%} errors, "
            f"in {report.round_trips} round trip{'s' * (report.round_trips != 1)}",
            extra={"event": "stored", **fields, "passes": report.passes},
        )

    def summary(self) -> dict[str, Any]:
        counts = (
            *("blocks", "failed_blocks", "sifted_bits", "sample_bits", "sample_errors"),
            *("probe_bits", "leaked_bits", "round_trips", "auth_bits", "secret_bits"),
        )
        good = self._good
        return {
            "method": self.terms.method.name,
            **{name: getattr(self, name) for name in counts},
            "efficiency": good.leaked_bits / good.least_leak if good.least_leak else None,
            "seconds": self._latest - self._started if self._latest and self._started else 0.0,
            "bound": self.terms.security.describe(self.terms.bound),
            "assumptions": self.terms.security.assumptions(self.terms.bound),
            "advice": self._advice(),
        }

    def _warn(self, warning: str) -> None:
        """Each kind once an hour, since a link that has a bias has it in every block."""
        kind, now = re.sub(r"[\d.,]", "", warning), time.monotonic()
        if kind not in self._warned or now - self._warned[kind] > 3600:
            self._warned[kind] = now
            log.warning("%s", warning)

    def _advice(self) -> str | None:
        """Name a method that would have given a tenth more key, net of authentication."""
        good, net = self._good, self.secret_bits - self.auth_bits
        gains = {
            name: good.leaked_bits
            - method.efficiency * good.least_leak
            + 2 * PAD_BITS * (good.round_trips - method.round_trips * self.blocks)
            for name, method in METHODS.items()
            if name != self.terms.method.name
        }
        best = max(gains, key=lambda name: gains[name], default=None)
        if best is None or not good.least_leak or gains[best] < max(0.1 * net, 1000):
            return None
        return f"--method {best} would have given about {round(gains[best], -3):,.0f} bits more"


@dataclass
class _Yield:
    """Sums over the blocks that gave key."""

    leaked_bits: int = 0
    round_trips: int = 0
    least_leak: float = 0.0  # Shannon's limit, at the sample's error rate

    def add(self, report: Report) -> None:
        assert report.estimate
        self.leaked_bits += report.leaked_bits
        self.round_trips += report.round_trips
        self.least_leak += report.estimate.key_bits * binary_entropy(report.estimate.error_rate)
