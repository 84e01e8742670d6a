"""Options that would have no effect without another, or beside another, and are refused."""

from typing import Any, NamedTuple

from ..protocol.errors import InputError

_FILE = "a key file"  # stands for a command's first argument, where that may be left out


class _Needs(NamedTuple):
    options: tuple[str, ...]
    one_of: tuple[str, ...]


class _NotWith(NamedTuple):
    options: tuple[str, ...]
    other: str


_RULES: dict[str, list[_Needs | _NotWith]] = {
    "alice": [_Needs(("--min-key-bits",), one_of=("--serve",))],
    "bob": [_Needs(("--min-key-bits",), one_of=("--serve",))],
    "demo": [
        _NotWith(("--bits", "--qber"), other=_FILE),
        _Needs(("--out-format",), one_of=("--out",)),
    ],
    "simulate": [
        _Needs(("--drift-seconds",), one_of=("--drift",)),
        _NotWith(("--misalignment",), other="--qber"),
    ],
    "keys get": [_NotWith(("--number", "--size"), other="--key-id")],
    "plan": [
        _NotWith(("--method", "--epsilon", "--key-basis", "--basis-share"), other="--counts"),
        _Needs(("--schedule", "--eve", "--residual", "--bits", "--secret-bits"), ("--qber",)),
        _Needs(("--dark", "--misalignment", "--pulses", "--detections"), one_of=("--loss",)),
        _NotWith(("--detections",), other="--pulses"),
        _Needs(("--bases",), one_of=("--bits", "--secret-bits")),
        _Needs(("--epsilon", "--basis-share"), ("--bits", "--secret-bits", "--plot", "--loss")),
    ],
}


def check_combination(context: Any) -> None:
    """Refuse the first option that the command would pass over."""
    given = _given(context)
    command = context.command_path.removeprefix("winnow ")
    for rule in _RULES.get(command, []):
        option = next((option for option in rule.options if option in given), None)
        if option is None:
            continue
        if isinstance(rule, _NotWith) and rule.other in given:
            raise InputError(f"{option} has no effect with {rule.other}: leave one of them out")
        if isinstance(rule, _Needs) and given.isdisjoint(rule.one_of):
            needed = " or ".join(rule.one_of)
            raise InputError(f"{option} has no effect without {needed}: add that, or leave it out")


def _given(context: Any) -> set[str]:
    """The options that are on the command line or in the settings file."""
    return {
        _FILE if parameter.name == "a_file" else parameter.opts[0]
        for parameter in context.command.params
        if context.get_parameter_source(parameter.name).name != "DEFAULT"
    }
