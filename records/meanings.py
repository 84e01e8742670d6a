"""What a table's columns mean for secrecy. Such a column is used or refused, never passed over."""

import re
from enum import Enum

from ..protocol.left_out import Reason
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


_PUBLIC = (
    r"disclosed|revealed|announced|public|published|leaked|sampled?|sacrificed|test(?:ed)?"
    r"|check(?:ed)?|compared"
)
_PUBLIC_WORDS = _words(rf"{_PUBLIC}|qber|estimat(?:e|ion)")
_ESTIMATION = _words("pe")  # parameter estimation
_INVALID_WORDS = _words(r"(?:in)?valid|discard(?:ed)?|dropped")
# The first that fits holds: `basis_match` holds no bases, and `no_click` is not a click.
_FLAGS = {
    Meaning.DOUBLE: _words(
        r"(?:double|dbl|multi|multiple|both) ?(?:clicks?|clicked|hits?|fired|detect(?:ion|or)s?)"
        r"|doubles?|dbl|^(?:is )?(?:multi|both)$"
    ),
    Meaning.MATCH: _words(r"match(?:e[ds]|ing)?|same|agrees?|equal|keep|kept|^is sifted$|in key"),
    Meaning.SPOILT: _words(
        r"lost|loss|missed|missing|erased|erasure|invalid|no ?click|not detected|undetected"
        rf"|discard(?:ed)?|dropped|{_PUBLIC}|qber|estimat(?:e|ion)"
    ),
    Meaning.ARRIVED: _words(
        r"clicks?|clicked|detect(?:ed|ions?)?|valid|arrived|received|fired|hit|coincidence|heralded"
        r"|registered"
    ),
}
LASER_WORDS = re.compile(
    r"decoy|intensit|photon ?(?:number|count)|(?:mean|num|\bn) ?photon|weak coherent|attenuated"
    r"|(?<![a-z])(?:mu|\u03bc|nbar|wcp|photons|pulse ?(?:type|class|kind)|is signal|is vacuum)"
    r"(?![a-z])"
)
_PHOTON_NUMBER = _words(r"mu|\u03bc|nbar|mean photons?")
_BASIS, _BASE = re.compile(r"bas[ie]s"), _words("base|setting")
_VALUE = _words(r"bits?|key|results?|outcomes?|values?|states?|symbols?")
# Any words may come first, such as the path of an array within its file.
_PULSE = re.compile(
    r"(?:(?!.*time).* |.*time ?(?=slot|bin(?!s)))?"
    r"(?:pulse|qubit|photon|slot|gate|round|shot|clock|cycle|bin|frame|trigger|sync|trial)s?"
    r"(?: ?(?:ids?|idx|index|indices|n[or]|num|numbers?|count|counter|#))?(?: (?:alice|bob|a|b))?"
)
_INDEX = re.compile(
    r"(?:(?:.* )?(?:alice|bob|tx|rx|a|b|bit|symbol) )?"
    r"(?:index|idx|indices|position|seq(?:uence)?(?: ?(?:id|n[or]|num|number))?)"
)
_CLICK_COUNT = re.compile(
    r"(?:clicks|detections|(?:click|detection) count|multiplicity"
    r"|\b(?:n|num) ?(?:click|hits|fired))$"
)
_TIME = _words(r"time|times|timestamps?|timetags?|tags?|t ?[pnu]s")
_COUNTER = r"(?:detectors?|det|channels?|chan|ch|spd|apd|spad|snspd|clicks?|counts?)"
DETECTOR = re.compile(
    rf"(?:(?:.* )?(?:alice|bob|rx) )?(?:(?:.* )?{_COUNTER} ?|d ?)?(\S{{1,3}})(?: {_COUNTER})?"
)
_MEASUREMENT = _words(r"temp(?:erature)?|humidity|pressure|qber|visibility|altitude|elevation")
_STRETCH = _words(
    r"run|file(?:name)?|block|batch|frame|segment|chunk|packet|epoch|session|series|experiment"
    r"|acquisition|day|date|hour|minute|second|time(?:stamp)?|site|location|operator|weather|loss"
    r"|data ?set|iter(?:ation)?|rep(?:etition)?|round|trial|pass|sweep|scan|burst|seed|rate|singles"
    r"|distance|length|km"
)
_CHOICE = _words(
    r"level|amplitude|power|attenuation|mode|type|kind|class|flag|status|use|role|purpose|angle"
    r"|phase|stage|hwp|qwp|wave ?plate|att|voa"
)
INTENSITY_LABELS = {"decoy", "vacuum", "vac", "weak", "decoy1", "decoy2", "nu", "dec"}
PUBLIC_LABELS = {"revealed", "disclosed", "public", "test", "sample", "check", "compared"}
PUBLIC_LABELS |= {"tested", "sampled", "checked", "announced", "sacrificed"}
INVALID_LABELS = {"discarded"}
FLAG_LABELS = PUBLIC_LABELS | INVALID_LABELS | labels.LOST_WORDS | labels.DOUBLE_WORDS
# Sifting deals with the rows whose bases differ, so these all leave a row as it is.
KEY_LABELS = {"key", "ok", "good", "valid", "keep", "kept", "click", "detected", "single", "sifted"}
KEY_LABELS |= {"match", "matched", "mismatch", "mismatched", "basis mismatch", "basis_mismatch"}
_EVES_DOINGS = re.compile(r"^(?:eve|eavesdropper)$|intercept|attack|present|active|meas|bas[ie]s")
_SIDES = {
    "eve": _words(r"eve|eavesdropper|intercepted"),
    "alice": _words(r"alice|tx|a|sen[td]|sender|transmitter|prep(?:ared)?"),
    "bob": _words(r"bob|rx|b|receive[rd]|recv|meas(?:ured)?"),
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
    if LASER_WORDS.search(name) or found & INTENSITY_LABELS or {"s", "d"} <= found <= {*"sdv"}:
        return Meaning.INTENSITY
    if all(labels.flag_of(label) is not None for label in plain):
        for meaning, pattern in _FLAGS.items():
            if pattern.search(name) and _is_flag(meaning, name):
                return meaning
    if counts_clicks(name) and all(labels.clicks_of(label) is not None for label in plain):
        return Meaning.ARRIVED
    if _BASIS.search(name) or (_BASE.search(name) and plain <= {"0", "1"}):
        return Meaning.BASIS
    if labels.alphabet(found):
        return Meaning.STATE
    if found & FLAG_LABELS and len(found) <= 4 and not _has_bits(found):
        return Meaning.SPOILT if plain or not names_a_value(name) else None
    if (names_pulses(name) or _INDEX.fullmatch(name)) and _rises(cells):
        return Meaning.NUMBER
    return Meaning.TIME if _TIME.search(name) and len(found) > 2 else None


def _is_flag(meaning: Meaning, name: str) -> bool:
    if meaning is Meaning.SPOILT:
        return not _BASIS.search(name)  # `announced_basis` holds bases
    if meaning is Meaning.ARRIVED and names_single_clicks(name):
        return False
    if meaning is Meaning.ARRIVED:
        return "valid" in name or not (names_a_value(name) or _BASIS.search(name))
    return True


def _has_bits(found: set[str]) -> bool:
    return any(labels.bit_of(label) is not None for label in found)


def _rises(cells: list[str]) -> bool:
    numbers = [int(label) for label in map(labels.bare, cells) if label.isdecimal()]
    return len(numbers) == len(cells) and sorted(set(numbers)) == numbers


def speaks_of_laser(notes: list[str]) -> bool:
    """Single photons are photons too, so in free text that word tells nothing."""
    return any(LASER_WORDS.search(spaced(note).replace("photons", "")) for note in notes)


def counts_photons(name: str, found: set[str]) -> bool:
    """Whether a column has each pulse's own photons, as a simulator knows them, and no mean."""
    is_count = "photon" in spaced(name) and not _PHOTON_NUMBER.search(spaced(name))
    return is_count and all(label.isdecimal() for label in found)


def intensity_labels(name: str, found: set[str]) -> frozenset[str | float]:
    """A column's labels. They are floats if, by its name, they are mean photon numbers."""
    found = found - labels.LOST_MARKS
    keys = frozenset(map(labels.intensity_key, found))
    are_means = any(isinstance(key, float) and key % 1 for key in keys)
    if are_means and _PHOTON_NUMBER.search(spaced(name)):
        return keys
    return frozenset(map(str, keys))


def names_a_value(name: str) -> bool:
    return bool(_VALUE.search(spaced(name)))


def names_a_detector(name: str) -> bool:
    """Whether the name is a detector's, such as D0, and more than a letter or a number."""
    match = DETECTOR.fullmatch(spaced(name))
    return match is not None and match[1] != spaced(name)


def names_a_measurement(name: str) -> bool:
    """Whether the name is of something that is measured on the link, and never chosen."""
    return bool(_MEASUREMENT.search(spaced(name)))


def names_a_choice(name: str) -> bool:
    """Whether the name is of something that may be set for each pulse, such as its `type`."""
    return bool(_CHOICE.search(spaced(name)))


def names_eves_doings(name: str) -> bool:
    """Whether the name is of what a simulated eavesdropper did, which shows in the errors."""
    is_known = _EVES_DOINGS.search(spaced(name)) or names_a_value(name)
    return side_of(name) == "eve" and bool(is_known) and not names_public_rows(name)


def names_single_clicks(name: str) -> bool:
    """Whether the name is of a flag that does not tell no click from two."""
    return bool(re.search(r"\bsingle\b(?! photon)", spaced(name)))


def names_public_rows(name: str) -> bool:
    return bool(_words(_PUBLIC).search(spaced(name)))


def names_a_time(name: str) -> bool:
    return bool(_TIME.search(spaced(name)))


def names_a_stretch(name: str) -> bool:
    """Whether the name is of something that holds for a part of the run, such as its number."""
    return bool(_STRETCH.search(spaced(name)))


def names_pulses(name: str) -> bool:
    return bool(_PULSE.fullmatch(spaced(name)))


def counts_clicks(name: str) -> bool:
    """By its last words: `click` may name a detector, and `clicks/basis` is in a group."""
    return bool(_CLICK_COUNT.search(spaced(name)))


def names_bases(name: str) -> bool:
    return bool(_BASIS.search(spaced(name)))


def side_of(name: str) -> str | None:
    return next((side for side, words in _SIDES.items() if words.search(spaced(name))), None)


def spaced(name: str) -> str:
    name = plain_name(re.sub(r"(?<=[a-z])(?=[A-Z])|-(?!$)|[./()\[\]]", " ", name))
    return re.sub(r"\b(alice|bob|[tr]x|a|b)(?=(?:bits?|bas[ie]s|key|states?)\b)", r"\1 ", name)


def reason_of(name: str) -> Reason:
    """Why a flag of this name leaves rows out."""
    if _PUBLIC_WORDS.search(spaced(name)):
        return Reason.PUBLIC
    return Reason.INVALID if _INVALID_WORDS.search(spaced(name)) else Reason.LOST


def lists_public_rows(name: str, cells: list[str]) -> bool:
    """Whether an array is named for public rows, and holds their places, bits or flags."""
    is_whole = all(
        found.isdecimal() or labels.flag_of(found) is not None for found in labels.seen(cells)
    )
    return bool(_PUBLIC_WORDS.search(spaced(name)) or _ESTIMATION.search(spaced(name))) and is_whole
