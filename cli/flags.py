"""From settings to a command's flags, and from the flags that were given to settings."""

import difflib
import inspect
import tomllib
from collections.abc import Callable, Collection, Iterator
from dataclasses import MISSING, Field, fields, is_dataclass
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer

from ..protocol.errors import InputError
from ..protocol.settings import Setting
from .options import option, switch
from .repeats import is_list

T = TypeVar("T")
Given = dict[str, Any]  # by a setting's name: its text, a list of texts, or a switch's state
Command = Callable[..., None]


def declared(
    group: Any, panel: str | None = None
) -> Iterator[tuple[Field[Any], Setting, str | None]]:
    """The settings of a dataclass and of those within it, each with its panel in the help."""
    for field in fields(group):
        if is_dataclass(field.type):
            yield from declared(field.type, panel or field.name.title())
        elif "setting" in field.metadata:
            yield field, field.metadata["setting"], panel


def names(group: Any, role: str | None = None) -> list[str]:
    return [
        field.name for field, about, _ in declared(group) if not role or about.side in (None, role)
    ]


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def with_flags(
    group: Any, only: Collection[str] = (), bobs: bool = False
) -> Callable[[Command], Command]:
    """Add flags to a command, which takes them as `**given`. With `bobs`, they begin with --bob."""

    def decorate(command: Command) -> Command:
        old = inspect.signature(command).parameters.values()
        parameters = [parameter for parameter in old if parameter.kind != parameter.VAR_KEYWORD]
        for field, about, panel in declared(group):
            if not only or field.name in only:
                parameters.append(_parameter(field, about, panel, bobs))
        vars(command)["__signature__"] = inspect.Signature(parameters)
        command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return command

    return decorate


def _parameter(
    field: Field[Any], about: Setting, panel: str | None, bobs: bool
) -> inspect.Parameter:
    name, text = (
        "bob_" * bobs + field.name,
        f"{flag(field.name)} for B, if it differs." if bobs else about.help,
    )
    if not bobs and field.default not in (MISSING, None, (), 0):
        text += f" Default: {about.shown or field.default}."
    kind: Any = list[str] | None if field.default == () else str | None
    default: Any = inspect.Parameter.empty if field.default is MISSING else None
    if about.metavar is None:
        kind, default, marker = bool, False, switch(flag(name), text, rich_help_panel=panel)
    else:
        marker = option(text, about.metavar, flag(name), rich_help_panel=panel, show_default=False)
    only_by_name = inspect.Parameter.KEYWORD_ONLY
    return inspect.Parameter(
        name, only_by_name, default=default, annotation=Annotated[kind, marker]
    )


def build(group: type[T], given: Given) -> T:
    """What was not given keeps its default."""
    values: dict[str, Any] = {}
    for field in fields(group):  # type: ignore[arg-type]
        value, about = given.get(field.name), field.metadata.get("setting")
        if isinstance(field.type, type) and is_dataclass(field.type):
            values[field.name] = build(field.type, given)
        elif about and value is not None:
            values[field.name] = _parsed(value, about, flag(field.name))
    return group(**values)


def _parsed(value: Any, about: Setting, option: str) -> Any:
    if isinstance(value, list):
        return tuple(_parsed(item, about, option) for item in value)
    return (
        about.parse(str(value), option)
        if about.parse
        else value
        if isinstance(value, bool)
        else str(value)
    )


def as_words(given: Given) -> list[str]:
    """For another command's line."""
    return [
        flag(name) + ("" if item is True else f"={item}")
        for name, value in given.items()
        for item in (value if isinstance(value, list) else [value])
        if item is not None and item is not False
    ]


def read_config(group: Any, context: typer.Context, path: Path) -> None:
    """The file's values become the defaults, so a flag overrides them."""
    try:
        table = tomllib.loads(path.read_text("utf-8-sig"))
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read the settings in {path}: {error}") from error
    every, known = (
        {field.name: field for field, _, _ in declared(group)},
        names(group, context.info_name),
    )
    context.default_map = {}
    spellings: dict[str, str] = {}  # a key may be written with hyphens or with underscores
    for key, value in table.items():
        name = key.replace("-", "_")
        if name not in known:
            close = difflib.get_close_matches(name, known, 1)
            hint = f"did you mean {close[0].replace('_', '-')!r}?" if close else "see --help"
            hint = "it belongs to the other side" if name in every else hint
            raise InputError(f"{path} has the unknown key {key!r}: {hint}")
        first = spellings.setdefault(name, key)
        if table[first] != value:
            raise InputError(f"{path} gives {first} and {key} different values: keep one of them")
        if every[name].default == ():
            value = [str(item) for item in (value if isinstance(value, list) else [value])]
        elif isinstance(value, list) and is_list(context.info_name, name):
            value = ",".join(map(str, value))
        elif isinstance(value, list | dict):
            raise InputError(f"{path}: {key} takes one value, written as its flag takes it")
        elif every[name].type in (Path, Path | None) and value != "-":
            value = str(path.parent / Path(str(value)).expanduser())
        else:
            value = str(value)
        context.default_map[name] = value
