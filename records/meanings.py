"""What a table's columns mean for secrecy. Such a column is used or refused, never passed over."""

import re
from enum import Enum

from .columns import BASES, bare, plain_name


class Meaning(Enum):
    """The value says what such a column holds."""

    BASIS = "bases"
    STATE = "states, each a bit with its basis"
    INTENSITY = "the intensities of a laser"
    ARRIVED = "which pulses were detected"
    SPOILT = "which rows were lost or made public"
    MATCH = "which rows have matching bases"


def _words(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"(?<![a-z])(?:{pattern})(?![a-z])")


# The first that fits holds: `basis_match` holds no bases, and `no_click` is not a click.
_BY_NAME = {
    Meaning.MATCH: _words(r"match(?:e[ds]|ing)?|same|agrees?|equal|keep|kept|^is sifted$"),
    Meaning.SPOILT: _words(
        r"lost|loss|missed|missing|erased|erasure|invalid|no click|not detected|undetected"
        r"|(?:double|multi) ?click|disclosed|revealed|announced|public|sampled|sacrificed"
        r"|discard(?:ed)?|dropped|(?:is|in|for) (?:test|sample|check)|^test(?:ed)?$"
    ),
    Meaning.INTENSITY: re.compile(
        r"decoy|intensit|vacuum|photon ?(?:number|count)|(?:mean|num|\bn) ?photon"
        r"|(?<![a-z])(?:mu|\u03bc|photons|pulse ?(?:type|class|kind)|is signal)(?![a-z])"
    ),
    Meaning.BASIS: re.compile(r"bas[ie]s|(?<![a-z])base(?![a-z])"),
    Meaning.ARRIVED: _words(
        r"clicks?|clicked|detect(?:ed|ions?)?|valid|arrived|received|fired|hit|coincidence|heralded"
    ),
}
_FLAGS = (Meaning.MATCH, Meaning.SPOILT, Meaning.ARRIVED)
_VALUE_NAME = _words(r"bits?|key|results?|outcomes?|values?|states?|measurements?")
_NUMBERING = _words(r"id|idx|index|n[or]|number|time|timestamp|tag|[pnu]?s|rate|db")
_INTENSITIES = {"signal", "decoy", "vacuum", "vac", "weak", "decoy1", "decoy2", "mu", "nu"}
_STATES = {*"hvdarlpm+-", "|0>", "|1>", "|+>", "|->", "|h>", "|v>", "|d>", "|a>"}
_SIDES = {
    "eve": _words(r"eve|eavesdropper"),
    "alice": _words(r"alice|tx|a|sen[td]|sender|transmitter"),
    "bob": _words(r"bob|rx|b|receiver|recv"),
}


def meaning_of(name: str, cells: list[str], binary: bool) -> Meaning | None:
    """By the column's name, or by its labels. `binary` says whether it holds 0 and 1."""
    name = _spaced(name)
    if side_of(name) == "eve":
        return None
    labels = {bare(cell) for cell in cells} - {""}
    # `detection_time` is a time, and `received_bit` a bit.
    no_flag = bool(_NUMBERING.search(name)) or not (binary or len(labels) <= 4)
    for meaning, pattern in _BY_NAME.items():
        passed_over = no_flag or (meaning is Meaning.ARRIVED and names_a_value(name))
        if pattern.search(name) and not (meaning in _FLAGS and passed_over):
            return meaning
    if labels and labels <= BASES.keys():
        return Meaning.BASIS
    if labels & _INTENSITIES:
        return Meaning.INTENSITY
    return Meaning.STATE if len(labels) > 2 and labels <= _STATES else None


def names_a_value(name: str) -> bool:
    return bool(_VALUE_NAME.search(_spaced(name)))


def side_of(name: str) -> str | None:
    return next((side for side, words in _SIDES.items() if words.search(_spaced(name))), None)


def _spaced(name: str) -> str:
    return plain_name(re.sub(r"(?<=[a-z])(?=[A-Z])|[-.]", " ", name))
