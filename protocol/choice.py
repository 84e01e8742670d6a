"""`--method auto`: the method that stores the most key after pads, and keeps up with the input."""

from dataclasses import dataclass, field

from ..auth.tag import PAD_BITS
from ..theory.entropy import binary_entropy
from ..theory.forecast import Outlook, forecast
from .reconcile import METHODS
from .reconcile.method import Method
from .terms import Report

AUTO = "auto"
# Processor time for a bit, both sides together, as a multiple of Winnow's. Measurements correct it.
COSTS = {"winnow": 1.0, "cascade": 3.0, "soft": 14.0}
_ROUND_TRIPS = {"winnow": 8, "cascade": 140, "soft": 8}
_FIRST_SECONDS_PER_BIT = 6e-9
_OTHER_MESSAGES, _OTHER_TRIPS = 10, 5  # of a block, beside reconciliation
_CORES = 1.6  # that the two sides can be relied on to have between them
_FEW_BITS = 20_000  # below this, the others take more in round trips than they save
_MARGIN = 1.2
_TELLING_BITS = 1 << 19  # a smaller block's time is mostly fixed


def round_trips(method: Method) -> int:
    """On average, where the method's own figure allows for bad luck."""
    return _ROUND_TRIPS.get(method.name, method.round_trips)


def pad_bits(method: Method) -> int:
    """That a typical block spends, in both directions."""
    return PAD_BITS * (2 * round_trips(method) + _OTHER_MESSAGES)


@dataclass
class Chooser:
    round_trip: float = 0.0
    _seconds_per_bit: dict[str, float] = field(default_factory=dict)
    _efficiency: dict[str, float] = field(default_factory=dict)

    def note(self, report: Report) -> None:
        counts, seconds = report.estimate, report.cpu_seconds + report.peer_cpu_seconds
        if counts and counts.errors and counts.key_bits >= _TELLING_BITS:
            _blend(self._seconds_per_bit, report.method, seconds / counts.key_bits)
            if counts.error_rate > 1e-3:
                least = counts.key_bits * binary_entropy(counts.error_rate)
                _blend(self._efficiency, report.method, report.leaked_bits / least)

    def seconds(self, method: Method, bits: int) -> tuple[float, float]:
        """That a block takes of the processors, and from start to end."""
        if (each := self._seconds_per_bit.get(method.name)) is None:
            known = [
                (s / COSTS[name]) for name, s in self._seconds_per_bit.items() if name in COSTS
            ]
            each = COSTS.get(method.name, 6) * min(known, default=_FIRST_SECONDS_PER_BIT)
        return each * bits, each * bits + (round_trips(method) + _OTHER_TRIPS) * self.round_trip

    def capacity(self, method: Method, bits: int, at_once: int) -> float:
        """In bits a second."""
        work, span = self.seconds(method, bits)
        return bits / max(work / _CORES, span / at_once)

    def choose(
        self,
        bits: int,
        input_rate: float,
        error_rate: float,
        outlook: Outlook,
        at_once: int | None = None,
        within: float = float("inf"),
    ) -> Method:
        """For so many waiting bits. A block must end `within` so many seconds."""
        if bits < _FEW_BITS:
            return METHODS["winnow"]

        def merit(method: Method) -> tuple[bool, float]:
            size = min(bits, method.block_bits)
            size = int(float(f"{size:.1e}"))  # so that forecasts are met again
            capacity = self.capacity(method, method.block_bits, at_once or method.blocks_in_flight)
            if capacity < _MARGIN * input_rate or self.seconds(method, size)[1] > within:
                return False, capacity
            f = round(self._efficiency.get(method.name, method.efficiency), 2)
            key = forecast(size, float(f"{error_rate:.1e}"), outlook._replace(efficiency=f))
            return True, (key - pad_bits(method)) / max(1, size)

        return max((METHODS[name] for name in COSTS), key=merit)


def _blend(table: dict[str, float], name: str, value: float) -> None:
    table[name] = 0.7 * table.get(name, value) + 0.3 * value
