"""The record of used input, which knows the bits under any name, form, cut or offset.

A mark is a fingerprint, with the extent of a block around its place. It belongs to a trial: one
attempt on that block. While the trial is open the block may be tried again, at a price. Once the
trial is gone, its rows are spent for good.
"""

import bisect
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
_SURELY_MARKED_BITS = 1 << 17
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


def used_around(db: Database, places: dict[int, int], known: Iterable[Span] = ()) -> Spans:
    """The rows that can give no key, given all landmarks and the rows `known` by the file's head.

    A short block may have had no landmark, so beside one that is known to be spent, only the next
    landmark without a mark shows that the rows are fresh again.
    """
    used = used_near(db, places)
    fresh = [0, *sorted(_outside(places, used).values()), END]
    hits = _hits(db, _outside(places, known), Role.KEY)
    short = [span for span, _, _ in hits if span.size < _SURELY_MARKED_BITS]
    nearest = (
        bisect.bisect(fresh, max(0, span.start)) for span in short if spans.common(used, [span])
    )
    return spans.merged([*used, *((fresh[index - 1], fresh[index]) for index in nearest)])


def _outside(places: dict[int, int], rows: Iterable[Span]) -> dict[int, int]:
    edges = [edge for span in spans.merged(rows) for edge in span]
    return {found: at for found, at in places.items() if bisect.bisect(edges, at) % 2 == 0}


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
        beginning: Bits | None = None,
    ) -> None:
        """`beginning` is that of the block's file, unless the input is a watched folder."""
        self._db, self._excerpts, self._beginning = db, list(excerpts), beginning
        self._relatives = [relative.head for relative in relatives]
        self._file_head = None if beginning is None else fingerprints.head_of(beginning)
        self._begins_file = any(e.span.start == 0 for e in self._excerpts[:1])
        self._views: list[_View] = []
        self._ours: set[int] = set()  # open trials, which another block may yet close
        self._probed: set[int] = set()  # and those that this block has closed itself
        self._charged: set[int] = set()
        self._arrived: Bits | None = None
        self._selections: list[_View] = []
        self.spent_rows: list[Span] = []
        self.earlier_attempts = 0  # at any of these rows, that got as far as the sample
        self._at_landmarks = [
            excerpt
            for excerpt in self._excerpts
            if excerpt.span.start and fingerprints.may_be_landmark(rows.bits, excerpt.offset)
        ]
        self._add(rows.bits, Role.KEY, [(e.head, e.span, e.offset) for e in self._excerpts])
        if rows.bases is not None and is_even(rows.bases):
            heads = [(e.bases_head, e.span, e.offset) for e in self._excerpts]
            self._add(rows.bases, Role.PUBLIC, heads, _BASES_USED)
        elif rows.bases is not None:
            self._add(evened(rows.bases), Role.UNEVEN_BASES, refusal=_BASES_USED)

    def narrow(self, mask: Bits, bits: Bits) -> None:
        self._arrived = mask
        self._add(bits, Role.KEY)  # the user may hold these rows as a file too
        self._selections.append(self._views.pop())

    def note_first_rows(self, start: int, stop: int) -> None:
        if self._arrived is not None:
            first, last = self._arrived.nth_ones(np.array([start, stop - 1])).tolist()
            start, stop = first * bool(start), last + 1
        self._first_rows, parts = Span(start, stop), []
        for view in self._views:
            if view.role != Role.UNEVEN_BASES:
                places = {f: at - start for f, at in view.landmarks.items() if start <= at < stop}
                excerpts = [
                    _Known(
                        head,
                        Span(span.start + part.start - offset, span.start + part.stop - offset),
                        0,
                    )
                    for head, span, offset in view.excerpts
                    for part in spans.common([Span(offset, offset + span.size)], [self._first_rows])
                ]
                parts.append(
                    view._replace(length=stop - start, landmarks=places, excerpts=excerpts)
                )
        with self._db.writing():
            self._open_trials()
            self._begin_trial(*_NO_SAMPLE, parts)

    def spend_first_rows(self, sifted: Bits, each_basis: Iterable[Bits]) -> None:
        whole = len(self._views)
        for bits in (sifted, *each_basis):
            self._add(bits, Role.KEY)
        self._check_sifted(sifted)
        with self._db.writing():
            self._begin_trial(*_NO_SAMPLE, self._views[whole:])
            self._probed, self._ours = self._probed | self._ours, set()
            for trial in self._probed:
                self._close(trial)
        del self._views[whole:]
        self.spent_rows.append(self._first_rows)

    def note_bases(self) -> None:
        with self._db.writing():
            self._open_trials()
            self._begin_trial(*_NO_SAMPLE, self._views)

    def include(self, sifted: Bits, each_basis: Iterable[Bits], test_basis: int | None) -> None:
        self._add(sifted, Role.KEY)
        for basis, bits in enumerate(each_basis):
            self._add(bits, Role.PUBLIC if basis == test_basis else Role.KEY)
        self._check_sifted(sifted)

    def note_screen(self, bits: int) -> None:
        with self._db.writing():
            self._open_trials()
            self._begin_trial(b"", Draw(b"", bits), self._views[:1])

    def note_sample(self, identity: bytes, draw: Draw) -> tuple[Draw, int]:
        db, earlier = self._db, None
        self._views += self._selections
        with db.writing():
            owed_bits = fingerprints.LANDMARK_PARITIES * self._resumptions()
            self._charged = self._open_trials()
            for trial in self._charged:
                sql = "SELECT identity, seed, sample_bits, attempts FROM trials WHERE id = ?"
                known, seed, sample_bits, attempts = db.rows(sql, trial)[0]
                if attempts >= MAX_ATTEMPTS:
                    raise NoKey(f"these bits were sampled {attempts} times: give fresh input")
                # Each attempt disclosed Alice's count of ones and Bob's count of errors.
                owed_bits += 2 * COUNT_BITS * attempts
                self.earlier_attempts += attempts
                if known == identity:
                    earlier, draw = trial, Draw(seed, sample_bits)
                else:
                    owed_bits += sample_bits
            unmarked = [view for view in self._views if view.refusal != _BASES_USED]
            trial = self._begin_trial(identity, draw, unmarked, earlier)
            db.rows("UPDATE trials SET attempts = attempts + 1 WHERE id = ?", trial)
        return draw, owed_bits

    def spend(self) -> None:
        with self._db.writing():
            # Blocks in flight together may hold the same bits; at most one gets past here.
            if self._open_trials() - self._charged:
                raise NoKey(ALREADY_USED)
            for trial in self._ours:
                self._close(trial)
            if self._file_head is not None:
                beginnings.shorten(self._db, [self._file_head, *self._relatives])
            for view in self._views[:2]:
                for head, span, _ in view.excerpts:
                    if span.start:
                        _join_marks(self._db, head ^ view.role.value)
        self.spent_rows = [Span(0, END)]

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

    def _resumptions(self) -> int:
        """How many pieces begin at a landmark because `used_around` ended the used rows there.

        Where a piece begins is public. One that follows a block of its own file is there by chance.
        """
        count = 0
        for head, _, span, _ in self._at_landmarks:
            row_before = Span(span.start - 1, span.start)
            if head is None or not _hits(self._db, {head: 0}, Role.KEY, row_before):
                count += 1
        return count

    def _check_sifted(self, sifted: Bits) -> None:
        """If a file's first rows were used in sifted form, so were the others: they are marked."""
        db, head = self._db, self._file_head
        if head is None or not self._begins_file:
            self._open_trials()
            return
        relatives = beginnings.relatives(db, sifted, head)
        self._relatives += [relative.head for relative in relatives]
        try:
            if any(used_by(db, relative).size for relative in relatives):
                raise NoKey(ALREADY_USED)
            self._open_trials()
        except NoKey:
            every_row = _View(Role.KEY, 0, {}, [_Known(head, Span(0, END - 1), 0)], ALREADY_USED)
            with db.writing():
                self._close(self._begin_trial(*_NO_SAMPLE, [every_row]))
            raise
        with db.writing():
            beginnings.note(db, sifted, head)

    def _open_trials(self) -> set[int]:
        """Those of other attempts that share rows with this block. Raises NoKey if any is spent."""
        related = _hits(self._db, dict.fromkeys(self._relatives, 0), Role.KEY)
        by_bits, by_bases = {trial for _, trial, still_open in related if still_open}, set[int]()
        for view in self._views:
            for role in (view.role,) if view.role == Role.UNEVEN_BASES else (Role.KEY, Role.PUBLIC):
                hits = _hits(self._db, view.landmarks, role)
                for head, span, _ in view.excerpts:
                    hits += _hits(self._db, {head: 0}, role, span)
                for _, trial, still_open in hits:
                    # What was public is never key, and what was key is never made public.
                    if trial not in self._probed and not (still_open and role == view.role):
                        raise NoKey(view.refusal)
                    (by_bases if view.refusal == _BASES_USED else by_bits).add(trial)
        if by_bases - by_bits - self._probed:  # they were announced for other bits
            raise NoKey(_BASES_USED)
        return by_bits - self._ours - self._probed

    def _begin_trial(
        self, identity: bytes, draw: Draw, views: list[_View], earlier: int | None = None
    ) -> int:
        db, trial = self._db, earlier
        if trial is None:
            db.rows("INSERT INTO trials VALUES (NULL, ?, ?, ?, 0)", identity, *draw)
            trial = int(db.one("SELECT last_insert_rowid()"))
        self._ours.add(trial)
        if self._beginning is not None and self._file_head is not None:
            beginnings.note(db, self._beginning, self._file_head)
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

    def _close(self, trial: int) -> None:
        self._db.rows("DELETE FROM trials WHERE id = ?", trial)

    def _marks(self, view: _View) -> list[_Mark]:
        found = list(view.landmarks.items())
        few = min(_MARKS_PER_WATCHED_BLOCK, 2 + (view.length >> 16))
        count = min(len(found), few if self._beginning is None else _MARKS_PER_BLOCK)
        chosen = (found[i] for i in np.linspace(0, len(found) - 1, count).astype(int))
        marks = [_Mark(fingerprint, -at, view.length) for fingerprint, at in chosen]
        return marks + [_Mark(head, span.start, span.size) for head, span, _ in view.excerpts]


def _join_marks(db: Database, fingerprint: int) -> None:
    """A file that never ends keeps one mark at its head for all that is spent of it."""
    # A block in flight knows its own probe by its trial, so recent marks are left as they are.
    old = """FROM marks WHERE fingerprint = ? AND trial NOT IN (SELECT id FROM trials)
        AND trial < (SELECT seq - 256 FROM sqlite_sequence WHERE name = 'trials')"""
    found = db.rows(f"SELECT start, start + size {old}", fingerprint)
    if len(found) > 64 and len(joined := spans.merged(found)) < len(found):
        db.rows(f"DELETE {old}", fingerprint)
        db.many(
            "INSERT INTO marks VALUES (?, ?, 0, ?)",
            [(fingerprint, s.start, s.size) for s in joined],
        )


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
