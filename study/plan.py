"""A schedule pass by pass in the paper's model, and the real key that so many bits would give."""

import math
from dataclasses import dataclass

from ..auth.tag import PAD_BITS
from ..protocol import choice
from ..protocol.errors import InputError, NoKey
from ..protocol.reconcile.method import Method
from ..protocol.terms import Terms
from ..theory import schedule
from ..theory.entropy import binary_entropy, efficiency
from ..theory.forecast import bits_to_collect, forecast, sample_size
from ..theory.models import EVES, MODELS, Model, secret_fraction
from ..theory.schedule import Counts
from .overhead import auth_bits


@dataclass(frozen=True)
class PlannedPass:
    block_size: int
    odd_share: float
    kept: float
    error_rate: float
    communications: int
    round_trips: int
    auth_bits: int


@dataclass(frozen=True)
class Plan:
    """A method that the paper does not model has no passes, and `kept` is from its typical f."""

    method: str
    qber: float
    eve: str
    kept: float
    secret: float
    efficiency: float | None
    schedule: Counts | None = None
    residual: float | None = None
    threshold: float | None = None
    passes: tuple[PlannedPass, ...] = ()


@dataclass(frozen=True)
class Forecast:
    sifted_bits: int
    blocks: int
    sample_bits: int
    leaked_bits: int
    round_trips: int
    secret_bits: int
    auth_bits: int

    @property
    def net_bits(self) -> int:
        return self.secret_bits - self.auth_bits


def plan(method: Method, rate: float, eve: str, counts: Counts | None, residual: float) -> Plan:
    """Evaluate the schedule `counts`, or else the best one that reaches `residual`."""
    name = method.name
    if eve not in EVES:
        raise InputError(f"there is no model of Eve {eve!r}: choose from {', '.join(EVES)}")
    if name not in MODELS:
        if counts:
            raise InputError(f"--schedule is modelled for {', '.join(MODELS)}, not for {name}")
        kept = 1 - method.efficiency * binary_entropy(rate)
        return Plan(name, rate, eve, kept, secret_fraction(kept, rate, eve), method.efficiency)

    threshold = schedule.threshold(name, eve, residual)
    counts = counts or schedule.best_schedule(name, rate, residual)
    if counts is None:
        raise NoKey(
            f"no schedule of {name} brings {rate:.2%} errors down to {residual:g} and keeps any "
            f"bits. In the paper's model a secret needs less than {threshold:.2%}"
        )
    steps = schedule.steps(name, rate, counts)
    passes = tuple(_planned(MODELS[name], step) for step in steps[1:])
    kept, left = steps[-1].kept, steps[-1].error_rate
    f = (1 - kept) / binary_entropy(rate) if rate else None
    secret = secret_fraction(kept, rate, eve)
    return Plan(name, rate, eve, kept, secret, f, counts, left, threshold, passes)


def _planned(model: Model, step: schedule.Step) -> PlannedPass:
    trips = model.round_trips(step.size)
    return PlannedPass(*step, model.communications(step.size), trips, 2 * PAD_BITS * trips)


def real_key(
    terms: Terms, has_bases: bool, rate: float, counts: Counts | None, sifted_bits: int
) -> Forecast:
    """What the daemons would make of a file of unbiased bits."""
    method, outlook = terms.method, terms.outlook(has_bases)
    blocks = math.ceil(sifted_bits / method.block_bits)
    block_bits = max(2, sifted_bits // blocks)
    sample_bits = sample_size(block_bits, rate, outlook)
    key_bits = max(1, block_bits - sample_bits)
    leaked_bits, round_trips = _reconciliation(method, rate, counts, key_bits)
    f = efficiency(leaked_bits, key_bits, rate) or method.efficiency
    # The daemons judge a block's sample by the typical f before they disclose more.
    hopeful = forecast(block_bits, rate, outlook) > 0
    secret_bits = forecast(block_bits, rate, outlook._replace(efficiency=f)) if hopeful else 0
    totals = sample_bits, leaked_bits, round_trips, secret_bits, auth_bits(round_trips)
    return Forecast(sifted_bits, blocks, *(blocks * total for total in totals))


def _reconciliation(
    method: Method, rate: float, counts: Counts | None, key_bits: int
) -> tuple[int, int]:
    """The bits disclosed, and the round trips."""
    if method.name not in MODELS:
        return round(method.efficiency * key_bits * binary_entropy(rate)), choice.round_trips(
            method
        )
    fixed = schedule.block_sizes(counts) if counts else ()
    steps = schedule.adaptive_steps(method.name, rate, key_bits, fixed)
    round_trips = sum(MODELS[method.name].round_trips(step.size) for step in steps[1:])
    return round(key_bits * (1 - steps[-1].kept)), round_trips


def to_collect(
    terms: Terms, has_bases: bool, rate: float, secret_bits: int, net: bool
) -> int | None:
    """The sifted bits that a daemon advises too. With `net`, they also repay the pads."""
    outlook, most = terms.outlook(has_bases), terms.method.block_bits
    pads = net * auth_bits(_reconciliation(terms.method, rate, None, 1 << 16)[1])
    if (each := forecast(most, rate, outlook) - pads) >= secret_bits:
        return bits_to_collect(secret_bits + pads, rate, outlook)
    return math.ceil(secret_bits / each * most) if each > 0 else None
