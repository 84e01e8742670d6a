"""A daemon's totals over a run, and each block's line in the log."""

import re
import time
from collections import Counter
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from ..auth.tag import PAD_BITS
from ..protocol.choice import COSTS, round_trips
from ..protocol.epsilon import total_epsilon
from ..protocol.left_out import Reason
from ..protocol.reconcile import METHODS
from ..protocol.screen import SET_ASIDE
from ..protocol.terms import COUNT, Report, Terms
from ..theory.bounds import sampled, whole_count
from ..theory.entropy import binary_entropy
from ..theory.forecast import forecast
from ..theory.length import Bound
from .log import log

_FILES_NAMED = 8
_HOUR = 3600


@dataclass
class Found:
    """In this side's input."""

    read_as: str | None = None  # how the latest file was read
    double_clicks: int = 0
    unused_columns: list[str] = field(default_factory=list)  # of the latest file
    left_out: dict[str, int] = field(default_factory=dict)  # rows, by reason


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
    error_rate: float | None = None  # of the latest block
    cause: str | None = None  # of the latest failure
    good: "Yield" = field(default_factory=lambda: Yield())
    reading: Found = field(default_factory=Found)
    methods: Counter[str] = field(default_factory=Counter)
    earlier_blocks: int = 0  # in the history, whose numbers the log shares
    unmatched_rows: int = 0
    earlier_attempts: int = 0  # at the rows of this run's blocks
    _epsilon_of_blocks: float = 0.0  # a sum, since a new connection may agree on another epsilon
    _bound: Bound | None = None
    _said_at: dict[str, float] = field(default_factory=dict)
    _started: float | None = None
    _latest: float | None = None

    def start(self) -> None:
        self._started = self._started or time.monotonic()

    def add(
        self, report: Report, outcome: str, cause: str | None, files: list[str]
    ) -> dict[str, Any]:
        """Returns its row for the history. An interrupted block's key may yet turn up."""
        row = _row(report, outcome, cause, files)
        self._latest, self._bound = time.monotonic(), report.bound or self._bound
        for name in ("sifted_bits", "probe_bits", "sample_bits", "leaked_bits", "round_trips"):
            setattr(self, name, getattr(self, name) + row[name])
        self.unmatched_rows += report.unmatched_rows
        if report.estimate:
            self.sample_errors += report.estimate.sample_errors
            self.error_rate = report.rate
        self._epsilon_of_blocks += total_epsilon(self.terms.security.epsilon, 1)
        for warning in report.warnings:
            self._say_hourly(warning)
        number = self.earlier_blocks + self.blocks + self.failed_blocks + 1
        fields = {"event": outcome, "block": number, **row}
        if outcome != "stored":
            self.failed_blocks += 1
            if cause:
                self.cause = cause
                log.warning("block %d gave no key: %s", number, cause, extra=fields)
            return row
        if row["set_aside"]:
            names = ", ".join(map(repr, row["set_aside"]))
            log.warning(
                "set aside %s: %s",
                SET_ASIDE,
                names,
                extra={"event": "set_aside", "files": row["set_aside"]},
            )
        self.blocks += 1
        self.secret_bits += report.secret_bits
        self.methods[report.method] += 1
        self.good.add(report, self.terms)
        log.info(
            f"block {number} stored: {report.secret_bits:,} bits distilled from "
            f"{report.sifted_bits:,} at {report.rate:.2%} errors, by {report.method} "
            f"in {report.round_trips} round trip{'s' * (report.round_trips != 1)}",
            extra=fields | {"passes": report.passes},
        )
        if self.blocks % 4 == 2 and (advice := self._advice()):
            self._say_hourly(advice, warn=False)
        return row

    def summary(self) -> dict[str, Any]:
        counts = (
            *("blocks", "failed_blocks", "sifted_bits", "sample_bits", "sample_errors"),
            *("probe_bits", "leaked_bits", "round_trips", "auth_bits", "secret_bits"),
        )
        good, security = self.good, self.terms.security
        bound = self._bound or self.terms.bound(has_bases=False)
        unmatched = Counter({Reason.UNMATCHED.value: self.unmatched_rows})
        of_retries = total_epsilon(security.epsilon, self.earlier_attempts)
        return {
            "method": max(
                self.methods, key=self.methods.__getitem__, default=self.terms.method.name
            ),
            **{name: getattr(self, name) for name in counts},
            "gained_bits": self.secret_bits - self.auth_bits,
            "errors": good.errors,
            "error_rate": good.errors / good.key_bits if good.key_bits else self.error_rate,
            "efficiency": good.leaked_bits / good.least_leak if good.least_leak else None,
            "seconds": self._latest - self._started if self._latest and self._started else 0.0,
            "bound": security.describe(bound),
            "total_epsilon": min(1.0, self._epsilon_of_blocks + of_retries),
            "assumptions": security.assumptions(bound),
            "counts": good.counts(),
            **asdict(self.reading),
            "left_out": dict(Counter(self.reading.left_out) + unmatched),
            "advice": self._advice(),
        }

    def _say_hourly(self, text: str, warn: bool = True) -> None:
        """A link that has a bias has it in every block."""
        kind, now = re.sub(r"[\d.,]", "", text), time.monotonic()
        if kind not in self._said_at or now - self._said_at[kind] > _HOUR:
            self._said_at[kind] = now
            (log.warning if warn else log.info)("%s", text)

    def _advice(self) -> str | None:
        """What would have given more key: a tenth more by the method, or any by the share."""
        good, net, found = self.good, self.secret_bits - self.auth_bits, []
        gains = {
            name: good.leaked_bits
            - METHODS[name].efficiency * good.least_leak
            + 2 * PAD_BITS * (good.round_trips - round_trips(METHODS[name]) * self.blocks)
            for name in COSTS.keys() - self.methods.keys()
        }
        best = max(sorted(gains), key=gains.__getitem__, default=None)
        if (
            best
            and good.least_leak
            and len(self.methods) == 1
            and gains[best] >= max(0.03 * net, 1000)
        ):
            found.append(
                f"--method auto would have given about {_about(gains[best])} bits more, with {best}"
            )
        if good.by_share >= 100:
            found.append(
                "if the bases were even, --basis-share 50% would have given about "
                f"{_about(good.by_share)} bits more"
            )
        return "; ".join(found) or None


def _about(bits: float) -> str:
    return f"{float(f'{bits:.1e}'):,.0f}"


def _row(report: Report, outcome: str, cause: str | None, files: list[str]) -> dict[str, Any]:
    counts, limits, names = report.estimate, report.limits, list(dict.fromkeys(files))
    return {
        "outcome": outcome,
        "method": report.method,
        "bound": report.bound and report.bound.label,
        "sifted_bits": report.sifted_bits,
        "probe_bits": report.probe_bits,
        "sample_bits": counts.sample_bits if counts else 0,
        "errors": counts and counts.key_errors,
        "error_rate": report.rate,
        "phase_error_limit": limits and limits.phase_error_rate,
        "leaked_bits": report.leaked_bits,
        "round_trips": report.round_trips,
        "secret_bits": report.secret_bits if outcome == "stored" else 0,
        "files": names[:_FILES_NAMED],
        "file_count": len(names),
        "set_aside": list(dict.fromkeys(files[piece] for piece in report.set_aside))[
            : 8 * _FILES_NAMED
        ],
        "cause": cause and cause[:300],
    }


@dataclass
class Yield:
    """Sums over the blocks that gave key."""

    latest: Report | None = None
    sifted_bits: int = 0
    set_aside_bits: int = 0
    key_bits: int = 0
    errors: int = 0
    leaked_bits: int = 0
    round_trips: int = 0
    least_leak: float = 0.0  # Shannon's limit
    by_share: int = 0  # what a stated basis share would have added
    singles: int = 0
    phase_errors: float = 0.0
    entropy: float = 0.0
    table: Any = None  # of rows and of errors, by basis and intensity

    def add(self, report: Report, terms: Terms) -> None:
        counts, limits = report.estimate, report.limits
        assert counts and limits
        self.latest = report
        self.sifted_bits += report.sifted_bits
        self.set_aside_bits += report.set_aside_bits
        self.key_bits += counts.key_bits
        self.errors += round(counts.error_rate * counts.key_bits)
        self.leaked_bits += report.leaked_bits
        self.round_trips += report.round_trips
        self.least_leak += counts.key_bits * binary_entropy(counts.error_rate)
        singles = counts.key_bits if limits.single_photons is None else limits.single_photons
        self.singles += singles
        self.phase_errors += singles * limits.phase_error_rate
        self.entropy += limits.entropy
        if counts.errors[1:]:
            table = np.array([counts.rows, counts.errors])
            self.table = table if np.shape(self.table) != table.shape else self.table + table
        elif (
            report.bound is sampled.BOUND
            and COUNT in terms.features
            and not terms.security.min_entropy
        ):
            size, rate = int(float(f"{report.sifted_bits:.1e}")), float(f"{counts.error_rate:.1e}")
            ours = terms.outlook()
            self.by_share += forecast(
                size, rate, ours._replace(bound=whole_count.WITH_SHARE)
            ) - forecast(size, rate, ours)

    def counts(self) -> dict[str, Any] | None:
        """For input with bases."""
        if self.table is None:
            return None
        return {
            "rows": self.table[0].tolist(),
            "errors": self.table[1].tolist(),
            "key_bits": self.key_bits,
            "single_photon_bits": self.singles,
            "single_photon_share": self.singles / self.key_bits,
            "phase_error_limit": self.phase_errors / max(1, self.singles),
            "entropy_bits": int(self.entropy),
        }
