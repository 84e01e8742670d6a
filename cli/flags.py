"""The daemons' flags, which are also the keys of their settings file."""

import difflib
import tomllib
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Annotated, Any

import typer

from ..node.formats import FORMATS, Reading
from ..node.settings import Address, DeliverySettings, InputSettings, Settings
from ..protocol.errors import InputError
from ..protocol.reconcile import METHODS, method_named
from ..theory.length import Security
from ..theory.schedule import block_sizes
from .logs import LogFormat
from .options import Text, option, parse_count, parse_rate
from .schedule import parse_schedule

DEFAULT_ADDRESS = "127.0.0.1:7470"
_NOT_FOR = {
    "alice": {"connect", "shift"},
    "bob": {"listen", "method", "schedule", "block_bits", "blocks_in_flight", "export_share"},
}
_PATHS = ("state", "input", "certs")


def _read_config(context: typer.Context, path: Path | None) -> None:
    """The file's values become the defaults, so a flag overrides them."""
    if path is None:
        return
    try:
        table = tomllib.loads(path.read_text("utf-8-sig"))
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read the settings in {path}: {error}") from error
    known = flag_names(context.info_name or "") - {"config"}
    context.default_map = {}
    for key, value in table.items():
        name = key.replace("-", "_")
        if name not in known:
            close = difflib.get_close_matches(name, known, 1)
            hint = f"did you mean {close[0].replace('_', '-')!r}?" if close else "see --help"
            if name in _NOT_FOR[context.info_name or ""]:
                hint = "it belongs to the other side"
            raise InputError(f"{path} has the unknown key {key!r}: {hint}")
        if name in ("sae", "peer_sae"):
            value = [str(item) for item in (value if isinstance(value, list) else [value])]
        elif isinstance(value, list | dict):
            raise InputError(f"{path}: {key} takes one value, written as its flag takes it")
        elif name in _PATHS and value != "-":
            value = str(path.parent / Path(str(value)).expanduser())
        else:
            value = str(value)
        context.default_map[name] = value


def _option(panel: str, help: str, metavar: str | None = None, *names: str, **more: Any) -> Any:
    return option(help, metavar, *names, rich_help_panel=panel, **more)


def _switch(panel: str, name: str, help: str) -> Any:
    return _option(panel, help, None, name)


@dataclass(frozen=True)
class Flags:
    state: Annotated[Path, _option("Link", "This side's state folder.", "DIR")]
    input: Annotated[Path, _option("Input", "A file, - for stdin, or a folder to watch.", "PATH")]
    listen: Annotated[str, _option("Link", "Where to wait for Bob.", "HOST:PORT")] = DEFAULT_ADDRESS
    connect: Annotated[str, _option("Link", "Where Alice listens.", "HOST:PORT")] = DEFAULT_ADDRESS
    timeout: Annotated[float, _option("Link", "How long the peer may be silent.", "SECONDS")] = 30
    use_reserve: Annotated[
        bool, _switch("Link", "--use-reserve", "Allow the pool's reserve to be spent.")
    ] = False
    allow_downgrade: Annotated[
        bool, _switch("Link", "--allow-downgrade", "Accept an older protocol than before.")
    ] = False
    max_store_bytes: Annotated[str, _option("Link", "Pause at this much key.", "N")] = "2^30"
    config: Annotated[
        Path | None,
        _option(
            "Link", "A TOML file of these settings.", "FILE", callback=_read_config, is_eager=True
        ),
    ] = None

    format: Annotated[str, _option("Input", f"One of {', '.join(FORMATS)}.", "FORM")] = "auto"
    column: Annotated[Text, _option("Input", "A table's column of bits.", "NAME|N")] = None
    basis_column: Annotated[Text, _option("Input", "Its column of bases: sift.", "NAME|N")] = None
    key_basis: Annotated[int | None, _option("Input", "Key from this basis alone.", "0|1")] = None
    invert: Annotated[bool, _switch("Input", "--invert", "Flip every bit.")] = False
    shift: Annotated[int, _option("Input", "Drop N bits in front, or add -N.", "N")] = 0
    truncate: Annotated[bool, _switch("Input", "--truncate", "Cut the longer input.")] = False
    once: Annotated[bool, _switch("Input", "--once", "Read a folder as one key, and exit.")] = False
    wait: Annotated[float, _option("Input", "Close a short block after this.", "SECONDS")] = 10
    settle: Annotated[float, _option("Input", "Read a file unchanged this long.", "SECONDS")] = 1
    remove_input: Annotated[
        bool, _switch("Input", "--remove-input", "Delete each file that has given its key.")
    ] = False
    retry: Annotated[bool, _switch("Input", "--retry", "Look again at finished files.")] = False

    method: Annotated[str, _option("Key", f"One of {', '.join(METHODS)}.", "M")] = "winnow"
    schedule: Annotated[Text, _option("Key", "Fixed first passes.", "3,1,0,1,3")] = None
    block_bits: Annotated[Text, _option("Key", "Sifted bits per block, at most.", "N")] = None
    blocks_in_flight: Annotated[int | None, _option("Key", "Blocks at once.", "N")] = None
    epsilon: Annotated[float, _option("Key", "The secrecy parameter per block.", "E")] = 1e-10
    min_entropy: Annotated[Text, _option("Key", "Your own proved rate per bit.", "RATE")] = None
    max_qber: Annotated[Text, _option("Key", "No key above this error rate.", "RATE")] = None

    serve: Annotated[Text, _option("Delivery", "Serve ETSI GS QKD 014 here.", "HOST:PORT")] = None
    certs: Annotated[Path | None, _option("Delivery", "The certificates.", "DIR")] = None
    sae: Annotated[list[str] | None, _option("Delivery", "An application here.", "NAME")] = None
    peer_sae: Annotated[list[str] | None, _option("Delivery", "One at the peer.", "NAME")] = None
    export_share: Annotated[str, _option("Delivery", "Key kept for export.", "RATE")] = "0"

    json: Annotated[bool, _switch("Output", "--json", "Print the totals as JSON at exit.")] = False
    log_format: Annotated[LogFormat, _option("Output", "The form of the log.")] = LogFormat.text
    metrics: Annotated[Text, _option("Output", "Serve /metrics and /health.", "HOST:PORT")] = None

    def settings(self, role: str) -> Settings:
        method = method_named(self.method)
        block_bits = parse_count(self.block_bits or str(method.block_bits), "--block-bits")
        # By default, larger blocks come fewer at a time, so that memory grows more slowly.
        room = method.blocks_in_flight * method.block_bits // block_bits
        in_flight = min(max(room, 2), method.blocks_in_flight)
        address = (self.listen, "--listen") if role == "alice" else (self.connect, "--connect")
        rate = None if self.min_entropy is None else parse_rate(self.min_entropy, "--min-entropy")
        most = None if self.max_qber is None else parse_rate(self.max_qber, "--max-qber")
        return Settings(
            role=role,
            state=self.state,
            address=Address.parse(*address),
            input=self._input(),
            method=self.method,
            schedule=() if self.schedule is None else block_sizes(parse_schedule(self.schedule)),
            block_bits=block_bits,
            blocks_in_flight=in_flight if self.blocks_in_flight is None else self.blocks_in_flight,
            security=Security(self.epsilon, rate, most),
            timeout=float(self.timeout),
            use_reserve=self.use_reserve,
            allow_downgrade=self.allow_downgrade,
            max_store_bytes=parse_count(self.max_store_bytes, "--max-store-bytes"),
            metrics=None if self.metrics is None else Address.parse(self.metrics, "--metrics"),
            delivery=self._delivery(),
            export_share=parse_rate(self.export_share, "--export-share"),
        )

    def _input(self) -> InputSettings:
        return InputSettings(
            path=self.input,
            reading=Reading(self.format, self.column, self.basis_column),
            once=self.once,
            invert=self.invert,
            shift=self.shift,
            truncate=self.truncate,
            key_basis=self.key_basis,
            wait_seconds=self.wait,
            settle_seconds=self.settle,
            remove=self.remove_input,
            retry=self.retry,
        )

    def _delivery(self) -> DeliverySettings | None:
        if self.serve is None:
            if self.certs or self.sae or self.peer_sae:
                raise InputError("--certs, --sae and --peer-sae need --serve HOST:PORT")
            return None
        if self.certs is None:
            raise InputError("--serve needs --certs DIR: make one with `winnow certs`")
        address = Address.parse(self.serve, "--serve")
        return DeliverySettings(
            address, self.certs, tuple(self.sae or ()), tuple(self.peer_sae or ())
        )


def flag_names(role: str) -> set[str]:
    return {field.name for field in fields(Flags)} - _NOT_FOR[role]
