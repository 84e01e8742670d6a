"""Options that have no effect without another, or beside another.

The command is refused if its result would then differ from what was asked. Otherwise it says so
and goes on, since a command that an earlier release ran rightly must keep working.
"""

import sys
from typing import Any, NamedTuple

from ..protocol.errors import InputError

_FILE = "a key file"  # stands for a command's first argument, where that may be left out


class _Needs(NamedTuple):
    options: tuple[str, ...]
    one_of: tuple[str, ...]


class _NotWith(NamedTuple):
    options: tuple[str, ...]
    other: str
    contradict: bool = False


_RULES: dict[str, list[_Needs | _NotWith]] = {
    "demo": [
        _NotWith(("--bits", "--qber"), other=_FILE),
        _Needs(("--out-format",), one_of=("--out",)),
    ],
    "simulate": [
        _Needs(("--drift-seconds",), one_of=("--drift",)),
        _NotWith(("--misalignment",), other="--qber", contradict=True),
    ],
    "keys get": [_NotWith(("--number", "--size"), other="--key-id")],
    "plan": [
        _NotWith(("--epsilon", "--key-basis"), other="--counts", contradict=True),
        _NotWith(("--method", "--basis-share"), other="--counts"),
        _Needs(("--schedule", "--eve", "--residual", "--bits", "--secret-bits"), ("--qber",)),
        _Needs(("--dark", "--misalignment", "--pulses", "--detections"), one_of=("--loss",)),
        _NotWith(("--detections",), other="--pulses", contradict=True),
        _Needs(("--bases",), one_of=("--bits", "--secret-bits")),
        _Needs(("--epsilon", "--basis-share"), ("--bits", "--secret-bits", "--plot", "--loss")),
    ],
}


def check_combination(context: Any) -> None:
    """Name each option that the command would pass over."""
    given = _given(context)
    command = context.command_path.removeprefix("winnow ")
    for rule in _RULES.get(command, []):
        for option in sorted(given.intersection(rule.options)):
            if isinstance(rule, _NotWith) and rule.other in given:
                text = f"{option} has no effect with {rule.other}: leave one of them out"
                if rule.contradict:
                    raise InputError(text)
                note_no_effect(text)
            if isinstance(rule, _Needs) and given.isdisjoint(rule.one_of):
                needed = " or ".join(rule.one_of)
                note_no_effect(
                    f"{option} has no effect without {needed}: add that, or leave it out"
                )


def note_no_effect(text: str) -> None:
    print(f"winnow: {text}", file=sys.stderr)


def _given(context: Any) -> set[str]:
    """The options that are on the command line or in the settings file."""
    return {
        _FILE if parameter.name == "a_file" else parameter.opts[0]
        for parameter in context.command.params
        if context.get_parameter_source(parameter.name).name != "DEFAULT"
    }
