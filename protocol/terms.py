"""What holds for every block of a link, and what each block reports."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from ..kernels import Bits
from ..theory.bounds import sampled
from ..theory.forecast import Outlook
from ..theory.length import Bound, Counts, Security
from .conversation import Random
from .reconcile.method import Method, Pass

_PADS_BESIDE_PASSES = 14
PROBE = "probe"
FEATURES = (PROBE,)  # of protocol version 2. A link uses those that both sides name


@dataclass(frozen=True)
class Terms:
    method: Method
    security: Security = field(default_factory=Security)
    schedule: tuple[int, ...] = ()  # the block sizes of fixed first passes
    key_basis: int | None = None
    needs_bases: bool = False  # whether either side has said that its input has them
    features: frozenset[str] = frozenset(FEATURES)
    bound: Bound = sampled.BOUND

    @property
    def outlook(self) -> Outlook:
        return Outlook(self.bound, self.security, self.method.efficiency)

    @property
    def pads(self) -> int:
        """What a block may take of each lane."""
        return _PADS_BESIDE_PASSES + len(self.schedule) + self.method.round_trips


@dataclass
class Report:
    """Filled in as a block goes, so that one that fails is accounted for too."""

    sifted_bits: int = 0
    probe_bits: int = 0
    estimate: Counts | None = None
    leaked_bits: int = 0
    round_trips: int = 0
    tags: int = 0
    passes: list[Pass] = field(default_factory=list)
    secret_bits: int = 0
    warnings: list[str] = field(default_factory=list)

    @property
    def rate(self) -> float | None:
        return self.estimate.error_rate if self.estimate else None


class Draw(NamedTuple):
    """Which bits are the sample."""

    seed: bytes
    size: int


class Usage(Protocol):
    """The durable record of what was disclosed about a block's rows.

    Each call comes before the disclosure that it records, and raises NoKey if the rows were used.
    """

    def note_first_rows(self, count: int) -> None:
        """Before the probe's bases."""

    def spend_first_rows(self, sifted: Bits, each_basis: Iterable[Bits]) -> None:
        """Before the probe's bits. Whatever becomes of the block, no later one takes these rows."""

    def note_bases(self) -> None:
        """Before the bases of the other rows."""

    def include(self, sifted: Bits, each_basis: Iterable[Bits], test_basis: int | None) -> None:
        """The selections of the rows that the user may hold as files too."""

    def note_sample(self, identity: bytes, draw: Draw) -> tuple[Draw, int]:
        """Returns the draw to use, and the bits that earlier attempts disclosed beyond that draw.

        The draw is the earlier one if the same `identity` was sampled before.
        """

    def spend(self) -> None:
        """Before the first parity: from here on there is no second attempt."""


class NoUsage:
    """For keys in memory, whose owner answers for using them once."""

    def _ignore(self, *what: object) -> None:
        pass

    note_first_rows = spend_first_rows = note_bases = include = spend = _ignore

    def note_sample(self, identity: bytes, draw: Draw) -> tuple[Draw, int]:
        return draw, 0


@dataclass
class History:
    """What the blocks of one input know of each other."""

    noisy_rate: float = 0.0  # of the latest sample that had errors, and few enough for a key


@dataclass(frozen=True)
class Context:
    """All that one side's half of a block needs, beside its rows."""

    terms: Terms
    random: Random
    report: Report = field(default_factory=Report)
    usage: Usage = field(default_factory=NoUsage)
    history: History = field(default_factory=History)
