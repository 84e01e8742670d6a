"""What comes out of a link. Whoever drives it acts on these in order."""

from collections.abc import Callable, Generator
from typing import Any, NamedTuple, TypeVar

from ..errors import WinnowError
from ..wire import Message
from .storage import Storage

T = TypeVar("T")


class Send(NamedTuple):
    data: bytes


class Write(NamedTuple):
    """A job for the disk. Each is run, also after a failure, and is answered with `written`."""

    job: Callable[[Storage], Any]


class Received(NamedTuple):
    """A message that is for a block's stages, or on channel 0 about the input."""

    channel: int
    message: Message


class KeyStored(NamedTuple):
    """Both sides hold the key of this block."""

    channel: int


class Notice(NamedTuple):
    """A line for the log."""

    text: str
    fields: dict[str, object] | None = None
    warning: bool = True


class Up(NamedTuple):
    """The terms are agreed and the stores are in step, so blocks may begin."""


class Ended(NamedTuple):
    """The last event."""

    error: WinnowError | None


Event = Send | Write | Received | KeyStored | Notice | Up | Ended

# A conversation on channel 0 that may also wait for the disk, and leave a notice.
Routine = Generator[Message | Write | Notice | None, Any, T]


def write(job: Callable[[Storage], T]) -> Routine[T]:
    result: T = yield Write(job)
    return result
