"""winnow keys export, and winnow keys get"""

import base64
import json
import select
import sys
from contextlib import closing
from pathlib import Path
from typing import Annotated, Any

import typer

from ..delivery.settings import SAFE_KEY_BITS
from ..protocol.errors import InputError, StateError
from ..protocol.settings import Address, parse_count
from ..store import Database
from ..store import export as exports
from ..store.key_files import EXPORT_FORMATS
from ..store.status import status
from .options import Json, State

# How long an export waits for a reader that prevents erasure: at first, and after it has said so.
_BRIEF_SECONDS, _READER_SECONDS = 1.0, 30.0

app = typer.Typer(no_args_is_help=True, help="Take key out: to a file, or from a key server.")


@app.command()
def export(
    file: Annotated[Path, typer.Argument(help="A new file, which only you can read.")],
    state: State,
    format: Annotated[
        str, typer.Option(metavar="FORM", help=f"One of {', '.join(EXPORT_FORMATS)}.")
    ] = "packed",
    bits: Annotated[
        str | None, typer.Option(metavar="N", help="Exactly so many, and not all.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Move the unspent key to a file, and erase it from the store."""
    if format not in EXPORT_FORMATS:
        raise InputError(f"there is no form {format!r}: choose from {', '.join(EXPORT_FORMATS)}")
    wanted = None if bits is None else parse_count(bits)
    with closing(Database(state)) as db:
        db.check()
        db.scrub(_BRIEF_SECONDS)  # what an earlier run had to leave, even if there is no key now
        with exports.excluded(db) as done:
            if done:
                print(f"Finished an interrupted export to {done.file}.", file=sys.stderr)
        if not (done and done.file == file.absolute()):
            done = exports.export(db, file, format, wanted)
            print(f"Moved {8 * done.size_bytes:,} secret bits to {file}.", file=sys.stderr)
        left = status(db)
        if rest := left["export_bits"] + left["pending_bits"]:
            print(f"{rest:,} more bits stay for the next export.", file=sys.stderr)
        if as_json:
            places = {"bits": done.size_bytes, "offset_bits": done.start, "end_bits": done.stop}
            print(json.dumps({name: 8 * value for name, value in places.items()}))
        _erase(db, file)


def _erase(db: Database, file: Path) -> None:
    if db.scrub(_BRIEF_SECONDS):
        return
    print(f"Waiting up to {_READER_SECONDS:g} s to erase the store's copy.", file=sys.stderr)
    if not db.scrub(_READER_SECONDS):
        raise StateError(
            f"the key is in {file}, but a copy stays in {db.folder} while another program reads "
            "its database. Close that: a running daemon then erases the copy, and so does the "
            "next export"
        )
    print("The copy is erased.", file=sys.stderr)


@app.command()
def get(
    server: Annotated[str, typer.Option(metavar="HOST:PORT", help="This end's key server.")],
    certs: Annotated[Path, typer.Option(metavar="DIR", help="With ca.pem, SAE.pem and SAE.key.")],
    sae: Annotated[str, typer.Option(metavar="NAME", help="Who we are.")],
    peer_sae: Annotated[str, typer.Option(metavar="NAME", help="Who is at the other end.")],
    key_id: Annotated[
        list[str] | None, typer.Option(metavar="ID", help="Fetch this key; else draw new ones.")
    ] = None,
    number: Annotated[int, typer.Option(help="How many keys to draw.")] = 1,
    size: Annotated[int, typer.Option(help="Of each, in bits.")] = 256,
    wait: Annotated[float, typer.Option(help="Seconds to wait for the server and for key.")] = 0,
    as_json: Json = False,
) -> None:
    """Get keys over ETSI GS QKD 014, and print each ID with its key in base64."""
    from ..delivery.client import patiently, request

    address = Address.parse(server, "--server")
    ids = [{"key_ID": name} for name in key_id or ()]
    route = "dec_keys" if ids else "enc_keys"
    fields: dict[str, object] = {"key_IDs": ids} if ids else {"number": number, "size": size}

    def ask() -> dict[str, Any]:
        if _output_is_closed():
            raise InputError("nothing reads standard output, so no key was asked for")
        return request(address, certs, sae, peer_sae, route, fields)

    answer = patiently(wait, ask)
    shortest = min(8 * len(base64.b64decode(key["key"])) for key in answer["keys"])
    if shortest < SAFE_KEY_BITS:
        print(
            f"Warning: a key of {shortest} bits can be guessed. --size counts bits.",
            file=sys.stderr,
        )
    lines = (f"{key['key_ID']} {key['key']}" for key in answer["keys"])
    print(json.dumps(answer) if as_json else "\n".join(lines))


def _output_is_closed() -> bool:
    """Whether standard output is missing or, on Linux, is a pipe whose reader has gone."""
    if sys.stdout is None:
        return True
    if sys.platform != "linux":
        return False
    poll = select.poll()
    poll.register(1, select.POLLERR | select.POLLHUP)
    return bool(poll.poll(0))
