"""The entry point: finds the subcommand, and turns errors into a message and an exit status."""

import importlib
import os
import sys
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from ..protocol.errors import WinnowError
from .options import switch

# Each is a module here with a function `command`, or a Typer `app` if it has subcommands.
COMMANDS = [
    "demo",
    "init",
    "simulate",
    "alice",
    "bob",
    "status",
    "keys",
    "pool",
    "certs",
    "inspect",
    "plan",
    "compare",
    "paper",
    "bench",
]


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        from ..kernels import paths

        print(f"winnow-qkd {version('winnow-qkd')}, {paths.describe()}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool,
        switch("--version", "Show the version and the kernels in use.", callback=_show_version),
    ] = False,
) -> None:
    """Turn two nearly equal sifted QKD keys into one secret key. Try: winnow demo"""


class _PlainHelp:
    """Typer would show a type after --help."""

    def get_help_option(self, context: Any) -> Any:
        found = super().get_help_option(context)  # type: ignore[misc]
        found.metavar = " "
        return found


_Command: Any = type("Command", (_PlainHelp, TyperCommand), {})
_Group: Any = type("Group", (_PlainHelp, TyperGroup), {})


def _build(first_word: str) -> typer.Typer:
    """Import only the command that runs, so that it starts quickly."""
    # Typer's own tracebacks can print local variables, and ours hold keys.
    app = typer.Typer(
        cls=_Group, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False
    )
    app.callback()(_options)
    for name in [first_word] if first_word in COMMANDS else COMMANDS:
        module = importlib.import_module(f"{__package__}.{name}")
        if hasattr(module, "app"):
            for inner in module.app.registered_commands:
                inner.cls = _Command
            app.add_typer(module.app, name=name, cls=_Group)
        else:
            app.command(name, cls=_Command)(module.command)
    return app


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its idle threads only slow the start
    from ..kernels.paths import UnknownPath

    try:
        _build(sys.argv[1] if len(sys.argv) > 1 else "")(prog_name="winnow")
    except (WinnowError, UnknownPath, OSError) as error:
        print(f"winnow: {error}", file=sys.stderr)
        sys.exit(error.status if isinstance(error, WinnowError) else 2)
