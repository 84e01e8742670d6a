"""What every reader takes and gives."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from ..protocol.detections import Detections
from ..protocol.errors import InputError
from ..protocol.settings import setting

FORMATS = ("auto", "text", "packed", "packed-lsb", "bytes", "hex", "npy", "csv", "qcrypto")


@dataclass(frozen=True)
class Reading:
    """How to read a key. A column is a header name in any letter case, or a number from 1."""

    format: str = setting("auto", f"One of {', '.join(FORMATS)}.", "FORM")
    column: str | None = setting(None, "A table's column of bits.", "NAME|N")
    basis_column: str | None = setting(None, "A table's column of bases.", "NAME|N")
    bits_alone: bool = False  # read one column, whatever the others say

    @property
    def has_columns(self) -> bool:
        return self.column is not None or self.basis_column is not None


@dataclass(frozen=True)
class Key:
    """An open input, to be iterated once. `format` is one of FORMATS; `form` is for people."""

    format: str
    form: str
    chunks: Iterator[Detections]
    starts: list[int] = field(default_factory=list)  # the row at which each file read so far begins
    # With `bits_alone`: why the bits are no key as they stand, and what would make up for that.
    left_out: Sequence[tuple[str, str]] = ()

    def __iter__(self) -> Iterator[Detections]:
        return self.chunks


class EmptyInput(InputError):
    """The input holds no bits."""

    @classmethod
    def at(cls, name: str, detail: str = "") -> "EmptyInput":
        return cls(f"{name} is empty: it holds no bits{detail}. Check the program that wrote it.")


def printable(text: str) -> str:
    """A user's name for something, without characters that would act on a terminal."""
    return "".join(char if char.isprintable() else "?" for char in text)
