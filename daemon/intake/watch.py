"""Feeding the intake: from one file or stream, or from a watched folder."""

import asyncio
import math
import os
import time
from collections import deque
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from ...protocol.errors import InputError, NoKey, WinnowError
from ...records import EmptyInput
from ...store import Database
from ...store.database import DiskError
from ..log import log
from ..tasks import in_background
from .entry import Entry
from .folder import Folder, Signature, shared_name, signature_of
from .intake import Intake
from .tail import Halted
from .writers import is_being_written

_EMPTY_EPOCH_BYTES = 16  # such a file is routine, and no cause for a warning
_FRESH_SECONDS = 0.5  # a single file that was changed so lately is first watched for growth
_PATIENCE_SECONDS = 10.0  # with a file that has grown, and has no writer now
_LIVE_BYTES = 12 << 20  # of a followed input's unused rows, past which its writer must wait
_MOST_FOLLOWED = 16
_BATCH_SECONDS = 0.1
_AHEAD_FILES, _AHEAD_SECONDS = 1 << 14, 30.0  # so many are read ahead, unless they wait this long


async def feed(intake: Intake, db: Database) -> None:
    """Returns once a single input has been read, and never while a folder is watched."""
    if intake.watching:
        return await _Watcher(intake, db).run()
    path = intake.settings.input
    entry = Entry(b"", path, None, None)
    try:
        intake.live = intake.live or await _is_live(
            path, intake.settings.once, intake.settings.settle
        )
        if intake.live:
            await _follow(intake, entry, math.inf if intake.settings.follow else _PATIENCE_SECONDS)
        else:
            entry.signature = signature_of(path) if str(path) != "-" and path.is_file() else None
            await in_background(intake.read_file, entry)
            intake.add(entry)
    except InputError as error:
        intake.error = error
    intake.live = False
    intake.on_change()


async def _is_live(path: Path, once: bool, settle: float) -> bool:
    first = signature_of(path)
    if once or (str(path) != "-" and (first is None or path.is_dir())):
        return False
    if first is None or str(path) == "-" or not path.is_file() or is_being_written(path):
        return True
    fresh = min(settle, _FRESH_SECONDS)
    await asyncio.sleep(min(fresh, fresh + first.modified / 1e9 - time.time()))
    return signature_of(path) != first


async def _follow(intake: Intake, entry: Entry, patience: float) -> None:
    loop, reader = asyncio.get_running_loop(), intake.reader
    latest: deque[Entry] = deque(maxlen=1)

    def grew(news: Entry) -> None:
        latest.append(news)

    def hold() -> None:
        assert entry.spool
        while (
            intake.holds_back
            and entry.spool.held_bytes > _LIVE_BYTES
            and not reader.halt.wait(0.02)
        ):
            intake.is_full = not entry.claimed
        intake.is_full = False

    reading = loop.create_task(in_background(intake.follow_file, entry, patience, grew, hold))
    try:
        # An input that ends at once is announced whole, and so is cut into equal blocks.
        await asyncio.wait([reading], timeout=_FRESH_SECONDS)
        while latest or not reading.done():
            if latest:
                news = latest.pop()
                if not news.extent.growing and str(entry.path) != "-" and entry.path.is_file():
                    entry.signature = signature_of(entry.path)
                intake.update(entry, news)
            await asyncio.wait([reading], timeout=0.05)
        reading.result()
    finally:
        reading.cancel()


def _rests(entry: Entry) -> bool:
    assert entry.signature
    return abs(time.time() - entry.signature.modified / 1e9) > _PATIENCE_SECONDS


class _Outcome(NamedTuple):
    """What came of trying to read a file."""

    entry: Entry
    has_writer: bool = False
    error: WinnowError | None = None
    twin: str | None = None  # the name of an earlier file with nearly the same bits


class _Watcher:
    def __init__(self, intake: Intake, db: Database) -> None:
        self._intake, settings = intake, intake.settings
        self._folder = Folder(settings.input, db, settings.settle, settings.retry)
        self._unread: dict[str, Signature] = {}
        self._entries: dict[str, Entry] = {}
        self._followed: dict[str, asyncio.Task[None]] = {}
        self._waiting: set[str] = set()  # still being written, while no more can be followed
        self._recent: deque[Entry] = deque()

    async def run(self) -> None:
        log.info("watching %s", self._folder.path)
        faults, look_at = self._intake.faults, 0.0
        try:
            while True:
                try:
                    if (began := time.monotonic()) >= look_at:
                        await self._look()
                        # A crowded folder is listed less often.
                        look_at = began + max(
                            0.1, (20 if self._unread else 10) * (time.monotonic() - began)
                        )
                    if not await self._read_some():
                        await asyncio.sleep(0.02)
                    faults.of_folder = None
                except (InputError, DiskError) as error:
                    if faults.of_folder != str(error):
                        log.warning("%s; waiting", error)
                    faults.of_folder = str(error)
                    await asyncio.sleep(1)
        finally:
            for task in self._followed.values():
                task.cancel()

    async def _look(self) -> None:
        listing = await asyncio.to_thread(self._folder.look)
        for name in listing.gone:
            self._unread.pop(name, None)
            if name not in self._followed:
                self._forget(name)
        for name in self._intake.faults.of_files.keys() - listing.present:
            del self._intake.faults.of_files[name]
        self._waiting = {name for name in self._waiting if name in listing.present}
        for name in listing.growing:
            if not self._begin_following(name, self._intake.settings.settle):
                self._let_wait(name)
        for name, signature in listing.ready:
            known = self._entries.get(name)
            if name not in self._followed and not (known and known.signature == signature):
                self._unread[name] = signature
        self._count_unread()

    def _let_wait(self, name: str) -> None:
        """Put off a file that cannot be followed yet. The folder will list it again."""
        if not self._waiting:
            log.warning(
                "at most %d files are followed while they are written, so %r and any others wait "
                "until they are closed or at rest",
                _MOST_FOLLOWED,
                name,
            )
        self._waiting.add(name)
        self._folder.forget(name)

    def _count_unread(self) -> None:
        self._intake.unread_files = len(self._unread) + sum(
            name not in self._unread for name in self._waiting
        )

    async def _read_some(self) -> bool:
        intake, recent = self._intake, self._recent
        while recent and (
            recent[0].finished or time.monotonic() - recent[0].seen_at > _AHEAD_SECONDS
        ):
            if (old := recent.popleft()).finished and self._entries.get(old.path.name) is old:
                del self._entries[old.path.name]
        if not self._unread or len(recent) >= _AHEAD_FILES:
            return False
        batch = [
            self._entry(name, self._unread[name])
            for name, _ in zip(self._unread, range(256), strict=False)
        ]
        for entry, has_writer, error, twin in await asyncio.to_thread(self._read_batch, batch):
            name = entry.path.name
            del self._unread[name]
            if has_writer:
                if not self._begin_following(name, _PATIENCE_SECONDS):
                    self._let_wait(name)
                continue
            self._waiting.discard(name)
            if error:
                self._refuse(entry, error)
            elif twin:
                self._refuse_twins(entry, twin)
            elif signature_of(entry.path) == entry.signature:
                self._forget(name)
                entry.name = os.fsencode(name) if entry.name in intake.entries else entry.name
                self._entries[name] = entry
                recent.append(entry)
                intake.add(entry)
        self._count_unread()
        intake.on_change()
        return True

    def _read_batch(self, batch: list[Entry]) -> list[_Outcome]:
        """Read the files. One with a writer is left, unless it rests and cannot be followed."""
        outcomes: list[_Outcome] = []
        deadline, room = time.monotonic() + _BATCH_SECONDS, _MOST_FOLLOWED - len(self._followed)
        for entry in batch:
            try:
                if (room > 0 or not _rests(entry)) and is_being_written(entry.path):
                    room -= 1
                    outcomes.append(_Outcome(entry, has_writer=True))
                else:
                    self._intake.read_file(entry)
                    outcomes.append(_Outcome(entry, twin=self._intake.copies.twin_of(entry)))
            except (InputError, NoKey) as error:
                outcomes.append(_Outcome(entry, error=error))
            if time.monotonic() > deadline:
                break
        return outcomes

    def _entry(self, name: str, signature: Signature | None) -> Entry:
        return Entry(shared_name(name), self._folder.path / name, signature, None)

    def _begin_following(self, name: str, patience: float) -> bool:
        """Returns whether the file is followed, which it is not if too many others are."""
        if name in self._followed:
            return True
        if len(self._followed) >= _MOST_FOLLOWED:
            return False
        self._forget(name)
        self._waiting.discard(name)
        self._unread.pop(name, None)
        entry = self._entries[name] = self._entry(name, None)
        if entry.name in self._intake.entries:
            entry.name = os.fsencode(name)

        async def follow() -> None:
            try:
                with suppress(Halted):
                    await _follow(self._intake, entry, patience)
            except (InputError, NoKey, DiskError) as error:
                self._refuse(entry, error)
                await asyncio.sleep(_PATIENCE_SECONDS)
            finally:
                del self._followed[name]
                self._folder.forget(name)

        self._followed[name] = asyncio.create_task(follow())
        return True

    def _refuse(self, entry: Entry, error: Exception) -> None:
        name, faults = entry.path.name, self._intake.faults
        self._forget(name)
        faults.of_files.pop(name, None)
        size = entry.signature.size if entry.signature else 0
        if not (isinstance(error, EmptyInput) and size <= _EMPTY_EPOCH_BYTES):
            self._intake.unreadable_files += 1
            cause = faults.of_files[name] = str(error).rstrip(".")
            log.warning("%s. It is tried again if it changes", cause, extra={"event": "unreadable"})

    def _refuse_twins(self, entry: Entry, twin: str) -> None:
        error = NoKey(
            f"{twin!r} and {entry.path.name!r} have nearly the same bits, so this folder holds "
            "both sides' records, or one run twice. Give each side a folder with only its own "
            "files, and restart"
        )
        if (earlier := self._entries.get(twin)) and not earlier.finished:
            self._refuse(earlier, error)
        self._refuse(entry, error)

    def _forget(self, name: str) -> None:
        if entry := self._entries.pop(name, None):
            self._intake.forget(entry)
