"""One side's input: a file, a stream or a watched folder, read once and handed out in pieces."""

from .entry import Claim, Entry
from .intake import MOST_ROWS, Block, Intake
from .origins import origins_of
from .watch import feed

__all__ = ["MOST_ROWS", "Block", "Claim", "Entry", "Intake", "feed", "origins_of"]
