"""What keeps a watched folder, or some of its files, from giving key."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path

from ...protocol.errors import InputError, WinnowError
from ...records.base import printable
from ..health import joined

_FILES_NAMED = 4


@contextmanager
def reading_errors(path: Path) -> Iterator[None]:
    """Turn whatever a reader raises into an error that names the file."""
    try:
        yield
    except WinnowError:
        raise
    except Exception as error:
        # Only its type, since a library's message may quote the file's bits.
        raise InputError(
            f"{printable(str(path))} cannot be read ({type(error).__name__}), and is probably "
            "damaged. Write or copy it again"
        ) from error


class Faults:
    def __init__(self) -> None:
        self.of_folder: str | None = None
        self.of_files: dict[str, str] = {}  # by name, until the file is read or gone

    @property
    def trouble(self) -> str | None:
        """For health: the files that are set aside, and the cause of the latest."""
        if not self.of_files:
            return self.of_folder
        cause = next(reversed(self.of_files.values()))
        return joined(self.of_folder, f"cannot use {self._names()}: {cause}")

    def for_peer(self, role: str) -> str | None:
        """The names alone, since a cause may quote a file and the link is public."""
        if not self.of_files:
            return None
        return f"{role.title()} cannot use {self._names()}: health on that side says why"

    def _names(self) -> str:
        names = ", ".join(map(repr, islice(reversed(self.of_files), _FILES_NAMED)))
        if (others := len(self.of_files) - _FILES_NAMED) > 0:
            return f"{names} and {others:,} more"
        return names
