"""winnow bench"""

import json
import sys
import tempfile
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from ..kernels import paths
from ..protocol.errors import InputError, WinnowError
from ..protocol.reconcile import METHODS, method_named
from ..protocol.settings import parse_count, parse_rate
from ..records.simulate import check_room, write_pair
from ..store import pool
from ..study.speed import stage_rates
from . import local_pair
from .options import Json
from .scratch import scratch, tidy_on_sigterm


def command(
    bits: Annotated[str, typer.Option(metavar="N", help="For the two daemons.")] = "2^28",
    qber: Annotated[str, typer.Option(metavar="Q", help="The error rate.")] = "3%",
    method: Annotated[str, typer.Option(metavar="M", help=f"Of {', '.join(METHODS)}.")] = "winnow",
    block_bits: Annotated[str | None, typer.Option(metavar="N", help="Per block.")] = None,
    as_json: Json = False,
) -> None:
    """Measure each stage, and two daemons from files to durable stores, on this machine."""
    chosen, rate, total = method_named(method), parse_rate(qber), -(-parse_count(bits) // 8) * 8
    block = min(total, parse_count(block_bits, "--block-bits") if block_bits else chosen.block_bits)
    if block > chosen.max_block_bits:
        raise InputError(f"--block-bits is at most {chosen.max_block_bits:,} with {method}")
    check_room(Path(tempfile.gettempdir()), total, total // 2)
    tidy_on_sigterm()
    print(f"Measuring {method} at {rate:.1%} errors with {paths.describe()}...", file=sys.stderr)
    stages = stage_rates(block, rate, chosen)
    summary = _two_daemons(total, rate, ["--method", method, "--block-bits", block])
    whole = {name: summary[f"{name}_bits"] / summary["seconds"] for name in ("sifted", "secret")}
    if as_json:
        return print(json.dumps({"kernels": paths.current(), "stages": stages, "daemons": whole}))
    print(f"{f'one block of {block:,} bits, one core':44}{'Mbit/s sifted':>14}")
    for stage, speed in stages.items():
        print(f"  {stage:42}{speed / 1e6:14,.0f}")
    print(f"{f'two daemons, {total:,} bits':44}{'Mbit/s':>14}")
    for name, speed in whole.items():
        print(f"  {name:42}{speed / 1e6:14,.0f}")


def _two_daemons(bits: int, rate: float, flags: list[object]) -> dict[str, Any]:
    with scratch("bench") as folder:
        pool.create_pair(folder / "alice", folder / "bob")
        files = [folder / "alice.bin", folder / "bob.bin"]
        write_pair(files, bits, rate, np.random.default_rng())
        with local_pair.running(
            folder, ["--input", files[0], *flags], ["--input", files[1]]
        ) as pair:
            errors = [event["message"] for event in pair.events() if event["level"] == "error"]
            status, summaries = pair.results()
    if status:
        raise WinnowError(f"the daemons failed: {'; '.join(errors)}")
    return summaries[0]
