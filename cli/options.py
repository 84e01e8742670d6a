"""Options and values that several commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer

Text = str | None


def option(help: str, metavar: str | None = None, *names: str, **more: Any) -> Any:
    return typer.Option(*names, help=help, metavar=metavar, **more)


def switch(name: str, help: str, **more: Any) -> Any:
    return option(help, " ", name, **more)  # without a metavar, the help shows a type


Json = Annotated[bool, switch("--json", "Print one JSON object on standard output.")]
State = Annotated[Path, typer.Option(metavar="DIR", help="This side's state folder.")]
