"""What was served and what was refused, since the daemon started."""

from collections import Counter
from dataclasses import dataclass, field
from enum import StrEnum, auto
from typing import NamedTuple


class Cause(StrEnum):
    CONNECTION = auto()
    TLS = auto()
    UNKNOWN_CALLER = auto()
    EXPIRED_CERTIFICATE = auto()
    TRUST_CHANGED = auto()
    BAD_REQUEST = auto()
    UNKNOWN_PEER = auto()
    SHORT_KEY = auto()
    UNKNOWN_KEY = auto()
    WRONG_CALLER = auto()
    NO_KEY = auto()
    CLIENT_LEFT = auto()
    STORE = auto()
    INTERNAL = auto()


class Served(NamedTuple):
    interface: str
    sae: str  # always a --sae, so that a client cannot add to the labels
    action: str


@dataclass
class Counts:
    keys: Counter[Served] = field(default_factory=Counter)
    bits: Counter[Served] = field(default_factory=Counter)
    refusals: Counter[Cause] = field(default_factory=Counter)
