"""Signs that a side's input holds a copy of the other side's record."""

import re
from collections.abc import Iterable

import numpy as np

from ...protocol.link.messages import PEER
from ...records.siblings import BIT_WORDS
from .entry import Entry

_NAMES = {
    "alice": re.compile(
        r"(?i)alice|(?<![a-z])(?:tx|sender|transmitter)(?![a-z])|(?<![^_.-])a(?![^_.-])"
    ),
    "bob": re.compile(r"(?i)bob|(?<![a-z])(?:rx|receiver)(?![a-z])|(?<![^_.-])b(?![^_.-])"),
}
_PUBLIC_NAMES = re.compile(r"(?i)bas[ei]s|intensit")
_ROWS = 1024  # of each file are compared
_FILES = 4096  # with so many before it
# The two sides of a run differ in 25% of their raw bits and a little more. Unrelated bits with
# this bias differ in 45%, which is ten standard deviations above the limit.
_MOST_UNLIKE, _MOST_BIAS = 0.3, 0.15


class Copies:
    def __init__(self, role: str) -> None:
        self._role = role
        self._rows = np.zeros((_ROWS // 64, _FILES), np.uint64)  # a column for each file
        self._names = [""] * _FILES
        self._count = 0
        self._found_twins = False

    def twin_of(self, entry: Entry) -> str | None:
        """The name of an earlier file with nearly the bits of this one, as the two sides have.

        An exact copy is no twin: the record of used bits skips it.
        """
        assert entry.spool
        if entry.length < _ROWS:
            return None
        start = min(_ROWS, entry.length - _ROWS)  # past a header that all files may share
        bits = entry.spool.read(start, start + _ROWS).bits
        if abs(bits.count() / _ROWS - 0.5) > _MOST_BIAS:
            return None
        rows = np.frombuffer(bits.to_wire(), np.uint64)
        differences = self._rows[:, : self._count] ^ rows[:, None]
        unlike = np.bitwise_count(differences).sum(axis=0, dtype=np.uint16)
        unlike = np.minimum(unlike, _ROWS - unlike)  # one side may be inverted
        near = np.flatnonzero((unlike > 0) & (unlike <= _MOST_UNLIKE * _ROWS))
        twins = [self._names[index] for index in near if self._names[index] != entry.path.name]
        self._rows[:, self._count % _FILES] = rows
        self._names[self._count % _FILES] = entry.path.name
        self._count += 1
        self._found_twins |= bool(twins)
        return twins[0] if twins else None

    def sign(self, entries: Iterable[Entry]) -> str | None:
        """What suggests that both sides have these very files, if anything does."""
        ours, theirs = self._role, PEER[self._role]
        for entry in entries:
            name = entry.path.name
            if not entry.has_bases and _PUBLIC_NAMES.search(name) and not BIT_WORDS.search(name):
                return f"{name!r} is named as bases or intensities, which are public and no key"
            if _NAMES[theirs].search(name) and not _NAMES[ours].search(name):
                return f"{ours.title()}'s input {name!r} is named as {theirs.title()}'s"
        if self._found_twins:
            return f"{ours.title()}'s folder has held both sides' files"
        return None
