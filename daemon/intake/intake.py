"""The files that one side has, how much of each is used, and when each is done."""

import asyncio
import itertools
import os
import threading
import time
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from ...kernels import Bits
from ...protocol import spans
from ...protocol.detections import Detections
from ...protocol.errors import InputError, NoKey
from ...protocol.link.messages import Piece
from ...protocol.spans import Span, Spans
from ...records import EmptyInput
from ...store import Database, beginnings, fingerprints, issued, spent
from ...store.beginnings import Relative
from ...store.database import DiskError
from ...store.spent import BlockUsage, Excerpt
from ..log import log
from ..settings import InputSettings
from ..tasks import in_background
from . import spool
from .folder import Folder, Signature, note_done, shared_name, signature_of
from .spool import Loaded

_EMPTY_EPOCH_BYTES = 16  # such a file is routine, and no cause for a warning
_SPOOLS_KEPT = 6
_SURVEY_BITS = 1 << 23
_FILES_COMPARED = 16  # with earlier inputs, as selections: it is too slow for all of a folder


class Head(NamedTuple):
    """The fingerprints with which a file begins, and where its rows lie in the input."""

    of_bits: int | None
    of_bases: int | None
    span: Span


@dataclass(eq=False)
class Entry:
    name: bytes  # as the peer knows it; empty for a single file
    path: Path
    signature: Signature | None
    length: int
    has_bases: bool
    heads: list[Head]  # of the file, and of each file of a folder that is read as one
    relatives: list[Relative]
    beginning: Bits | None  # kept only of a single input
    used: Spans  # spent before, or given to a block by this process
    seen_at: float = field(default_factory=time.monotonic)
    blocks_in_flight: int = 0
    finished: bool = False  # no further block will take from it
    keep: bool = False  # some of it gave no key, so it is not to be removed

    @property
    def head(self) -> int | None:
        return self.heads[0].of_bits


class Block(NamedTuple):
    rows: Detections
    usage: BlockUsage


Claim = list[tuple[Entry, Span]]


class Intake:
    def __init__(self, settings: InputSettings, db: Database) -> None:
        self.settings, self._db = settings, db
        self.on_change: Callable[[], None] = lambda: None
        self.watching = settings.input.is_dir() and not settings.once
        self.entries: dict[bytes, Entry] = {}
        self.news: dict[bytes, Entry] = {}  # those that the present connection has not seen
        self.error: InputError | None = None  # why a single file cannot be read
        self._by_file: dict[str, Entry | Signature] = {}  # a signature alone if unreadable or done
        self._spools: OrderedDict[Entry, Loaded] = OrderedDict()
        self._spools_lock, self._halt = threading.Lock(), threading.Event()
        self._form: str | None = None
        self._surveyed = self.unreadable_files = 0

    async def run(self) -> None:
        """Returns once a single file is read, and never while a folder is watched."""
        await (self._watch() if self.watching else self._read_one())

    def halt(self) -> None:
        self._halt.set()

    def claim(self, pieces: tuple[Piece, ...]) -> Claim:
        """Set the pieces aside for one block."""
        claim = []
        for name, start, stop in pieces:
            entry = self.entries.get(name)
            if entry is None or stop > entry.length:
                raise NoKey(f"the file {os.fsdecode(name)!r} changed or went away before its turn")
            claim.append((entry, Span(start, stop)))
        used = {entry: entry.used for entry, _ in claim}
        for entry, span in claim:
            if spans.common(used[entry], [span]):
                raise NoKey(spent.ALREADY_USED)
            used[entry] = spans.merged([*used[entry], span])
        for entry, _ in claim:
            entry.used = used[entry]
            entry.blocks_in_flight += 1
        return claim

    def read(self, claim: Claim) -> Block:
        """In a worker thread."""
        try:
            rows = Detections.join([self._spool_of(entry).read(*span) for entry, span in claim])
        except InputError as error:
            raise NoKey(str(error)) from error
        excerpts, offset = [], 0
        for entry, span in claim:
            for of_bits, of_bases, (first, last) in entry.heads:
                start, stop = max(span.start, first), min(span.stop, last)
                if start < stop:
                    within = Span(start - first, stop - first)
                    excerpts.append(Excerpt(of_bits, of_bases, within, offset + start - span.start))
            offset += span.size
        relatives = {relative for entry, _ in claim for relative in entry.relatives}
        return Block(rows, BlockUsage(self._db, rows, excerpts, relatives, claim[0][0].beginning))

    def release(self, claim: Claim, gave_key: bool) -> None:
        for entry, _ in claim:
            entry.blocks_in_flight -= 1
            entry.keep |= not gave_key

    async def retire(self, entries: list[Entry]) -> None:
        """Be done with those that have nothing more to give."""
        done = {}
        for entry in entries:
            if not entry.finished or entry.blocks_in_flight:
                continue
            if self.entries.get(entry.name) is not entry or entry.signature is None:
                continue
            if not self._remove(entry) and self.watching:
                done[entry.path.name] = entry.signature
            if self.watching:
                del self.entries[entry.name]
                self.news.pop(entry.name, None)
                # Until a listing shows that it is done, it must not look new.
                self._by_file[entry.path.name] = entry.signature
                with self._spools_lock:
                    self._spools.pop(entry, None)
        if done:
            await self._db.run(note_done, done)

    def _remove(self, entry: Entry) -> bool:
        if (
            not self.settings.remove_input
            or entry.keep
            or signature_of(entry.path) != entry.signature
        ):
            return False
        try:
            entry.path.unlink()
        except OSError as error:
            log.warning("cannot remove %s (%s)", entry.path, error.strerror)
            return False
        return True

    async def _read_one(self) -> None:
        path = self.settings.input
        signature = signature_of(path) if str(path) != "-" and path.is_file() else None
        try:
            self._add(await in_background(self._survey, b"", path, signature))
        except InputError as error:
            self.error = error
            self.on_change()

    async def _watch(self) -> None:
        folder = Folder(self.settings.input, self._db, self.settings.settle, self.settings.retry)
        log.info("watching %s", folder.path)
        trouble = None
        while True:
            began = time.monotonic()
            try:
                listing = await asyncio.to_thread(folder.look)
                pause = 20 * (time.monotonic() - began)  # a crowded folder is listed less often
                for file_name in self._by_file.keys() - listing.present:
                    self._forget(file_name)
                for file_name, signature in listing.ready.items():
                    await self._consider(file_name, signature)
                trouble = None
            except (InputError, DiskError) as error:
                if trouble != str(error):
                    log.warning("%s; waiting", trouble := str(error))
                pause = 1.0
            await asyncio.sleep(min(max(0.1, pause), 5.0))

    async def _consider(self, file_name: str, signature: Signature) -> None:
        known = self._by_file.get(file_name)
        if signature == (known.signature if isinstance(known, Entry) else known):
            return
        self._forget(file_name)
        name, path = shared_name(file_name), self.settings.input / file_name
        if name in self.entries:
            name = os.fsencode(file_name)
        try:
            entry = await asyncio.to_thread(self._survey, name, path, signature)
        except InputError as error:
            self._by_file[file_name] = signature
            if not (isinstance(error, EmptyInput) and signature.size <= _EMPTY_EPOCH_BYTES):
                self.unreadable_files += 1
                cause = str(error).rstrip(".")
                log.warning(
                    "%s. It is tried again if it changes", cause, extra={"event": "unreadable"}
                )
            return
        if signature_of(path) == signature and name not in self.entries:
            self._by_file[file_name] = entry
            self._add(entry)

    def _add(self, entry: Entry) -> None:
        self.entries[entry.name] = self.news[entry.name] = entry
        self.on_change()

    def _forget(self, file_name: str) -> None:
        entry = self._by_file.pop(file_name, None)
        if isinstance(entry, Entry):
            del self.entries[entry.name]
            self.news.pop(entry.name, None)

    def _survey(self, name: bytes, path: Path, signature: Signature | None) -> Entry:
        """Read a file, and find which of its bits are spent."""
        loaded = spool.load(path, self.settings, self._db, self._halt)
        length = loaded.bits.length
        if loaded.form != self._form:
            self._form = loaded.form
            log.info(
                f"read {length:,} bits from %s as %s",
                path,
                loaded.form,
                extra={"event": "read", "bits": length},
            )
        parts = itertools.pairwise([*loaded.starts, length]) if loaded.starts[1:] else ()
        heads = [_head(loaded, Span(*part)) for part in [(0, length), *parts]]
        relatives, first = [], loaded.bits.read(0, beginnings.LONG_BITS)
        if (surveyed := self._surveyed) < _FILES_COMPARED:
            self._surveyed = surveyed + 1
            relatives = beginnings.relatives(self._db, first, heads[0].of_bits)
        used = [*self._used(path, loaded, heads), *(spent.used_by(self._db, r) for r in relatives)]
        entry = Entry(
            *(name, path, signature, length, loaded.bases is not None, heads, relatives),
            None if self.watching else first,
            spans.common(used, [Span(0, length)]),
        )
        self._keep_spool(entry, loaded)
        return entry

    def _used(self, path: Path, loaded: Loaded, heads: list[Head]) -> list[Span]:
        db, used = self._db, list[Span]()
        any_issued = issued.any_noted(db)
        if not (any_issued or spent.any_marks(db)):
            return used
        for head, _, span in heads:
            used += spent.used_near(db, {} if head is None else {head: span.start})
        for start in range(0, loaded.bits.length, _SURVEY_BITS):
            bits = loaded.bits.read(start, start + _SURVEY_BITS + fingerprints.REACH_BITS)
            places = fingerprints.landmarks(bits)
            used += spent.used_near(db, {found: start + at for found, at in places.items()})
            if any_issued and issued.among(db, bits):
                raise InputError(
                    f"{path} holds secret key that was handed out by this side or added to its "
                    "pool, and a run would disclose part of it. Give the sifted bits instead"
                )
        return used

    def _keep_spool(self, entry: Entry, loaded: Loaded) -> None:
        with self._spools_lock:
            self._spools[entry] = loaded
            self._spools.move_to_end(entry)
            if len(self._spools) > _SPOOLS_KEPT:
                # Those in use stay; of a backlog, which is read oldest first, the newest goes.
                idle = [other for other in self._spools if not other.blocks_in_flight]
                del self._spools[idle[-1] if idle else next(iter(self._spools))]

    def _spool_of(self, entry: Entry) -> Loaded:
        if loaded := self._spools.get(entry):
            return loaded
        loaded = spool.load(entry.path, self.settings, self._db, self._halt)
        if signature_of(entry.path) != entry.signature or loaded.bits.length != entry.length:
            raise InputError(f"{entry.path} changed before its turn")
        self._keep_spool(entry, loaded)
        return loaded


def _head(loaded: Loaded, span: Span) -> Head:
    rows = loaded.read(span.start, min(span.stop, span.start + fingerprints.HEAD_BITS))
    of_bases = None if rows.bases is None else fingerprints.head_of(rows.bases)
    return Head(fingerprints.head_of(rows.bits), of_bases, span)
