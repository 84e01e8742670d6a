"""What every reader takes and gives."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ..protocol.detections import Detections
from ..protocol.errors import InputError
from ..protocol.settings import INTEGER, check, plain, setting
from . import labels

FORMATS = ("auto", "text", "packed", "packed-lsb", "bytes", "hex", "npy", "csv", "qcrypto")
# What a file may unpack to: if it must be held in memory, and if it is read as it comes.
JSON_BYTES, MEMORY_BYTES, STREAM_BYTES = 1 << 28, 1 << 30, 1 << 34


@dataclass(frozen=True)
class Reading:
    """How to read a record. A column is a header name in any letter case, or a number from 1."""

    format: str = setting("auto", f"One of {', '.join(FORMATS)}.", "FORM")
    column: str | None = setting(None, "A table's column of bits or states.", "NAME|N")
    basis_column: str | None = setting(None, "A table's column of bases.", "NAME|N")
    basis_file: Path | None = setting(None, "A file that holds the bases.", "FILE", plain(Path))
    basis_labels: str | None = setting(None, "The labels of the bases 0 and 1.", "Z,X")
    states: str | None = setting(None, "The codes of the four states, or of two bits.", "H,V,D,A")
    lost: str | None = setting(None, "The mark of a lost pulse, or `blank`.", "MARK")
    pulse_column: str | None = setting(None, "A table's column of pulse numbers.", "NAME|N")
    leave_out: tuple[str, ...] = setting(
        (), "Rows with these labels in this column are no key.", "NAME|N=LABELS"
    )
    ignore_column: tuple[str, ...] = setting(
        (), "A column that has no bearing on secrecy.", "NAME|N"
    )
    skip_bytes: int = setting(0, "Pass over a header of this size.", "N", INTEGER)
    intensity_column: str | None = setting(
        None, "Its column of intensities.", "NAME|N", side="alice"
    )
    intensity_file: Path | None = setting(
        None, "A file that holds them.", "FILE", plain(Path), side="alice"
    )
    side: str | None = None  # whose columns to take from a file that has both
    intensities: tuple[str, ...] = ()  # their labels, strongest first
    bits_alone: bool = False  # read one column, whatever the others say

    def __post_init__(self) -> None:
        check(
            self.format in FORMATS,
            f"--format {self.format!r} is unknown. Choose {', '.join(FORMATS)}.",
        )
        for text, sizes, rule in (
            (
                self.states,
                (2, 4),
                "--states takes four different codes, or two for the bits 0 and 1",
            ),
            (self.basis_labels, (2,), "--basis-labels takes two different labels, as in Z,X"),
        ):
            codes = text.lower().split(",") if text else []
            check(not text or (len({*codes} - {""}) == len(codes) in sizes), rule)
        check(0 <= self.skip_bytes <= 1 << 30, "--skip-bytes is from 0 to 2^30")
        check(
            not labels.lost_marks(self.lost) & labels.DOUBLE_MARKS,
            "--lost names the mark of a double click. To drop those would let Eve choose the rows, "
            "so leave it out: each becomes a random bit",
        )
        check(
            all(name and words for name, words in self.left_out_labels()),
            "--leave-out takes a column and its labels, as in status=shown or compared=True,False",
        )

    def left_out_labels(self) -> list[tuple[str, set[str]]]:
        """Each column that --leave-out names, with its labels."""
        parts = (text.rpartition("=") for text in self.leave_out)
        return [(name, labels.lost_marks(words)) for name, _, words in parts]

    @property
    def column_options(self) -> list[str]:
        """The flags that were given and that only a table can obey, beside --column."""
        given = {
            "--pulse-column": self.pulse_column,
            "--intensity-column": self.intensity_column,
            "--ignore-column": self.ignore_column,
            "--leave-out": self.leave_out,
        }
        return [flag for flag, value in given.items() if value]

    @property
    def has_columns(self) -> bool:
        return self.column is not None or self.basis_column is not None


@dataclass
class Tally:
    """What a reader has met so far, beside the rows."""

    next_pulse: int = 0  # one past the last pulse, lost or not; 0 if the rows are not numbered
    listed: bool = False  # whether the record gives its pulses' numbers, and so may end early
    timed: bool = False  # whether it has time tags
    double_clicks: int = 0
    share_read: float | None = None
    starts: list[int] = field(default_factory=list)  # the first row of each file of a folder
    left_out: Counter[str] = field(default_factory=Counter)  # rows, by the name of their reason
    unused: list[str] = field(default_factory=list)  # columns
    constants: dict[str, str] = field(default_factory=dict)  # of such columns, at the file's end


@dataclass
class Key:
    """An open input, to be iterated once. `form` says for people how it is read."""

    format: str
    form: str
    chunks: Iterator[Detections]
    in_place: bool = False  # whether the file's bytes are its packed bits, and nothing else
    tally: Tally = field(default_factory=Tally)
    # With `bits_alone`: why the bits are no key as they stand, and what would make up for that.
    left_out: Sequence[tuple[str, str]] = ()
    value_columns: frozenset[int] = frozenset({0})  # that hold the bits

    def __iter__(self) -> Iterator[Detections]:
        return self.chunks


def too_large(name: str, limit_bytes: int = MEMORY_BYTES) -> InputError:
    return InputError(
        f"{name} unpacks to more than the {limit_bytes >> 20:,} MiB that this form may. Split it, "
        "or save it as plain CSV or packed bytes, which have no limit."
    )


class EmptyInput(InputError):
    """The input holds no bits."""

    @classmethod
    def at(cls, name: str, detail: str = "") -> "EmptyInput":
        return cls(f"{name} is empty: it holds no bits{detail}. Check the program that wrote it.")

    @classmethod
    def after(cls, name: str, left_out: Counter[str]) -> "EmptyInput":
        """For a file that has no row left, with the rows that were left out by their reasons."""
        if not +left_out:
            return cls.at(name)
        reasons = " or ".join(+left_out)
        return cls(
            f"{name} holds no bits, since all its {left_out.total():,} rows are marked as "
            f"{reasons}. If a column or a label means something else, rename it."
        )


def printable(text: str) -> str:
    """A user's name for something, without characters that would act on a terminal."""
    return "".join(char if char.isprintable() else "?" for char in text)
