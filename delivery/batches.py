"""Requests that wait for the store together share one durable commit."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from ..protocol.errors import StateError
from ..store import Database
from .keys import NotInStore, Taken


class ClientLeft(Exception):
    """No one waits for the keys, so they were not taken."""


class Job(NamedTuple):
    """One request's work. Each part is called in the store's thread."""

    take: Callable[[Database], Taken]
    put_back: Callable[[Database, Taken], None]
    client_left: Callable[[], bool]


Outcome = Taken | NotInStore | ClientLeft


class Batches:
    def __init__(self, db: Database) -> None:
        self._db = db
        self._turn = asyncio.Lock()
        self._open: tuple[list[Job], asyncio.Task[list[Outcome]]] | None = None

    async def run(self, job: Job) -> Taken:
        """The job's keys, once they are off the disk. One that fails leaves the others alone."""
        if self._open is None:
            jobs = list[Job]()
            self._open = jobs, asyncio.create_task(self._commit(jobs))
        jobs, commit = self._open
        place = len(jobs)
        jobs.append(job)
        outcome = (await asyncio.shield(commit))[place]
        if isinstance(outcome, Exception):
            raise outcome
        return outcome

    async def _commit(self, jobs: list[Job]) -> list[Outcome]:
        async with self._turn:
            self._open = None
            return await self._db.run(_together, jobs)


def _together(db: Database, jobs: list[Job]) -> list[Outcome]:
    with db.writing():
        outcomes = [_attempt(db, job) for job in jobs]
    # The commit is the longest wait. Keys go back before another job can tell the peer of them.
    for place in reversed(range(len(jobs))):
        job, outcome = jobs[place], outcomes[place]
        if not isinstance(outcome, Exception) and job.client_left():
            outcomes[place] = ClientLeft()
            with suppress(StateError), db.writing():  # the other clients must get their keys
                job.put_back(db, outcome)
    return outcomes


def _attempt(db: Database, job: Job) -> Outcome:
    if job.client_left():
        return ClientLeft()
    outcome: Outcome
    db.rows("SAVEPOINT request")
    try:
        outcome = job.take(db)
    except NotInStore as refusal:
        db.rows("ROLLBACK TO request")
        outcome = refusal
    db.rows("RELEASE request")
    return outcome
