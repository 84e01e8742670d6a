"""Requests that wait for the store together share one durable commit."""

import asyncio
from collections.abc import Callable
from typing import Any, Concatenate, ParamSpec, TypeVar

from ..store import Database
from .keys import NotInStore

P = ParamSpec("P")
T = TypeVar("T")
Job = Callable[[Database], Any]


class Batches:
    def __init__(self, db: Database) -> None:
        self._db = db
        self._turn = asyncio.Lock()
        self._open: tuple[list[Job], asyncio.Task[list[Any]]] | None = None

    async def run(
        self, job: Callable[Concatenate[Database, P], T], *args: P.args, **kwargs: P.kwargs
    ) -> T:
        """The job's result, once it is on disk. One that finds no key leaves the others alone."""
        if self._open is None:
            jobs = list[Job]()
            self._open = jobs, asyncio.create_task(self._commit(jobs))
        jobs, commit = self._open
        place = len(jobs)
        jobs.append(lambda db: job(db, *args, **kwargs))
        outcome: T = (await asyncio.shield(commit))[place]
        if isinstance(outcome, NotInStore):
            raise outcome
        return outcome

    async def _commit(self, jobs: list[Job]) -> list[Any]:
        async with self._turn:
            self._open = None
            return await self._db.run(_together, jobs)


def _together(db: Database, jobs: list[Job]) -> list[Any]:
    outcomes = []
    with db.writing():
        for job in jobs:
            db.rows("SAVEPOINT request")
            try:
                outcomes.append(job(db))
            except NotInStore as refusal:
                db.rows("ROLLBACK TO request")
                outcomes.append(refusal)
            db.rows("RELEASE request")
    return outcomes
