"""winnow demo: the whole job on one machine, with both daemons as separate processes."""

import filecmp
import tempfile
from contextlib import closing
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import numpy as np
import typer
from rich.console import Console

from ..node.formats import EXPORT_FORMATS, Reading
from ..node.settings import Address
from ..node.simulate import write_pair
from ..node.store import Database, export, pool
from ..protocol.errors import InputError, WinnowError
from ..protocol.reconcile import METHODS, method_named
from . import demo_view, local_pair, reading
from .options import Text, option, parse_count, parse_rate

ROLES = ("alice", "bob")


def command(
    a_file: Annotated[Path | None, typer.Argument(help="Alice's key. Default: simulated.")] = None,
    b_file: Annotated[Path | None, typer.Argument(help="Bob's key.")] = None,
    out: Annotated[Path | None, option("Keep the two keys in this new folder.", "DIR")] = None,
    out_format: Annotated[str, option(f"One of {', '.join(EXPORT_FORMATS)}.", "FORM")] = "packed",
    method: Annotated[str, option(f"One of {', '.join(METHODS)}.", "M")] = "winnow",
    block_bits: Annotated[Text, option("Sifted bits per block, at most.", "N")] = None,
    min_entropy: Annotated[Text, option("Your own proved rate per bit.", "RATE")] = None,
    max_qber: Annotated[Text, option("No key above this error rate.", "RATE")] = None,
    format: reading.Format = "auto",
    column: reading.Column = None,
    basis_column: reading.BasisColumn = None,
    bob_format: reading.BobFormat = None,
    bob_column: reading.BobColumn = None,
    bob_basis_column: reading.BobBasisColumn = None,
    key_basis: Annotated[int | None, option("Key from this basis alone.", "0|1")] = None,
    invert: Annotated[bool, option("Flip Bob's bits.", None, "--invert")] = False,
    shift: Annotated[int, option("Drop N of Bob's first bits, or add -N.", "N")] = 0,
    truncate: Annotated[bool, option("Cut the longer key.", None, "--truncate")] = False,
    bits: Annotated[str, option("Of the simulated keys.", "N")] = "2^22",
    qber: Annotated[str, option("Their error rate.", "Q")] = "3%",
) -> None:
    """Run both daemons here, on two key files or on simulated keys, and show what happens."""
    method_named(method)
    if a_file and not (b_file or bob_column):
        raise InputError("give Bob's file too; or --bob-column, if one table holds both sides")
    if out_format not in EXPORT_FORMATS:
        raise InputError(f"--out-format is one of {', '.join(EXPORT_FORMATS)}")
    if out and out.exists() and (not out.is_dir() or any(out.iterdir())):
        raise InputError(f"{out} exists and is not an empty folder: name a new one")
    both = {"min_entropy": min_entropy, "key_basis": key_basis, "truncate": truncate, "once": True}
    both["max_qber"] = max_qber
    hers = Reading(format, column, basis_column)
    his = reading.bobs_reading(hers, bob_format, bob_column, bob_basis_column)
    alice = _flags(**both, **asdict(hers), method=method, block_bits=block_bits)
    bob = _flags(**both, **asdict(his), invert=invert, shift=shift)

    console = Console(highlight=False, markup=False, emoji=False, soft_wrap=True)
    with tempfile.TemporaryDirectory(prefix="winnow-demo-") as name:
        folder = Path(name)
        pool.create_pair(folder / "alice", folder / "bob")
        if a_file:
            files = [a_file, b_file or a_file]
        else:
            files = _simulate(folder, "sifted", parse_count(bits), parse_rate(qber))
            console.print(
                f"Simulated sifted keys with {parse_rate(qber):.1%} errors, for trials only."
            )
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


def _flags(**values: object) -> list[str]:
    flags = []
    for name, value in values.items():
        if value is not None and value is not False:
            flags.append(f"--{name.replace('_', '-')}{'' if value is True else f'={value}'}")
    return flags


def _simulate(folder: Path, name: str, bits: int, rate: float) -> list[Path]:
    files = [folder / f"{role}-{name}.bin" for role in ROLES]
    write_pair(files, -(-bits // 8) * 8, rate, np.random.default_rng())
    return files


def _export_and_compare(folder: Path, out: Path, form: str) -> int:
    out.mkdir(mode=0o700, parents=True, exist_ok=True)
    for role in ROLES:
        with closing(Database(folder / role)) as db:
            size = export.export(db, out / f"{role}.key", form)
    if not filecmp.cmp(out / "alice.key", out / "bob.key", shallow=False):
        raise WinnowError("the two keys differ, which is a fault of ours: do not use them")
    return 8 * size


def _deliver(folder: Path, console: Console) -> None:
    """Start the daemons again as key servers, and act as an application at each end."""
    from ..node.delivery.authority import make_certificates
    from ..node.delivery.client import patiently, request

    certs, names = folder / "certs", ("app-a", "app-b")
    make_certificates(certs, names, [])
    servers = [Address("127.0.0.1", port) for port in local_pair.free_ports(2)]
    files = _simulate(folder, "more", 1 << 18, 0.03)
    flags = [
        _flags(input=files[i], serve=servers[i], certs=certs, sae=names[i], peer_sae=names[1 - i])
        for i in (0, 1)
    ]
    console.print("\nNow as key servers (ETSI GS QKD 014), on more simulated bits:")
    with local_pair.running(folder, *flags):
        [drawn] = patiently(30, lambda: request(servers[0], certs, *names, "enc_keys", {}))["keys"]
        ids = {"key_IDs": [{"key_ID": drawn["key_ID"]}]}
        [fetched] = request(servers[1], certs, names[1], names[0], "dec_keys", ids)["keys"]
    console.print(f"  {names[0]} drew a 256-bit key from Alice, with the ID {drawn['key_ID']}")
    console.print(f"  {names[1]} fetched that ID from Bob")
    if fetched != drawn:
        raise WinnowError("the applications' keys differ, which is a fault of ours")
    console.print("Both applications hold the same key.", style="bold green")
