"""The record of used input, which knows the bits under any name, form, cut or offset.

A mark is a fingerprint, with the extent of a block around its place. It belongs to a trial: one
attempt on that block. While the trial is open the block may be tried again, at a price. Once the
trial is gone, its rows are spent for good.
"""

import json
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..kernels import Bits
from ..protocol import spans
from ..protocol.check.randomness import is_even
from ..protocol.check.repeats import evened
from ..protocol.detections import Detections
from ..protocol.errors import NoKey
from ..protocol.spans import END, Span, Spans
from ..protocol.terms import Draw
from ..theory.length import COUNT_BITS
from . import beginnings, fingerprints
from .beginnings import Relative
from .database import Database
from .fingerprints import Role

# A watched folder never ends, so it gets few marks; a file that people cut by hand gets many.
_MARKS_PER_BLOCK, _MARKS_PER_WATCHED_BLOCK = 256, 16
MAX_ATTEMPTS = 16
_NO_SAMPLE = b"", Draw(b"", 0)

ALREADY_USED = (
    "these sifted bits were already used or made public, and a second run would disclose more "
    "about them than it charges for. Give fresh input; the key made before is in the store unless "
    "it was handed out"
)
_BASES_USED = (
    "the bases of this input were already used: as bases, so that Eve knew them beforehand, or as "
    "the bits of a key, which must stay secret. Check --column and --basis-column, and that each "
    "run draws its bases afresh"
)


class Excerpt(NamedTuple):
    """Rows of a file, which is known by the fingerprints of the heads of its bits and its bases."""

    head: int | None
    bases_head: int | None
    span: Span
    offset: int  # of these rows in the block


class _Known(NamedTuple):
    head: int
    span: Span
    offset: int


class _Mark(NamedTuple):
    fingerprint: int
    start: int
    size: int


class _View(NamedTuple):
    """One way in which a user may hold a block's rows."""

    role: Role
    length: int
    landmarks: dict[int, int]
    excerpts: list[_Known]  # of the files that hold them
    refusal: str


def any_marks(db: Database) -> bool:
    return bool(db.one("SELECT 1 FROM marks LIMIT 1"))


def used_near(db: Database, places: dict[int, int]) -> Spans:
    """The rows that can give no key, as far as the fingerprints at these positions reveal them."""
    spent = [span for span, _, still_open in _hits(db, places, Role.KEY) if not still_open]
    return spans.merged([*spent, *(span for span, _, _ in _hits(db, places, Role.PUBLIC))])


def used_by(db: Database, relative: Relative) -> Span:
    """The rows of a selection among which those of its relative that were used can lie."""
    stop = max((span.stop for span in used_near(db, {relative.head: 0})), default=0)
    return Span(0, stop * relative.stretch)


class BlockUsage:
    """The usage of one block. Its methods block on the disk, so they run in a worker thread."""

    def __init__(
        self,
        db: Database,
        rows: Detections,
        excerpts: Iterable[Excerpt] = (),
        relatives: Iterable[Relative] = (),
        watched: bool = False,
    ) -> None:
        self._db, self._watched, self._excerpts = db, watched, list(excerpts)
        self._relatives = [relative.head for relative in relatives]
        self._views: list[_View] = []
        self._ours: set[int] = set()  # open trials, which another block may yet close
        self._probed: set[int] = set()  # and those that this block has closed itself
        self._charged: set[int] = set()
        # Only where an input begins can it be compared with selections from it.
        self._begins = not watched and all(e.span.start == 0 for e in self._excerpts[:1])
        self._beginnings = [rows.bits[: beginnings.LONG_BITS]] if self._begins else []
        self._add(rows.bits, Role.KEY, [(e.head, e.span, e.offset) for e in self._excerpts])
        if rows.bases is not None and is_even(rows.bases):
            heads = [(e.bases_head, e.span, e.offset) for e in self._excerpts]
            self._add(rows.bases, Role.PUBLIC, heads, _BASES_USED)
        elif rows.bases is not None:
            self._add(evened(rows.bases), Role.UNEVEN_BASES, refusal=_BASES_USED)

    def spend_first_rows(self, count: int) -> None:
        parts = []
        for view in self._views:
            if view.role != Role.UNEVEN_BASES:
                places = {f: at for f, at in view.landmarks.items() if at < count}
                excerpts = [
                    _Known(head, Span(start, min(stop, start + count - offset)), offset)
                    for head, (start, stop), offset in view.excerpts
                    if offset < count
                ]
                parts.append(view._replace(length=count, landmarks=places, excerpts=excerpts))
        with self._db.writing():
            self._open_trials()
            self._spend_at_once(parts)

    def spend_sifted(self, bits: Bits) -> None:
        self._relate(bits)
        self._add(bits, Role.KEY)
        with self._db.writing():
            self._open_trials()
            self._spend_at_once([self._views.pop()])

    def note_bases(self) -> None:
        with self._db.writing():
            self._open_trials()
            self._begin_trial(*_NO_SAMPLE, [view for view in self._views if view.role != Role.KEY])

    def include(self, bits: Bits, public: bool = False) -> None:
        if len(self._beginnings) == 1:  # the sifted bits, which come first
            self._relate(bits)
            self._beginnings.append(bits[: beginnings.LONG_BITS])
        self._add(bits, Role.PUBLIC if public else Role.KEY)

    def note_sample(self, identity: bytes, draw: Draw) -> tuple[Draw, int]:
        db, earlier, owed_bits = self._db, None, 0
        with db.writing():
            self._charged = self._open_trials()
            for trial in self._charged:
                sql = "SELECT identity, seed, sample_bits, attempts FROM trials WHERE id = ?"
                known, seed, sample_bits, attempts = db.rows(sql, trial)[0]
                if attempts >= MAX_ATTEMPTS:
                    raise NoKey(f"these bits were sampled {attempts} times: give fresh input")
                # Each attempt disclosed Alice's count of ones and Bob's count of errors.
                owed_bits += 2 * COUNT_BITS * attempts
                if known == identity:
                    earlier, draw = trial, Draw(seed, sample_bits)
                else:
                    owed_bits += sample_bits
            unmarked = [view for view in self._views if view.refusal != _BASES_USED]
            trial = self._begin_trial(identity, draw, unmarked, earlier)
            db.rows("UPDATE trials SET attempts = attempts + 1 WHERE id = ?", trial)
            for bits in self._beginnings:
                beginnings.note(db, bits)
        return draw, owed_bits

    def spend(self) -> None:
        with self._db.writing():
            # Blocks in flight together may hold the same bits; at most one gets past here.
            if self._open_trials() - self._charged:
                raise NoKey(ALREADY_USED)
            for trial in self._ours:
                self._close(trial)
            if not self._watched:
                heads = {head for view in self._views for head, _, _ in view.excerpts}
                beginnings.shorten(self._db, [*heads, *self._relatives])

    def _add(
        self,
        bits: Bits,
        role: Role,
        excerpts: Iterable[tuple[int | None, Span, int]] = (),
        refusal: str = ALREADY_USED,
    ) -> None:
        every = [*excerpts, (fingerprints.head_of(bits), Span(0, len(bits)), 0)]
        known = [_Known(head, span, offset) for head, span, offset in every if head is not None]
        self._views.append(_View(role, len(bits), fingerprints.landmarks(bits), known, refusal))

    def _relate(self, sifted: Bits) -> None:
        if not self._begins:
            return
        own = fingerprints.head_of(self._beginnings[0])
        for relative in beginnings.relatives(self._db, sifted, but=[own]):
            if used_by(self._db, relative).size:
                raise NoKey(ALREADY_USED)
            self._relatives.append(relative.head)

    def _open_trials(self) -> set[int]:
        """Those of other attempts that share rows with this block. Raises NoKey if any is spent."""
        related = _hits(self._db, dict.fromkeys(self._relatives, 0), Role.KEY)
        trials = {trial for _, trial, still_open in related if still_open}
        for view in self._views:
            for role in (view.role,) if view.role == Role.UNEVEN_BASES else (Role.KEY, Role.PUBLIC):
                hits = _hits(self._db, view.landmarks, role)
                for head, span, _ in view.excerpts:
                    hits += _hits(self._db, {head: 0}, role, span)
                for _, trial, still_open in hits:
                    # What was public is never key, and what was key is never made public.
                    if trial not in self._probed and not (still_open and role == view.role):
                        raise NoKey(view.refusal)
                    trials.add(trial)
        return trials - self._ours - self._probed

    def _begin_trial(
        self, identity: bytes, draw: Draw, views: list[_View], earlier: int | None = None
    ) -> int:
        db, trial = self._db, earlier
        if trial is None:
            db.rows("INSERT INTO trials VALUES (NULL, ?, ?, ?, 0)", identity, *draw)
            trial = int(db.one("SELECT last_insert_rowid()"))
        self._ours.add(trial)
        # Views that begin alike share a mark, and it must cover the longest.
        db.many(
            """INSERT INTO marks VALUES (?, ?, ?, ?) ON CONFLICT (fingerprint, start, trial)
            DO UPDATE SET size = max(size, excluded.size)""",
            [
                (mark.fingerprint ^ view.role.value, mark.start, trial, mark.size)
                for view in views
                for mark in self._marks(view)
            ],
        )
        return trial

    def _spend_at_once(self, views: list[_View]) -> None:
        trial = self._begin_trial(*_NO_SAMPLE, views)
        self._close(trial)
        self._probed.add(trial)

    def _close(self, trial: int) -> None:
        self._db.rows("DELETE FROM trials WHERE id = ?", trial)

    def _marks(self, view: _View) -> list[_Mark]:
        found = list(view.landmarks.items())
        few = min(_MARKS_PER_WATCHED_BLOCK, 2 + (view.length >> 16))
        count = min(len(found), few if self._watched else _MARKS_PER_BLOCK)
        chosen = (found[i] for i in np.linspace(0, len(found) - 1, count).astype(int))
        marks = [_Mark(fingerprint, -at, view.length) for fingerprint, at in chosen]
        return marks + [_Mark(head, span.start, span.size) for head, span, _ in view.excerpts]


def _hits(
    db: Database, places: dict[int, int], role: Role, within: Span | None = None
) -> list[tuple[Span, int, bool]]:
    """The marks on these places: each one's extent, its trial, and whether that is still open."""
    if not places:
        return []
    low, high = within or (-END, END)
    salt = role.value
    places = {fingerprint ^ salt: at for fingerprint, at in places.items()}
    rows = db.rows(
        """SELECT fingerprint, start, size, trial, trial IN (SELECT id FROM trials)
        FROM json_each(?) CROSS JOIN marks ON fingerprint = value
        WHERE start < ? AND start + size > ?""",
        *(json.dumps(list(places)), high, low),
    )
    return [
        (Span(places[fingerprint] + start, places[fingerprint] + start + size), trial, still_open)
        for fingerprint, start, size, trial, still_open in rows
    ]
