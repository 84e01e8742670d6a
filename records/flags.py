"""What a flag or a label does to its row."""

from collections.abc import Callable, Iterable
from enum import IntEnum

from ..protocol.left_out import Reason
from . import labels
from .columns import Column
from .meanings import (
    INVALID_LABELS,
    PUBLIC_LABELS,
    Meaning,
    counts_clicks,
    names_a_value,
    names_bases,
    reason_of,
)

RENAME = "If the column means something else, rename it"


class Effect(IntEnum):
    """The first three leave the row out, and are tested in this order."""

    NONE = 0
    LOST = 1
    INVALID = 2
    PUBLIC = 3
    DOUBLE = labels.DOUBLE  # the row stays, with a random bit
    DOUBTED = 6  # the row stays, and its bit counts as public


REASONS = {Effect.LOST: Reason.LOST, Effect.INVALID: Reason.INVALID, Effect.PUBLIC: Reason.PUBLIC}
_EFFECTS = {reason: effect for effect, reason in REASONS.items()}
_OF_LABELS = {
    **dict.fromkeys(labels.LOST_WORDS, Effect.LOST),
    **dict.fromkeys(INVALID_LABELS, Effect.INVALID),
    **dict.fromkeys(PUBLIC_LABELS, Effect.PUBLIC),
    **dict.fromkeys(labels.DOUBLE_WORDS, Effect.DOUBLE),
}


def label_effects(left_out: Iterable[str] = ()) -> dict[str, Effect]:
    """What labels do in any column. `left_out` has those that the user named."""
    return dict.fromkeys(left_out, Effect.INVALID) | _OF_LABELS


def flag_column(
    number: int, name: str, cells: list[str], meaning: Meaning, has_bases: bool
) -> Column | None:
    """The column that gives each row's Effect, or None if its name does not settle that."""
    if meaning is Meaning.MATCH:
        return _match(number, name, has_bases)
    if meaning is Meaning.DOUBLE:
        return _flag(number, {0: Effect.NONE, 1: Effect.DOUBLE})
    effect = _EFFECTS[reason_of(name)]
    if meaning is Meaning.ARRIVED and counts_clicks(name):
        by_clicks = {0: effect, 1: Effect.NONE} | dict.fromkeys(range(2, 9), Effect.DOUBLE)
        return _flag(number, by_clicks, labels.clicks_of, "a number of clicks")
    if meaning is Meaning.ARRIVED:
        return _flag(number, {0: effect, 1: Effect.NONE})
    if effect is Effect.PUBLIC and _holds_results(name, cells):
        return Column(number, _public_unless_blank, "0, 1 or empty", RENAME)
    return _flag(number, {0: Effect.NONE, 1: effect})


def doubt_column(number: int) -> Column:
    """The column of a flag that keeps rows. The others stay too, and count as public."""
    return Column(number, _doubted_unless_set, "0 or 1", RENAME)


def _flag(
    number: int,
    effects: dict[int, Effect],
    value_of: Callable[[str], int | None] = labels.click_of,
    expected: str = "0 or 1",
    remedy: str = RENAME,
) -> Column:
    def parse(cell: str) -> int | None:
        value = value_of(cell)
        return None if value is None else effects.get(value)

    return Column(number, parse, expected, remedy)


def _match(number: int, name: str, has_bases: bool) -> Column | None:
    """Such a flag may have been set by comparing the bits, and to obey it would then hide Eve."""
    if has_bases and names_a_value(name) and not _is_in_key(name):
        return None  # whether the bits agree, which shows that they were compared
    if has_bases:
        return doubt_column(number)
    if names_bases(name):
        return _flag(number, {0: Effect.LOST, 1: Effect.NONE}, labels.flag_of)
    remedy = f"Give the bases, and never leave rows out because their bits differ. {RENAME}"
    return _flag(number, {1: Effect.NONE}, labels.flag_of, "1", remedy)


def _is_in_key(name: str) -> bool:
    return any(word in name.lower() for word in ("keep", "kept", "in key", "in_key"))


def _doubted_unless_set(cell: str) -> int:
    return Effect.NONE if labels.flag_of(cell) else Effect.DOUBTED


def _holds_results(name: str, cells: list[str]) -> bool:
    """Whether the public rows have their bit or its comparison here, and the others nothing."""
    flags = [labels.flag_of(cell) for cell in cells]
    if None not in flags:
        return False
    return names_a_value(name) or 0 < 3 * flags.count(0) < flags.count(1)


def _public_unless_blank(cell: str) -> int | None:
    if labels.bare(cell) in labels.LOST_MARKS:
        return Effect.NONE
    return None if labels.flag_of(cell) is None else Effect.PUBLIC
