"""Finds the subcommand, and turns errors into a message and an exit status."""

import importlib
import os
import sys
from collections.abc import Callable
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from ..kernels.paths import UnknownPath
from ..protocol.errors import WinnowError
from .combinations import check_combination
from .options import switch
from .repeats import settle_repeats

# Each is a module here with a function `command`, or a Typer `app` if it has subcommands.
COMMANDS = [
    "demo",
    "init",
    "simulate",
    "alice",
    "bob",
    "status",
    "history",
    "keys",
    "pool",
    "certs",
    "inspect",
    "plan",
    "compare",
    "paper",
    "bench",
]
_COMPLETING = "_WINNOW_COMPLETE"  # set by a shell that asks what Tab should give


def _show_version(context: typer.Context, wanted: bool) -> None:
    if wanted and not context.resilient_parsing:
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
    """Typer would show a type after its own switches."""

    def get_params(self, context: Any) -> Any:
        found = super().get_params(context)  # type: ignore[misc]
        for parameter in found:
            if parameter.name in ("help", "install_completion", "show_completion"):
                parameter.metavar = " "
        return found


class _EveryOptionCounts:
    """Each option takes effect or is an error. Of a repeated one, Typer keeps the last."""

    def parse_args(self, context: Any, args: list[str]) -> Any:
        rest = super().parse_args(context, list(args))  # type: ignore[misc]
        if not context.resilient_parsing:
            settle_repeats(context, args)
            check_combination(context)
        return rest


_Command: Any = type("Command", (_PlainHelp, _EveryOptionCounts, TyperCommand), {})
_Group: Any = type("Group", (_PlainHelp, TyperGroup), {})


def build(first_word: str) -> typer.Typer:
    """Import only the command that runs, so that it starts quickly."""
    app = typer.Typer(
        cls=_Group,
        no_args_is_help=True,
        add_completion=first_word not in COMMANDS or _COMPLETING in os.environ,
        pretty_exceptions_enable=False,  # they can print local variables, and ours hold keys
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


def _first_word() -> str:
    words = sys.argv
    if _COMPLETING in os.environ:  # the line is in the environment, where bash has its own place
        words = os.environ.get("_TYPER_COMPLETE_ARGS", os.environ.get("COMP_WORDS", "")).split()
    return words[1] if words[1:] else ""


def run(when_loaded: Callable[[], None] = lambda: None) -> None:
    """Run the command line. `when_loaded` is called once the command's modules are imported."""
    try:
        app = build(_first_word())
        when_loaded()
        app(prog_name="winnow")
    except (WinnowError, UnknownPath, OSError) as error:
        print(f"winnow: {error}", file=sys.stderr)
        sys.exit(error.status if isinstance(error, WinnowError) else 2)
