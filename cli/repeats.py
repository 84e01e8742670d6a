"""Options that take one value, and were given several or an empty one."""

import copy
from typing import Any

from typer.core import TyperCommand, TyperOption

from ..protocol.errors import InputError

# Their value is a list with commas between its items, so repeats add up.
_LISTS = ("lost", "bob_lost")
_LISTS_OF_COMPARE = ("method", "qber")


def is_list(command: str | None, name: str | None) -> bool:
    """Whether this option of the command takes items that are separated by commas."""
    return name in _LISTS or (command == "compare" and name in _LISTS_OF_COMPARE)


def settle_repeats(context: Any, words: list[str]) -> None:
    """Join the values of a list, and refuse different values for any other option."""
    for option, values in _values_given(context, words):
        flag = option.opts[0]
        clears_a_setting = option.name in (context.default_map or ())
        if "" in values and not (clears_a_setting or flag == "--name"):
            raise InputError(f"{flag} was given an empty value: give one, or leave it out")
        if is_list(context.info_name, option.name):
            context.params[option.name] = ",".join(values)
        elif len(values) > 1:
            shown = " and as ".join(map(repr, values))
            raise InputError(f"{flag} takes one value, but was given as {shown}: keep one of them")


def _values_given(context: Any, words: list[str]) -> list[tuple[TyperOption, list[str]]]:
    """Each option of one value that is among the words, with its distinct values in order.

    The parser keeps only the last, so it reads the words again as if each option took many.
    """
    parameters = [copy.copy(parameter) for parameter in context.command.params]
    single = [
        parameter
        for parameter in parameters
        if isinstance(parameter, TyperOption) and not (parameter.multiple or parameter.is_flag)
    ]
    for option in single:
        option.multiple = True
    parser = TyperCommand(None, params=parameters).make_parser(context)
    given, _, _ = parser.parse_args(list(words))
    return [
        (option, list(dict.fromkeys(given[option.name])))
        for option in single
        if option.name in given
    ]
