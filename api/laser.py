"""The library's calls for links with an attenuated laser."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..protocol.detections import Detections
from ..protocol.errors import InputError, NoKey
from ..protocol.laser import Laser, LinkModel, check_intensities, parse_intensity
from ..protocol.reconcile import method_named
from ..protocol.settings import Secrecy, check
from ..records.base import Tally
from ..records.simulate_laser import LaserSource
from ..theory.bounds import decoy
from ..theory.laser_link import Block, LaserPlan
from ..theory.length import Counts, Intensity, Security, Table, secret_length
from .record import Record

_MOST_COUNT = 10**15
_KEYS = {"mu", "p", "n", "m", "leaked_bits", "epsilon", "key_bases", "tags", "pulses", "q"}


def laser_of(intensity: Sequence[str]) -> Laser:
    return Laser(
        tuple(map(parse_intensity, [intensity] if isinstance(intensity, str) else intensity))
    )


def simulate_laser(
    detections: int,
    intensity: Sequence[str],
    *,
    loss: float = 20,
    dark: float = 1e-6,
    misalignment: float = 0.01,
    split_photons: bool = False,
    seed: int | None = None,
) -> tuple[Record, Record]:
    """Alice's and Bob's records, for trials only. Each intensity is written NAME:MU:P."""
    laser = laser_of(intensity)
    check(
        bool(laser.intensity) and 1 <= detections <= 1 << 27,
        "give intensities, and 1 to 2^27 detections",
    )
    source = LaserSource(laser, LinkModel(loss, dark, misalignment).link(), split_photons)
    hers, his = zip(*source.chunks(detections, np.random.default_rng(seed)), strict=True)
    return (
        Record("simulated", Detections.join(hers), Tally(listed=True), laser),
        Record("simulated", Detections.join(his), Tally(listed=True)),
    )


def plan_laser(
    loss: float,
    *,
    dark: float = 1e-6,
    misalignment: float = 0.01,
    intensities: int = 3,
    pulses: int | None = None,
    detections: int = 10**6,
    key_basis: int | None = None,
    basis_share: float | None = None,
    method: str = "winnow",
    epsilon: float = 1e-10,
) -> LaserPlan:
    """The intensities, chances and basis share that give one block the most key for each pulse."""
    Secrecy(epsilon, key_basis=key_basis, basis_share=basis_share)
    check(intensities in (1, 2, 3), "the bound is for three, two or one intensities")
    check(1 <= (pulses or detections) <= _MOST_COUNT, "a block has 1 to 10^15 pulses or detections")
    link, f = LinkModel(loss, dark, misalignment).link(), method_named(method).efficiency
    return Block(link, f, epsilon, pulses, detections, key_basis, basis_share).best(intensities)


def plan_counts(counts: Mapping[str, Any]) -> dict[str, Any]:
    """The secret length from one block's counts, with the steps that lead to it."""
    check(
        isinstance(counts, Mapping), "the counts must be an object with mu, p, n, m and leaked_bits"
    )
    check(
        not (odd := counts.keys() - _KEYS - {"N"}),
        f"the counts have the unknown keys {sorted(odd)}",
    )
    try:
        found, epsilon = _counts(counts), Secrecy(float(counts.get("epsilon", 1e-10))).epsilon
        leak, tags = float(counts["leaked_bits"]), _whole(counts.get("tags", 1))
    except InputError:
        raise
    except KeyError as error:
        raise InputError(f"the counts lack the key {error}") from None
    except (TypeError, ValueError, IndexError, OverflowError):
        raise InputError(
            "mu and p are lists with a number for each intensity, and n and m are two such lists "
            "of whole numbers, one for each basis"
        ) from None
    check(0 <= leak < math.inf and tags > 0, "leaked_bits is a number from 0, and tags one from 1")
    try:
        steps = decoy.least_steps(found, epsilon)
    except decoy.Impossible as error:
        raise NoKey(
            f"no channel gives these counts: {error}. Check mu, p and their order"
        ) from None
    return {
        "secret_bits": max(0, secret_length(decoy.BOUND, found, Security(epsilon), leak, tags)),
        "entropy_bits": steps.entropy,
        "single_photon_rows": steps.singles,
        "single_photon_errors": steps.errors,
        "phase_errors": steps.phase_errors,
    }


def _counts(given: Mapping[str, Any]) -> Counts:
    ranges = [mu if isinstance(mu, list | tuple) else (mu, mu) for mu in given["mu"]]
    stated = [
        Intensity(float(low), float(high), float(p))
        for (low, high), p in zip(ranges, given["p"], strict=True)
    ]
    order = sorted(range(len(stated)), key=stated.__getitem__, reverse=True)
    check_intensities(intensities := tuple(stated[k] for k in order))

    def table(name: str) -> Table:
        if [len(basis) for basis in given[name]] != [len(stated)] * 2:
            raise ValueError
        return tuple(tuple(_whole(basis[k]) for k in order) for basis in given[name])

    rows, errors = table("n"), table("m")
    check(bool(np.all(np.less_equal(errors, rows))), "an entry of m exceeds its entry of n")
    key_bases = tuple(sorted(map(_whole, np.atleast_1d(given.get("key_bases", [0])).tolist())))
    check(key_bases in ((0,), (1,), (0, 1)), "key_bases is [0], [1] or [0, 1]")
    pulses, both = 0, (0.25, 0.25)
    if len(stated) == 1:
        pulses, (first, second) = _whole(given["N" if "N" in given else "pulses"]), given["q"]
        both = float(first), float(second)
        check(min(both) > 0 and sum(both) <= 1, "q is the chance that both sides choose each basis")
        check(pulses >= sum(map(sum, rows)), "there are fewer pulses than rows")
    n = max(1, sum(sum(rows[basis]) for basis in key_bases))
    # Counts alone cannot show a bias, so exactly half of the bits are taken to be ones.
    return Counts(0, 0, 2 * n, n, 0.0, rows, errors, 0.5, key_bases, intensities, pulses, both)


def _whole(value: Any) -> int:
    if isinstance(value, str) or value != int(value) or not 0 <= value <= _MOST_COUNT:
        raise ValueError
    return int(value)
