"""How the link is, for the log, the metrics and /health."""

import re
import time
from dataclasses import dataclass, field
from typing import NamedTuple

from .log import log

WAITING = "waiting for the peer"
SHOWN_SECONDS = 5.0  # at least, for a failed block: the status page reloads so often


class BlockAge(NamedTuple):
    """Orders blocks by when their newest input came, and then by when they were opened."""

    came_at: float
    opened_at: float


class _Failure(NamedTuple):
    text: str
    age: BlockAge
    failed_at: float


class FailedBlocks:
    """Why blocks, or parts of them, give no key. That is shown until later input has given key."""

    def __init__(self) -> None:
        # The latest with an error rate and the latest without, so that no other fault hides Eve.
        self._latest: dict[bool, _Failure] = {}
        self._newest_key = BlockAge(0.0, 0.0)

    def note_key(self, age: BlockAge) -> None:
        self._newest_key = max(self._newest_key, age)

    def note_failure(self, text: str, age: BlockAge, has_error_rate: bool) -> None:
        if earlier := self._latest.get(has_error_rate):
            age = max(age, earlier.age)
        self._latest[has_error_rate] = _Failure(text, age, time.monotonic())

    @property
    def trouble(self) -> str | None:
        lately = time.monotonic() - SHOWN_SECONDS
        shown = [
            failure.text
            for failure in self._latest.values()
            if failure.age >= self._newest_key or failure.failed_at > lately
        ]
        return joined(*shown)


@dataclass
class Health:
    trouble: str | None = WAITING  # of the connection and its blocks' pace; None if well
    connected: bool = False
    waiting_files: int = 0
    gathered_bits: int = 0
    strangers: int = 0
    failed_blocks: FailedBlocks = field(default_factory=FailedBlocks)

    def report(self, trouble: str | None) -> None:
        """Only a change is logged."""
        if _kind(trouble) != _kind(self.trouble):
            if trouble:
                log.warning("%s", trouble, extra={"event": "trouble"})
            else:
                log.info("the link is up", extra={"event": "up"})
        self.trouble = trouble


def joined(*troubles: str | None) -> str | None:
    """Several troubles as one text, or None if there is none."""
    return ". Also, ".join(filter(None, troubles)) or None


def _kind(trouble: str | None) -> str | None:
    """A figure in it may change at each look."""
    return trouble and re.sub(r"[\d,]+ (rows|bits|more)|Bob [\d,]+", "", trouble)
