"""winnow simulate"""

import itertools
import math
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from ..protocol.errors import InputError
from ..protocol.laser import Laser, LinkModel
from ..protocol.settings import parse_count, parse_rate
from ..records.simulate import Channel, check_room, write_pair
from ..records.simulate_laser import LaserSource
from .flags import build, with_flags
from .options import Text, switch
from .scratch import tidy_on_sigterm


@with_flags(LinkModel)
@with_flags(Laser)
def command(
    a_path: Annotated[Path, typer.Argument(help="Alice's file; or her folder, to be fed.")],
    b_path: Annotated[Path, typer.Argument(help="Bob's.")],
    bits: Annotated[str, typer.Option(metavar="N", help="Or detections, in each file.")] = "2^20",
    qber: Annotated[Text, typer.Option(metavar="Q", help="The error rate. Default: 3%.")] = None,
    seed: Annotated[int | None, typer.Option(min=0, help="For the same keys again.")] = None,
    force: Annotated[bool, switch("--force", "Overwrite files that exist.")] = False,
    rate: Annotated[Text, typer.Option(metavar="N", help="Feed folders at N bit/s.")] = None,
    files: Annotated[int | None, typer.Option(min=1, help="Stop after so many files.")] = None,
    drift: Annotated[str, typer.Option(metavar="Q", help="Swing of the error rate.")] = "0",
    drift_seconds: Annotated[float, typer.Option(min=0.001, help="Of one swing.")] = 60,
    eavesdrop: Annotated[
        Text, typer.Option(metavar="FROM:TO", help="Seconds of eavesdropping; FROM: for ever.")
    ] = None,
    split_photons: Annotated[
        bool, switch("--split-photons", "Eve passes only pulses of several photons.")
    ] = False,
    **given: Any,
) -> None:
    """Write simulated sifted keys as packed bytes, or with --intensity a laser's records."""
    laser, link = build(Laser, given), build(LinkModel, given)
    if not laser.intensity and (split_photons or any(given.values())):
        raise InputError("these options describe a laser: give --intensity NAME:MU:P too")
    if laser.intensity and qber:
        link = replace(link, misalignment=parse_rate(qber))
    paths, rng = (a_path, b_path), np.random.default_rng(seed)
    length = parse_count(bits) if laser.intensity else -(-parse_count(bits) // 8) * 8
    usual = link.misalignment if laser.intensity else parse_rate(qber or "3%")
    channel = Channel(usual, parse_rate(drift, "--drift"), drift_seconds, _spell(eavesdrop))
    if a_path.resolve() == b_path.resolve():
        raise InputError("Alice and Bob each need a path of their own")
    if rate is None and (eavesdrop or channel.drift):
        raise InputError("--drift and --eavesdrop go by time, so they need --rate")
    feeding = rate is not None or files is not None or all(path.is_dir() for path in paths)
    for path in () if feeding else paths:
        if path.exists() and not (force and path.is_file()):
            raise InputError(f"{path} exists: name a new file, or give --force")
        if not path.parent.is_dir():
            raise InputError(f"there is no folder {path.parent}: make it first")
    for path in paths:
        check_room(path.parent, length, 48 * length if laser.intensity else length // 4)

    def write(targets: Sequence[Path], error_rate: float) -> None:
        if not laser.intensity:
            return write_pair(targets, length, error_rate, rng)
        model = replace(link.link(), misalignment=error_rate)
        LaserSource(laser, model, split_photons).write(targets, length, rng)

    unit = "detections" if laser.intensity else "bits"
    rounded = "" if length == parse_count(bits) else ", rounded up to whole bytes"
    print(
        f"Simulating {length:,} {unit} a file{rounded}, at {channel.error_rate:.2%} errors. "
        "These keys are for trials only: they are not secret.",
        file=sys.stderr,
    )
    tidy_on_sigterm()
    if not feeding:
        return write(paths, channel.error_rate)
    seconds_per_file = 0.0 if rate is None else length / parse_count(rate, "--rate")
    with suppress(KeyboardInterrupt):
        suffix = ".csv" if laser.intensity else ".bin"
        _feed(paths, suffix, channel, write, seconds_per_file, files or (None if rate else 1))


def _feed(
    folders: Sequence[Path],
    suffix: str,
    channel: Channel,
    write: Callable[[Sequence[Path], float], None],
    seconds_per_file: float,
    files: int | None,
) -> None:
    for folder in folders:
        folder.mkdir(parents=True, exist_ok=True)
    run, began = time.time_ns() // 1_000_000, time.monotonic()
    for number in itertools.islice(itertools.count(), files):
        due = number * seconds_per_file
        time.sleep(max(0.0, began + due - time.monotonic()))
        paths = [folder / f"{run}-{number:08}{suffix}" for folder in folders]
        write(paths, channel.rate_at(due))


def _spell(text: str | None) -> tuple[float, float]:
    start, colon, stop = (text or "0:0").partition(":")
    with suppress(ValueError):
        if colon and 0 <= float(start) <= float(stop or math.inf):
            return float(start), float(stop or math.inf)
    raise InputError(f"--eavesdrop {text!r} is no spell: write seconds as 60:90, or 60: for ever")
