"""One side's input: a file or a watched folder, read once and handed out in pieces."""

from .intake import Block, Claim, Entry, Intake

__all__ = ["Block", "Claim", "Entry", "Intake"]
