"""What holds for every block of a link, and what each block reports."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from ..kernels import Bits
from ..theory.bounds import decoy, sampled, whole_count
from ..theory.forecast import Outlook, laser_shape
from ..theory.length import Bound, Counts, Intensity, Limits, Security
from .conversation import Random
from .reconcile.method import Method, Pass

_PADS_BESIDE_PASSES = 14
# The features of protocol version 2. A link uses those that both sides name.
FEATURES = ("probe", "live", "screen", "count", "bundles", "ledger")
PROBE, LIVE, SCREEN, COUNT, BUNDLES, LEDGER = FEATURES


@dataclass(frozen=True)
class Terms:
    method: Method
    security: Security = field(default_factory=Security)
    schedule: tuple[int, ...] = ()  # the group sizes of fixed first passes
    key_basis: int | None = None
    basis_share: float | None = None
    intensities: tuple[Intensity, ...] = ()
    needs_bases: bool = False  # whether either side has said that its input has them
    features: frozenset[str] = frozenset(FEATURES)

    def bound(self, has_bases: bool, key_basis: int | None = None) -> Bound:
        if self.intensities:
            return decoy.BOUND
        if COUNT not in self.features or key_basis is not None:
            return sampled.BOUND
        if has_bases:
            return whole_count.WITH_BASES
        return sampled.BOUND if self.basis_share is None else whole_count.WITH_SHARE

    def outlook(self, has_bases: bool = False) -> Outlook:
        """For a block that has not been seen."""
        rows = ((1,), (1,)) if has_bases else ((1,),)
        shape = Counts(0, 0, len(rows), 0, rows=rows, basis_share=self.basis_share or 0.5)
        shape = laser_shape(self.intensities) if self.intensities else shape
        return Outlook(
            self.bound(has_bases, self.key_basis), self.security, self.method.efficiency, shape
        )

    @property
    def pads(self) -> int:
        """What a block may take of each lane."""
        return _PADS_BESIDE_PASSES + len(self.schedule) + self.method.round_trips


@dataclass
class Report:
    """Filled in as a block goes, so that one that fails is accounted for too."""

    method: str = ""
    sifted_bits: int = 0
    probe_bits: int = 0
    bound: Bound | None = None
    estimate: Counts | None = None  # with the errors, once they are counted
    limits: Limits | None = None
    leaked_bits: int = 0
    round_trips: int = 0
    tags: int = 0
    passes: list[Pass] = field(default_factory=list)
    secret_bits: int = 0
    warnings: list[str] = field(default_factory=list)
    set_aside: list[int] = field(default_factory=list)  # the numbers of pieces with too many errors
    set_aside_bits: int = 0
    unmatched_rows: int = 0  # of this side, which the other side lacks
    cpu_seconds: float = 0.0  # of this side
    peer_cpu_seconds: float = 0.0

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

    def narrow(self, mask: Bits, bits: Bits) -> None:
        """Only these rows arrived, and later calls count among them."""

    def note_first_rows(self, start: int, stop: int) -> None:
        """Before the probe's bases."""

    def spend_first_rows(self, sifted: Bits, each_basis: Iterable[Bits]) -> None:
        """Before the probe's bits. Whatever becomes of the block, no later one takes these rows."""

    def note_bases(self) -> None:
        """Before the bases of the other rows."""

    def include(self, sifted: Bits, each_basis: Iterable[Bits], test_basis: int | None) -> None:
        """The selections of the rows that the user may hold as files too."""

    def note_screen(self, bits: int) -> None:
        """Before so many bits are disclosed to find the pieces that are out of step."""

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

    narrow = note_first_rows = spend_first_rows = note_bases = note_screen = include = spend = (
        _ignore
    )

    def note_sample(self, identity: bytes, draw: Draw) -> tuple[Draw, int]:
        return draw, 0


@dataclass
class History:
    """What the blocks of one input know of each other."""

    noisy_rate: float = 0.0  # of the latest sample that had errors, and few enough for a key
    shape: Counts | None = None  # of the latest block from a laser


@dataclass(frozen=True)
class Context:
    """All that one side's half of a block needs, beside its rows."""

    terms: Terms
    random: Random
    report: Report = field(default_factory=Report)
    usage: Usage = field(default_factory=NoUsage)
    history: History = field(default_factory=History)
    losses: bool = False  # whether the sides must first agree on the pulses that arrived
    piece_ends: tuple[int, ...] = ()  # where each file's rows end, if there are several
    pulses: int = 0  # that Alice sent for these rows, if her record tells
    most_bits: int | None = None  # of key that the stores have room for
