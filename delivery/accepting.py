"""A listening port that takes its connections one at a time.

asyncio's own server takes a whole backlog at once, before any limit of ours can close one.
"""

import asyncio
import socket
from collections.abc import AsyncIterator, Callable
from contextlib import ExitStack, asynccontextmanager

from ..protocol.errors import InputError
from ..protocol.settings import Address

_BACKLOG = 2048  # these wait in the kernel, and take none of our open files
_RETRY_SECONDS = 0.05

Take = Callable[[socket.socket, str], None]  # a new connection, and the host that it came from


@asynccontextmanager
async def accepting(address: Address, option: str, take: Take) -> AsyncIterator[None]:
    loop = asyncio.get_running_loop()
    with ExitStack() as stack:
        try:
            bound = await loop.create_server(asyncio.Protocol, *address, start_serving=False)
            stack.callback(bound.close)
            listeners = [stack.enter_context(each.dup()) for each in bound.sockets]
            for listener in listeners:
                listener.listen(_BACKLOG)
        except OSError as error:
            raise InputError(f"cannot listen on {address} ({error}): change {option}") from error
        tasks = [asyncio.create_task(_accept(listener, take)) for listener in listeners]
        try:
            yield
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)


async def _accept(listener: socket.socket, take: Take) -> None:
    loop = asyncio.get_running_loop()
    while True:
        try:
            connection, (host, *_) = await loop.sock_accept(listener)
        except ConnectionError:  # the client gave up while it waited
            pass
        except OSError:  # no file or memory to spare
            await asyncio.sleep(_RETRY_SECONDS)
        else:
            take(connection, host)
        await asyncio.sleep(0)
