"""winnow init"""

import sys
from pathlib import Path
from typing import Annotated

import typer

from ..protocol.settings import parse_bytes
from ..store import database, pool
from .options import switch


def command(
    a_state: Annotated[Path, typer.Argument(help="Alice's state folder, to be made.")],
    b_state: Annotated[Path, typer.Argument(help="Bob's.")],
    pool_bytes: Annotated[str, typer.Option(metavar="N", help="Of pre-shared key.")] = "2^20",
    if_missing: Annotated[
        bool, switch("--if-missing", "Do nothing if both hold a state already.")
    ] = False,
) -> None:
    """Make the two state folders of a link, with the same fresh pre-shared key in each."""
    if if_missing and all((state / database.FILE_NAME).exists() for state in (a_state, b_state)):
        return
    pool.create_pair(a_state, b_state, parse_bytes(pool_bytes, "--pool-bytes"))
    print(
        f"Made {a_state} for Alice and {b_state} for Bob. Both are secret: move each to its site "
        "by a safe route, and keep no copy.",
        file=sys.stderr,
    )
