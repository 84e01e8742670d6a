"""The library's calls. They take arrays of 0 and 1, and return them."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import records
from ..kernels import Bits
from ..protocol.detections import Detections
from ..protocol.errors import InputError
from ..protocol.reconcile import method_named
from ..protocol.reconcile.method import Method
from ..protocol.settings import Secrecy, check
from ..records.simulate import simulated_pair
from ..theory.entropy import efficiency
from ..theory.length import Table
from . import memory, record
from .laser import laser_of
from .record import Record

Array = NDArray[np.uint8]


@dataclass(frozen=True)
class Reconciled:
    """Equal keys, which are not yet secret."""

    alice: Array = field(repr=False)
    bob: Array = field(repr=False)
    leaked_bits: int
    round_trips: int
    efficiency: float | None  # at the true error rate; None if there were no errors


@dataclass(frozen=True)
class Distilled:
    """Equal and secret keys."""

    alice: Array = field(repr=False)
    bob: Array = field(repr=False)
    secret_bits: int
    sample_bits: int
    sample_errors: int
    leaked_bits: int
    round_trips: int
    warnings: tuple[str, ...]
    sifted_bits: int = 0
    error_rate: float = 0.0  # counted over the whole key
    bound: str = ""
    rows: Table = ()  # by basis, and then by falling intensity
    errors: Table = ()
    phase_error_limit: float = 0.5
    single_photon_bits: int | None = None  # at least, with a laser


class _OneColumn(np.ndarray[Any, np.dtype[np.uint8]]):
    """From a table whose other columns bear on secrecy. An array made from it forgets that."""

    left_out: Sequence[tuple[str, str]] = ()


def read_key(
    path: str | os.PathLike[str], *, format: str = "auto", column: str | int | None = None
) -> Array:
    """A key file in any form that the daemons read, or one column of a table."""
    reading = records.Reading(format, None if column is None else str(column), bits_alone=True)
    with records.open_key(Path(path), reading) as key:
        bits = Detections.join(list(key)).bits.to_array()
    if not key.left_out:
        return bits
    part = bits.view(_OneColumn)
    part.left_out = [(f"in {path}, {cause}", need) for cause, need in key.left_out]
    return part


def read_record(
    path: str | os.PathLike[str],
    *,
    side: str | None = None,
    intensity: Sequence[str] = (),
    invert: bool = False,
    invert_basis: int | None = None,
    **options: Any,
) -> Record:
    """One side's whole record, for `distil`. The options are the daemons' flags for reading.

    `side` is "alice" or "bob", and is needed where one file holds both.
    """
    check(side in (None, "alice", "bob"), 'side is "alice" or "bob"')
    known = {one.name: one.metadata["setting"] for one in fields(records.Reading) if one.metadata}
    repeatable = {one.name for one in fields(records.Reading) if one.default == ()}
    given: dict[str, Any] = {}
    for name, value in options.items():
        check(name in known, f"there is no option {name!r}: choose from {', '.join(known)}")
        if value is not None and name in repeatable:
            given[name] = tuple(map(str, value if isinstance(value, list | tuple) else [value]))
        elif value is not None:
            text = ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
            given[name] = known[name].parse(text, name) if known[name].parse else text
    found = record.read(Path(path), records.Reading(side=side, **given), laser_of(intensity))
    return record.changed(found, invert, invert_basis)


def simulate(bits: int, qber: float, *, seed: int | None = None) -> tuple[Array, Array]:
    """Alice's and Bob's sifted keys, for trials only."""
    if bits < 1 or not 0 <= qber <= 1:
        raise InputError("give at least one bit, and an error rate such as 0.03")
    alice, bob = simulated_pair(bits, qber, np.random.default_rng(seed))
    return alice.to_array(), bob.to_array()


def reconcile(
    alice: ArrayLike, bob: ArrayLike, *, qber: float | None = None, method: str = "winnow"
) -> Reconciled:
    """Correct Bob's key, and verify it. `qber` is a first estimate; by default, the true rate."""
    hers, his = _pair(alice, bob, method_named(method))
    if qber is not None and not 0 <= qber <= 0.5:
        raise InputError(f"qber={qber} is no error rate: give one from 0 to 0.5, such as 0.03")
    rate = (hers ^ his).count() / len(hers)
    outcome = memory.reconcile(hers, his, method_named(method), rate if qber is None else qber)
    report = outcome.report
    return Reconciled(
        *(outcome.alice.to_array(), outcome.bob.to_array(), report.leaked_bits, report.round_trips),
        efficiency(report.leaked_bits, len(hers), rate),
    )


def distil(
    alice: ArrayLike | Record,
    bob: ArrayLike | Record,
    *,
    method: str = "winnow",
    epsilon: float = 1e-10,
    min_entropy: float | None = None,
    bases: tuple[ArrayLike, ArrayLike] | None = None,
    key_basis: int | None = None,
    max_qber: float | None = None,
    basis_share: float | None = None,
) -> Distilled:
    """Every stage, on one block: two records, or two arrays and perhaps both sides' `bases`."""
    secrecy = Secrecy(epsilon, min_entropy, max_qber, key_basis, basis_share)
    terms = secrecy.terms(method_named(method))
    if isinstance(alice, Record) or isinstance(bob, Record):
        if not (isinstance(alice, Record) and isinstance(bob, Record) and bases is None):
            raise InputError("give a record for each side, and no `bases`: they hold their own")
        check(
            not record.same_part(alice, bob), "both records are the same bits: give each its `side`"
        )
        shared = record.shared(alice, bob).checked()
        pair, terms = shared.pair, replace(terms, intensities=shared.laser.intensities)
        _check_size(len(shared.alice), terms.method)
    else:
        if key_basis is not None and bases is None:
            raise InputError("key_basis needs the bases: give bases=(alice_bases, bob_bases)")
        for key in (alice, bob):
            _check_nothing_left_out(key, bases is not None, min_entropy is not None)
        bits = _pair(alice, bob, terms.method)
        both = (None, None) if bases is None else _pair(*bases, terms.method)
        if both[0] is not None and len(both[0]) != len(bits[0]):
            raise InputError(f"there are {len(both[0]):,} bases for {len(bits[0]):,} bits")
        pair = record.Pair(Detections(bits[0], both[0]), Detections(bits[1], both[1]))
    outcome = memory.distil(pair.alice, pair.bob, terms, pulses=pair.pulses, losses=pair.losses)
    report, counts, limits = outcome.report, outcome.report.estimate, outcome.report.limits
    assert counts and limits and report.bound
    return Distilled(
        *(outcome.alice.to_array(), outcome.bob.to_array(), report.secret_bits),
        *(counts.sample_bits, counts.sample_errors, report.leaked_bits, report.round_trips),
        *(tuple(report.warnings), report.sifted_bits, counts.error_rate),
        *(terms.security.describe(report.bound), counts.rows, counts.errors),
        *(limits.phase_error_rate, limits.single_photons),
    )


def _check_nothing_left_out(key: ArrayLike, has_bases: bool, has_rate: bool) -> None:
    for cause, need in key.left_out if isinstance(key, _OneColumn) else ():
        if not {"bases": has_bases, "min_entropy": has_rate}.get(need):
            remedy = f"give {need}" if need else "give only the secret bits"
            raise InputError(f"{cause}, and the key's length depends on that: {remedy}")


def _pair(alice: ArrayLike, bob: ArrayLike, method: Method) -> tuple[Bits, Bits]:
    hers, his = records.from_values(alice), records.from_values(bob)
    if len(hers) != len(his):
        raise InputError(f"the lengths differ: Alice has {len(hers):,} bits and Bob {len(his):,}")
    _check_size(len(hers), method)
    return hers, his


def _check_size(bits: int, method: Method) -> None:
    if not 0 < bits <= method.max_block_bits:
        raise InputError(f"{method.name} takes 1 to {method.max_block_bits:,} bits at a time")
