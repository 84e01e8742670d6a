"""winnow pool new, and winnow pool add"""

import os
import sys
from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from ..kernels import Bits
from ..protocol.check.randomness import bias_warning, flaws_of_bits
from ..protocol.errors import InputError, NoKey
from ..protocol.settings import parse_bytes
from ..records import Reading, read_key
from ..store import Database, other_links, pool
from ..store.files import create_private
from .options import State

app = typer.Typer(no_args_is_help=True, help="Add fresh pre-shared key to a link.")


@app.command()
def new(
    file: Annotated[Path, typer.Argument(help="A new file, which only you can read.")],
    size: Annotated[str, typer.Option("--bytes", metavar="N", help="How much.")] = "2^20",
) -> None:
    """Write fresh random bytes, to be carried to both sites."""
    count = parse_bytes(size, "--bytes")
    pool.check_size(count, "--bytes", pool.MAX_ADDED_BYTES)
    if os.path.lexists(file):
        raise InputError(f"{file} exists, and is never overwritten: name a new file")
    with create_private(file) as out:
        out.write(os.urandom(count))
    print(f"Carry {file} to both sites in secret, and `winnow pool add` it.", file=sys.stderr)


@app.command()
def add(
    file: Annotated[Path, typer.Argument(help="The same on both sides of one link.")], state: State
) -> None:
    """Add a file of secret random bytes. It serves one link, from its next connection on."""
    bits = read_key(file, Reading()).bits
    pool.check_size(len(bits) // 8, f"the key in {file}", pool.MAX_ADDED_BYTES)
    if not _looks_random(bits[: 1 << 27]):
        raise InputError(f"{file} is not random enough for pads: use `winnow pool new`")
    with closing(Database(state)) as db:
        db.check()
        recorded = pool.add_to_one_link(db, bits.to_packed()[: len(bits) // 8])
    if not recorded:
        print(
            f"Warning: {other_links.record_folder()} cannot be written, so only the state folders "
            f"beside {state} are compared. Give this file to no other link.",
            file=sys.stderr,
        )
    print(f"Added. Do the same on the other side, then destroy {file}.", file=sys.stderr)


def _looks_random(bits: Bits) -> bool:
    try:
        return not (bias_warning(bits.count(), len(bits)) or flaws_of_bits(bits, "the pads"))
    except NoKey:
        return False
