"""What a table's columns mean for secrecy. Such a column is used or refused, never passed over."""

import re
from enum import Enum

from . import labels
from .columns import plain_name


class Meaning(Enum):
    """The value says what such a column holds."""

    BASIS = "bases"
    STATE = "states, each a bit with its basis"
    INTENSITY = "the intensities of a laser"
    ARRIVED = "which pulses were detected"
    SPOILT = "which rows were lost or made public"
    DOUBLE = "which rows were double clicks"
    MATCH = "which rows are to be kept"
    NUMBER = "the numbers of the pulses"
    TIME = "time tags"


def _words(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"(?<![a-z])(?:{pattern})(?![a-z])")


# The first that fits holds: `basis_match` holds no bases, and `no_click` is not a click.
_FLAGS = {
    Meaning.DOUBLE: _words(r"(?:double|multi) ?clicks?|double"),
    Meaning.MATCH: _words(r"match(?:e[ds]|ing)?|same|agrees?|equal|keep|kept|^is sifted$|in key"),
    Meaning.SPOILT: _words(
        r"lost|loss|missed|missing|erased|erasure|invalid|no ?click|not detected|undetected"
        r"|disclosed|revealed|announced|public|published|leaked|sampled?|sacrificed|discard(?:ed)?"
        r"|dropped|test(?:ed)?|check(?:ed)?|qber|estimat(?:e|ion)"
    ),
    Meaning.ARRIVED: _words(
        r"clicks?|clicked|detect(?:ed|ions?)?|valid|arrived|received|fired|hit|coincidence|heralded"
    ),
}
LASER_WORDS = re.compile(
    r"decoy|intensit|photon ?(?:number|count)|(?:mean|num|\bn) ?photon|weak coherent|attenuated"
    r"|(?<![a-z])(?:mu|\u03bc|nbar|wcp|photons|pulse ?(?:type|class|kind)|is signal|is vacuum)"
    r"(?![a-z])"
)
_BASIS, _BASE = re.compile(r"bas[ie]s"), _words("base|setting")
_VALUE = _words(r"bits?|key|results?|outcomes?|values?|states?|symbols?")
_NUMBER = re.compile(
    r"(?:(?:alice|bob|tx|rx|a|b) )?(?:(?:pulse|qubit|photon|slot|gate|round|shot|clock|bin|frame)"
    r"(?: ?(?:id|idx|index|n[or]|num|number))?|index|idx|indices|pulses|position|seq)"
)
_TIME = _words(r"time|times|timestamps?|timetags?|tags?|t ?[pnu]s")
_INTENSITIES = {"decoy", "vacuum", "vac", "weak", "decoy1", "decoy2", "nu", "dec"}
PUBLIC_LABELS = {"revealed", "disclosed", "public", "test", "sample", "check", "lost", "discarded"}
_SIDES = {
    "eve": _words(r"eve|eavesdropper"),
    "alice": _words(r"alice|tx|a|sen[td]|sender|transmitter|prepared"),
    "bob": _words(r"bob|rx|b|receive[rd]|recv|measured"),
}


def meaning_of(name: str, cells: list[str]) -> Meaning | None:
    """By the column's name, and by the labels in its first cells."""
    name, found = spaced(name), labels.seen(cells)
    if side_of(name) == "eve":
        return None
    plain = found - labels.LOST_MARKS
    lettered = found - (labels.LOST_MARKS - {"x"})
    if (
        len(lettered) <= 2
        and lettered <= {*labels.BASES, *labels.OTHER_BASES}
        and lettered - {"h", "y"}
        and plain
    ):
        return Meaning.BASIS
    if LASER_WORDS.search(name) or found & _INTENSITIES or {"s", "d"} <= found <= {*"sdv"}:
        return Meaning.INTENSITY
    if all(labels.flag_of(label) is not None for label in plain):
        for meaning, pattern in _FLAGS.items():
            if pattern.search(name) and _is_flag(meaning, name):
                return meaning
    if _BASIS.search(name) or (_BASE.search(name) and plain <= {"0", "1"}):
        return Meaning.BASIS
    if labels.alphabet(found):
        return Meaning.STATE
    if found & PUBLIC_LABELS and len(found) <= 4 and not found & {"0", "1"}:
        return Meaning.SPOILT
    if _NUMBER.fullmatch(name) and _rises(cells):
        return Meaning.NUMBER
    return Meaning.TIME if _TIME.search(name) and len(found) > 2 else None


def _is_flag(meaning: Meaning, name: str) -> bool:
    if meaning is Meaning.SPOILT:
        return not _BASIS.search(name)  # `announced_basis` holds bases
    if meaning is Meaning.ARRIVED:
        return "valid" in name or not (names_a_value(name) or _BASIS.search(name))
    return True


def _rises(cells: list[str]) -> bool:
    numbers = [int(label) for label in map(labels.bare, cells) if label.isdecimal()]
    return len(numbers) == len(cells) and sorted(set(numbers)) == numbers


def speaks_of_laser(notes: list[str]) -> bool:
    """Single photons are photons too, so in free text that word tells nothing."""
    return any(LASER_WORDS.search(spaced(note).replace("photons", "")) for note in notes)


def names_a_value(name: str) -> bool:
    return bool(_VALUE.search(spaced(name)))


def names_bases(name: str) -> bool:
    return bool(_BASIS.search(spaced(name)))


def side_of(name: str) -> str | None:
    return next((side for side, words in _SIDES.items() if words.search(spaced(name))), None)


def spaced(name: str) -> str:
    return plain_name(re.sub(r"(?<=[a-z])(?=[A-Z])|[-./()\[\]]", " ", name))


def tells_of_loss(name: str) -> bool:
    return bool(re.search("los[st]|miss|eras|invalid|click|detected", spaced(name)))
