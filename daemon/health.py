"""How the link is, for the log, the metrics and /health."""

import re
from dataclasses import dataclass

from .log import log

WAITING = "waiting for the peer"


@dataclass
class Health:
    trouble: str | None = WAITING  # None while all is well
    connected: bool = False
    waiting_files: int = 0
    gathered_bits: int = 0
    strangers: int = 0

    def report(self, trouble: str | None) -> None:
        """Only a change is logged."""
        if _kind(trouble) != _kind(self.trouble):
            if trouble:
                log.warning("%s", trouble, extra={"event": "trouble"})
            else:
                log.info("the link is up", extra={"event": "up"})
        self.trouble = trouble


def _kind(trouble: str | None) -> str | None:
    """A figure in it may change at each look."""
    return trouble and re.sub(r"[\d,]+ (rows|bits|more)|Bob [\d,]+", "", trouble)
