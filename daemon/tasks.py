"""Small tools for asyncio."""

import asyncio
import threading
import time
from collections.abc import Callable, Coroutine
from concurrent.futures import Future
from typing import Any, TypeVar

T = TypeVar("T")
_BACKGROUND = "background"
_EXIT_SECONDS = 2.0


async def race(*jobs: Coroutine[Any, Any, Any]) -> Any:
    """The result or error of the job that ends first. The others are cancelled, and have ended."""
    tasks = [asyncio.create_task(job) for job in jobs]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        return next(task for task in tasks if task in done).result()
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)


async def in_background(job: Callable[..., T], *args: object) -> T:
    """In a thread that does not hold up our exit, for a job that may wait on a pipe for ever."""
    future: Future[T] = Future()

    def work() -> None:
        if future.set_running_or_notify_cancel():
            try:
                future.set_result(job(*args))
            except Exception as error:
                future.set_exception(error)

    threading.Thread(target=work, name=_BACKGROUND, daemon=True).start()
    return await asyncio.wrap_future(future)


def wait_for_background() -> None:
    """Give those jobs a moment to end. One that is inside NumPy as Python exits aborts it."""
    deadline = time.monotonic() + _EXIT_SECONDS
    for thread in threading.enumerate():
        if thread.name == _BACKGROUND:
            thread.join(max(0.0, deadline - time.monotonic()))
