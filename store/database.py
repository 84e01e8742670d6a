"""Opening, locking and writing the database, and its failures in the user's terms."""

import asyncio
import os
import shutil
import sqlite3
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Any, Concatenate, ParamSpec, TypeVar

from ..protocol.errors import StateError
from . import locks, schema, wal
from .erasure import Erasure
from .files import create_private, make_private
from .fingerprints import digest_number

FILE_NAME = "state.db"
_BUSY_MS = 60_000
_INCREMENTAL = 2  # as a value of auto_vacuum
# Without fullfsync, a power cut on macOS could undo a commit, and so bring back a used pad.
_SETTINGS = "synchronous = FULL", "fullfsync = ON", "secure_delete = ON", "temp_store = MEMORY"
P = ParamSpec("P")
T = TypeVar("T")


class DiskError(StateError):
    """A write failed. Nothing is damaged, and it may work later."""


class InUse(StateError):
    """Another process holds the lock."""


def create(folder: Path, role: str) -> None:
    """An empty database. Only `init` comes here: a missing one is never replaced."""
    make_private(folder)
    create_private(folder / FILE_NAME).close()
    with closing(sqlite3.connect(folder / FILE_NAME, isolation_level=None)) as connection:
        connection.executescript(
            f"""PRAGMA fullfsync = ON;
            PRAGMA page_size = 4096; PRAGMA auto_vacuum = {_INCREMENTAL}; PRAGMA journal_mode = WAL;
            BEGIN; {schema.TABLES} PRAGMA application_id = {schema.APPLICATION_ID};
            PRAGMA user_version = {schema.VERSION}; COMMIT;"""
        )
        connection.execute("INSERT INTO meta VALUES ('role', ?)", (role,))


class Database:
    """Safe to share between threads. A write is on the disk when its `with` block ends.

    One that is `read_only` changes nothing in the folder, and leaves an older format as it is.
    With a `role`, the other side's folder is refused, and left as it is too.
    """

    def __init__(self, folder: Path, read_only: bool = False, role: str | None = None) -> None:
        self.folder, self.path = folder, folder / FILE_NAME
        self._real_path = Path(os.path.realpath(self.path))
        self.log_path = Path(f"{self._real_path}-wal")
        self._lock = threading.RLock()
        self._thread = ThreadPoolExecutor(1, "store")
        self._erasure = Erasure(self)
        self._durable = True
        self._is_sole_writer = self._has_written = False
        self.shortages = 0  # how often this process has been asked for more key than it had
        with self._explained():
            self._connection = self._connect()
        try:
            self._prepare(read_only, role)
        except BaseException:
            self.close()
            raise

    def _connect(self, mode: str = "rw") -> sqlite3.Connection:
        if not self.path.is_file():
            raise StateError(
                f"{self.folder} holds no state: make a pair with `winnow init A_STATE B_STATE`"
            )
        address, seconds = f"{self._real_path.as_uri()}?mode={mode}", _BUSY_MS / 1000
        return sqlite3.connect(
            address, timeout=seconds, uri=True, isolation_level=None, check_same_thread=False
        )

    def _prepare(self, read_only: bool, role: str | None) -> None:
        if self.one("PRAGMA application_id") != schema.APPLICATION_ID:
            raise self.damaged("it is not one of ours")
        if not 1 <= (version := self.format) <= schema.VERSION:
            raise StateError(f"{self.path} has format {version}: upgrade winnow-qkd to open it")
        for setting in _SETTINGS:
            self.rows(f"PRAGMA {setting}")
        self.role: str = self.get("role")
        if role and self.role and self.role != role:  # with none, `check` finds the damage
            raise StateError(f"{self.folder} is the state of {self.role}: use the other one")
        if read_only:
            self.rows("PRAGMA query_only = ON")
        elif version < schema.VERSION:
            self._migrate()

    @property
    def format(self) -> int:
        return int(self.one("PRAGMA user_version"))

    def _migrate(self) -> None:
        """In one transaction, so that a crash leaves the old format whole."""
        self.check()
        self._connection.create_function("digest_number", 1, digest_number)
        try:
            with self.locked("daemon", patience_seconds=2), self.writing():
                for version in range(self.format, schema.VERSION):
                    for statement in schema.MIGRATIONS[version]:
                        self.rows(statement)
                    self.rows(f"PRAGMA user_version = {version + 1}")
        except InUse:
            if self.format < schema.VERSION:
                raise InUse(
                    f"an older daemon is using {self.folder}: stop it, so that the folder can be "
                    "brought to this version's format"
                ) from None
        self.scrub(shrink=True)

    def close(self) -> None:
        """The last connection to close checkpoints the log and deletes it, so overwrite it."""
        self._thread.shutdown()
        with self._lock:
            if self._has_written:
                self._has_written = False
                self.note_erasure()  # key that is still stored has copies in the log too
                with suppress(StateError), self.sole_writer():
                    if self.scrub():
                        self._connection.close()
                        return
            self._close_and_keep_log()

    def _close_and_keep_log(self) -> None:
        """Close with no checkpoint: a read-only connection, which can make none, closes last."""
        with ExitStack() as stack:
            with suppress(StateError, sqlite3.Error, OSError):
                if wal.size_bytes(self.log_path):
                    last = stack.enter_context(closing(self._connect("ro")))
                    last.execute("PRAGMA user_version").fetchall()
            self._connection.close()

    async def run(
        self, job: Callable[Concatenate["Database", P], T], *args: P.args, **kwargs: P.kwargs
    ) -> T:
        return await asyncio.wrap_future(self.submit(job, self, *args, **kwargs))

    def submit(self, job: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> Future[T]:
        """Off the event loop, and in order: a job ends before the next, even if no one waits."""
        return self._thread.submit(job, *args, **kwargs)

    @contextmanager
    def writing(self, durable: bool = True) -> Iterator[None]:
        """A transaction. One inside another is part of it.

        One that is not `durable` survives a crash of ours, but a power cut only after the next.
        """
        with self._lock:
            if self._is_sole_writer and self._connection.in_transaction:
                yield
                return
            with self.sole_writer():
                if durable != self._durable and not self._connection.in_transaction:
                    self.rows(f"PRAGMA synchronous = {'FULL' if durable else 'NORMAL'}")
                    self._durable = durable
                # Earlier versions let SQLite cut the file by itself, with key still in it.
                if not self._has_written and self.one("PRAGMA auto_vacuum") != _INCREMENTAL:
                    self.rows(f"PRAGMA auto_vacuum = {_INCREMENTAL}")
                with self._transaction("BEGIN IMMEDIATE"):
                    yield
                self._has_written = True

    @contextmanager
    def sole_writer(self) -> Iterator[None]:
        """Hold the lock under which every commit and every checkpoint is made.

        SQLite up to 3.51.2 can lose a commit that meets another connection's checkpoint. Its
        automatic checkpoints are part of a commit, so they are covered.
        """
        with self._lock, ExitStack() as stack:
            if not self._is_sole_writer:
                try:
                    stack.enter_context(self.locked("writer", _BUSY_MS / 1000))
                except InUse as error:
                    raise DiskError(str(error)) from None
                self._is_sole_writer = True
                stack.callback(setattr, self, "_is_sole_writer", False)
            yield

    @contextmanager
    def reading(self) -> Iterator[None]:
        """One consistent view, while another process writes."""
        with self._transaction("BEGIN"):
            yield

    @contextmanager
    def _transaction(self, begin: str) -> Iterator[None]:
        with self._lock:
            if self._connection.in_transaction:
                yield
                return
            with self._explained():
                self._connection.execute(begin)
                try:
                    yield
                    self._connection.commit()
                finally:
                    self._connection.rollback()

    def rows(self, sql: str, *values: object) -> list[Any]:
        with self._lock:
            try:
                return self._connection.execute(sql, values).fetchall()
            except sqlite3.Error as error:
                raise self._explain(error) from error

    def many(self, sql: str, rows: Iterable[Sequence[object]]) -> None:
        with self._lock, self._explained():
            self._connection.executemany(sql, rows)

    def one(self, sql: str, *values: object) -> Any:
        rows = self.rows(sql, *values)
        return rows[0][0] if rows else None

    def get(self, name: str, default: object = None) -> Any:
        value = self.one("SELECT value FROM meta WHERE name = ?", name)
        return default if value is None else value

    def set(self, name: str, value: object) -> None:
        """Inside the caller's transaction."""
        self.rows("INSERT OR REPLACE INTO meta VALUES (?, ?)", name, value)

    def add(self, name: str, amount: int) -> None:
        self.set(name, self.get(name, 0) + amount)

    def note_erasure(self) -> None:
        self._erasure.due = True

    def scrub(self, patience_seconds: float = 0, shrink: bool = False) -> bool:
        """Overwrite erased key in both files. Returns False if a reader prevents it.

        With `shrink`, even a few free pages go back to the disk.
        """
        with self._lock:
            return self._erasure.finish(patience_seconds, shrink)

    @property
    def erasure_trouble(self) -> str | None:
        """Why erased key is still on the disk, if `scrub` keeps failing."""
        return self._erasure.trouble

    def checkpoint(self) -> bool:
        """Copy the log into the database. Returns False at once if a reader still needs it."""
        with self.sole_writer():
            self.rows("PRAGMA busy_timeout = 0")
            try:
                return not self.one("PRAGMA wal_checkpoint(RESTART)")
            finally:
                self.rows(f"PRAGMA busy_timeout = {_BUSY_MS}")

    def check(self) -> None:
        if self.one("PRAGMA quick_check(1)") != "ok":
            raise self.damaged("its structure fails SQLite's check")
        if self.get("gate_key") is None or self.role is None:
            raise self.damaged("`winnow init` did not finish")

    def free_bytes(self) -> int:
        return shutil.disk_usage(self.folder).free

    @contextmanager
    def locked(self, purpose: str, patience_seconds: float = 0) -> Iterator[None]:
        """One process at a time for each purpose."""
        try:
            handle = locks.acquire(self.folder / f"{purpose}.lock", patience_seconds)
        except OSError as error:
            raise self.unwritable(error.strerror) from error
        if handle is None:
            raise InUse(f"another {purpose} is using {self.folder}: let it end first")
        try:
            yield
        finally:
            locks.release(handle)

    def is_locked(self, purpose: str) -> bool:
        return locks.is_held(self.folder / f"{purpose}.lock")

    def damaged(self, how: str) -> StateError:
        return StateError(
            f"{self.path} is damaged ({how}), and was left as it is. Do not restore a backup: "
            "export what the peer still holds if it is of use, and `winnow init` a new pair"
        )

    def unwritable(self, why: object) -> DiskError:
        return DiskError(
            f"cannot write to {self.folder} ({why}): free some space, or make it writable"
        )

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            raise self._explain(error) from error

    def _explain(self, error: sqlite3.Error) -> StateError:
        passing = ("FULL", "IOERR", "READONLY", "CANTOPEN", "BUSY", "PERM", "NOMEM")
        name = getattr(error, "sqlite_errorname", "").removeprefix("SQLITE_")
        return self.unwritable(error) if name.startswith(passing) else self.damaged(str(error))
