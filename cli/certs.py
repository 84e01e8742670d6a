"""winnow certs"""

import sys
from pathlib import Path
from typing import Annotated

import typer


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to put them.")],
    names: Annotated[list[str], typer.Argument(metavar="NAME...", help="The applications.")],
    host: Annotated[
        list[str] | None, typer.Option(help="A name or address of the server, beside loopback.")
    ] = None,
) -> None:
    """Make a trial authority, and certificates for the key server and for applications."""
    from ..delivery.authority import expiry_warnings, make_certificates

    made = make_certificates(folder, names, host or [])
    if made:
        print(f"Made certificates and keys in {folder}: {', '.join(made)}.", file=sys.stderr)
    else:
        print(f"{folder} has them all already, and was left alone.", file=sys.stderr)
    for warning in expiry_warnings(folder, names):
        print(f"Warning: {warning}.", file=sys.stderr)
