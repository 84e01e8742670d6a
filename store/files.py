"""Files that hold secrets."""

import os
from pathlib import Path
from typing import BinaryIO


def create_private(path: Path) -> BinaryIO:
    """A new file that only its owner can read. One that exists is never overwritten."""
    return open(path, "xb", opener=lambda name, flags: os.open(name, flags, 0o600))
