"""winnow compare: every method on the same keys, and what each costs."""

import csv
import json
import sys
import textwrap
from collections.abc import Iterator
from dataclasses import asdict, fields, replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from ..api import record
from ..api.record import Pair, Record, Shared
from ..daemon.settings import MIN_BLOCK_BITS, Alignment
from ..protocol.detections import Detections
from ..protocol.errors import InputError, NoKey
from ..protocol.laser import Laser
from ..protocol.reconcile import METHODS, method_named
from ..protocol.settings import Secrecy, parse_count, parse_rate
from ..records import Reading
from ..records.simulate import simulated_pair
from ..study import plots
from ..study.compare import Result, compare
from .columns import table
from .flags import build, with_flags
from .options import Json, Text, option, switch
from .reading import both_readings, with_reading_flags

RATES, BITS = "3%", "2^20"
PLOT_RATES = "0.5%,1%,2%,3%,4%,5%,6%,7%,8%,9%"
MOST_SIMULATED_BITS = 1 << 28


@with_reading_flags
@with_flags(Alignment)
@with_flags(Secrecy)
@with_flags(Laser)
def command(
    a: Annotated[Path | None, typer.Argument(help="Alice's key. Default: simulated.")] = None,
    b: Annotated[Path | None, typer.Argument(help="Bob's key.")] = None,
    qber: Annotated[
        Text,
        option(f"Of simulated keys, as 1%,5%. Default: {RATES}, or a range to plot.", "RATES"),
    ] = None,
    bits: Annotated[Text, option(f"Of simulated keys. Default: {BITS}.", "N")] = None,
    seed: Annotated[int, option("Of simulated keys, samples and shuffles.", "N", min=0)] = 0,
    method: Annotated[str, option("Which to run.", "NAMES")] = ",".join(METHODS),
    delay: Annotated[float, option("The network's delay each way.", "MS", min=0, max=1e7)] = 10,
    block_bits: Annotated[Text, option("Per block, at most. Default: the method's.", "N")] = None,
    plot: Annotated[Path | None, option("Draw the results: png, svg or pdf.", "FILE")] = None,
    as_csv: Annotated[bool, switch("--csv", "Print CSV on standard output.")] = False,
    as_json: Json = False,
    **given: Any,
) -> None:
    """Run every method on two key files or on simulated keys, in memory. No key is stored."""
    methods = [method_named(name.strip()) for name in dict.fromkeys(method.split(","))]
    most_bits = None if block_bits is None else parse_count(block_bits, "--block-bits")
    if most_bits is not None and most_bits < MIN_BLOCK_BITS:
        raise InputError(
            f"--block-bits {block_bits} is too short for a key: give {MIN_BLOCK_BITS} or more"
        )
    if as_csv and as_json:
        raise InputError("give --csv or --json, not both")
    secrecy, alignment = build(Secrecy, given), build(Alignment, given)
    laser = build(Laser, given)
    if plot:
        plots.check_target(plot)

    if a is None:
        if any(
            value
            for name, value in given.items()
            if name not in ("epsilon", "min_entropy", "max_qber", "basis_share")
        ):
            raise InputError("these options are for key files: give Alice's and Bob's")
        pairs = _simulated(qber or (PLOT_RATES if plot else RATES), bits or BITS, seed)
    else:
        if qber or bits:
            raise InputError(
                "--qber and --bits are for simulated keys: leave them or the files out"
            )
        hers, his = (build(Reading, side) for side in both_readings(given, (a, b or a)))
        alice = record.read(a, replace(hers, side="alice"), laser)
        bob = record.read(b or a, replace(his, side="bob"), Laser())
        if record.is_same_file(a, b or a):
            record.check_distinct(alice, bob)
        pairs = iter([_aligned(alice, bob, alignment).pair])

    every = [replace(secrecy.terms(chosen), intensities=laser.intensities) for chosen in methods]
    groups = [
        [compare(pair, terms, delay / 1000, most_bits, seed) for terms in every] for pair in pairs
    ]
    results = [result for group in groups for result in group]
    if as_json:
        print(json.dumps({"delay_ms": delay, "results": [asdict(result) for result in results]}))
    elif as_csv:
        writer = csv.DictWriter(sys.stdout, [f.name for f in fields(Result)], lineterminator="\n")
        writer.writeheader()
        writer.writerows(map(asdict, results))
    else:
        print("\n\n".join("\n".join(_lines(group, delay)) for group in groups))
    if plot:
        plots.plot_comparison(results, delay, plot)
    if not any(result.secret_bits for result in results):
        raise NoKey("no method made a key")


def _simulated(rates: str, bits: str, seed: int) -> Iterator[Pair]:
    length, rng = parse_count(bits), np.random.default_rng(seed).spawn(1)[0]
    if length > MOST_SIMULATED_BITS:
        raise InputError(f"--bits {bits} is more than a comparison needs: give 2^28 at most")
    for rate in [parse_rate(text) for text in rates.split(",")]:
        hers, his = simulated_pair(length, rate, rng)
        yield Pair(Detections(hers), Detections(his))


def _aligned(alice: Record, bob: Record, alignment: Alignment) -> Shared:
    alice = record.changed(alice, False, None, max(0, -alignment.shift))
    bob = record.changed(bob, alignment.invert, alignment.invert_basis, max(0, alignment.shift))
    if not (len(alice) and len(bob)):
        raise InputError(f"--shift {alignment.shift} leaves no bits")
    found = record.shared(alice, bob).checked(alignment.truncate)
    if not len(found.alice):
        raise InputError("the records share no pulse: check that both are of one run")
    return found


def _lines(results: list[Result], delay: float) -> Iterator[str]:
    yield f"{results[0].sifted_bits:,} sifted bits, {results[0].qber:.3%} errors"
    heads = "f", "round trips", "bytes", "auth bits", "net secret bits", "CPU ms"
    rows: list[tuple[str, ...]] = [("method", *heads, f"ms at {delay:g} ms delay")]
    rows += [
        (
            result.method,
            "-" if result.efficiency is None else f"{result.efficiency:.3f}",
            *(f"{n:,}" for n in (result.round_trips, result.bytes, result.auth_bits)),
            f"{result.net_bits:,}",
            f"{1000 * result.cpu_seconds:,.1f}",
            f"{1000 * result.seconds:,.0f}",
        )
        for result in results
    ]
    yield table(rows)
    if results[0].warning:
        yield textwrap.fill(f"Warning: {results[0].warning}", 100, break_on_hyphens=False)
    for result in results:
        if result.failure:
            share = f" from {result.failed_blocks} of {result.blocks} blocks" * (result.blocks > 1)
            note = f"{result.method} made no key{share}: {result.failure}"
            yield textwrap.fill(note, 100, subsequent_indent="  ", break_on_hyphens=False)
