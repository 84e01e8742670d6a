"""winnow demo: the whole job on one machine, with both daemons as separate processes."""

import filecmp
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer
from rich.console import Console

from ..api.record import check_distinct, is_same_file
from ..daemon.settings import Alignment, BlockSettings
from ..protocol.errors import InputError, WinnowError
from ..protocol.laser import Laser
from ..protocol.settings import Address, Secrecy, parse_count, parse_rate
from ..records import Reading, open_key
from ..records.simulate import check_room, write_pair
from ..records.simulate_laser import LaserSource
from ..store import Database, export, pool
from ..store.files import make_folder
from ..store.key_files import EXPORT_FORMATS
from ..theory.laser_link import LaserLink
from . import demo_view, local_pair
from .flags import Given, as_words, build, names, with_flags
from .options import Text, option, switch
from .reading import both_readings, with_reading_flags
from .scratch import scratch

ROLES = ("alice", "bob")
_EXAMPLE_LASER = "signal:0.55:0.7", "decoy:0.14:0.3"


@with_reading_flags
@with_flags(Alignment)
@with_flags(Secrecy)
@with_flags(Laser)
@with_flags(BlockSettings, ["method", "block_bits"])
def command(
    a_file: Annotated[
        Path | None, typer.Argument(help="Alice's record, or both sides'. Default: simulated.")
    ] = None,
    b_file: Annotated[Path | None, typer.Argument(help="Bob's record.")] = None,
    out: Annotated[Path | None, option("Keep the two keys in this new folder.", "DIR")] = None,
    out_format: Annotated[str, option(f"One of {', '.join(EXPORT_FORMATS)}.", "FORM")] = "packed",
    bits: Annotated[Text, option("Of the simulated keys. Default: 2^22.", "N")] = None,
    qber: Annotated[Text, option("Their error rate. Default: 3%.", "Q")] = None,
    laser: Annotated[bool, switch("--laser", "Simulate a laser with decoy states.")] = False,
    **given: Any,
) -> None:
    """Run both daemons here, on two key files or on simulated keys, and show what happens."""
    for group in (BlockSettings, Secrecy, Alignment):
        build(group, given)  # so that a mistake is told once, and at once
    if laser and a_file:
        raise InputError("--laser simulates its own records. For yours, give --intensity")
    if laser and not given["intensity"]:
        given["intensity"] = list(_EXAMPLE_LASER)
    source = build(Laser, given)
    if out_format not in EXPORT_FORMATS:
        raise InputError(f"--out-format is one of {', '.join(EXPORT_FORMATS)}")
    if out and out.exists() and (not out.is_dir() or any(out.iterdir())):
        raise InputError(f"{out} exists and is not an empty folder: name a new one")
    hers, his = both_readings(given, (a_file, b_file or a_file) if a_file else None)
    if a_file and is_same_file(a_file, b_file or a_file):
        _check_both_sides(a_file, build(Reading, hers), build(Reading, his), source)
    alice = as_words(hers | _some(given, Secrecy, BlockSettings, Laser) | {"once": True})
    bob = as_words(his | _some(given, Secrecy, Alignment) | {"once": True})

    console = Console(highlight=False, markup=False, emoji=False, soft_wrap=True)
    with scratch("demo") as folder:
        pool.create_pair(folder / "alice", folder / "bob")
        if a_file:
            files = [a_file, b_file or a_file]
        elif source.intensity:
            files = [folder / f"{role}.csv" for role in ROLES]
            rows, link = (
                parse_count(bits or "2e6"),
                LaserLink(20, misalignment=parse_rate(qber or "1.2%")),
            )
            check_room(folder, rows, 48 * rows)
            LaserSource(source, link).write(files, rows, np.random.default_rng())
            console.print(
                f"Simulated {rows:,} detections of a laser over {link.loss_db} dB, for trials only."
            )
        else:
            rate = parse_rate(qber or "3%")
            files = _simulate(folder, "sifted", parse_count(bits or "2^22"), rate)
            console.print(f"Simulated sifted keys with {rate:.1%} errors, for trials only.")
        with local_pair.running(
            folder, ["--input", files[0], *alice], ["--input", files[1], *bob]
        ) as pair:
            losses = demo_view.follow(pair.events(), console)
            status, summaries = pair.results()
        if status:
            raise typer.Exit(status)
        key_bits = _export_and_compare(folder, out or folder, out_format)
        demo_view.summarise(summaries[0], losses, key_bits, console)
        if out:
            console.print(f"They are in {out}. Never distil these sifted bits again.")
        elif a_file:
            console.print("They were not kept: --out DIR keeps them.")
        if not a_file:
            _deliver(folder, console)


def _check_both_sides(path: Path, hers: Reading, his: Reading, laser: Laser) -> None:
    if str(path) == "-" or not (path.is_file() or path.is_dir()):
        raise InputError(f"{path} is no file that both sides can read: give Bob's file too")
    with (
        open_key(path, replace(hers, side="alice", intensities=laser.names)) as alice,
        open_key(path, replace(his, side="bob")) as bob,
    ):
        check_distinct(alice, bob)


def _some(given: Given, *groups: type) -> Given:
    return {name: given.get(name) for group in groups for name in names(group)}


def _simulate(folder: Path, name: str, bits: int, rate: float) -> list[Path]:
    files = [folder / f"{role}-{name}.bin" for role in ROLES]
    check_room(folder, bits, bits // 2)
    write_pair(files, -(-bits // 8) * 8, rate, np.random.default_rng())
    return files


def _export_and_compare(folder: Path, out: Path, form: str) -> int:
    make_folder(out)
    for role in ROLES:
        with closing(Database(folder / role)) as db:
            exported = export.export(db, out / f"{role}.key", form)
    if not filecmp.cmp(out / "alice.key", out / "bob.key", shallow=False):
        raise WinnowError("the two keys differ, which is a fault of ours: do not use them")
    return 8 * exported.size_bytes


def _deliver(folder: Path, console: Console) -> None:
    """Start the daemons again as key servers, and act as an application at each end."""
    from ..delivery.authority import make_certificates
    from ..delivery.client import patiently, request

    certs, apps = folder / "certs", ("app-a", "app-b")
    make_certificates(certs, apps, [])
    servers = [Address("127.0.0.1", port) for port in local_pair.free_ports(2)]
    files = _simulate(folder, "more", 1 << 18, 0.03)
    flags = [
        as_words(
            {
                "input": files[i],
                "serve": servers[i],
                "certs": certs,
                "sae": apps[i],
                "peer_sae": apps[1 - i],
            }
        )
        for i in (0, 1)
    ]
    console.print("\nNow as key servers (ETSI GS QKD 014), on more simulated bits:")
    with local_pair.running(folder, *flags):
        [drawn] = patiently(30, lambda: request(servers[0], certs, *apps, "enc_keys", {}))["keys"]
        ids = {"key_IDs": [{"key_ID": drawn["key_ID"]}]}
        [fetched] = request(servers[1], certs, apps[1], apps[0], "dec_keys", ids)["keys"]
    console.print(f"  {apps[0]} drew a 256-bit key from Alice, with the ID {drawn['key_ID']}")
    console.print(f"  {apps[1]} fetched that ID from Bob")
    if fetched != drawn:
        raise WinnowError("the applications' keys differ, which is a fault of ours")
    console.print("Both applications hold the same key.", style="bold green")
