"""What a table's names, its first rows and the user's options say of each column."""

from ..protocol.errors import InputError
from . import labels
from .base import Reading
from .columns import ANY_LENGTH, Columns, find_column, label, plain_name
from .meanings import FLAG_LABELS, Meaning, meaning_of, side_of

# Raw rows are twice the sifted ones or more, if the bases are even. Nearer lengths are a slip.
_LEAST_LENGTH, _MOST_LENGTH = 0.9, 1.8


class Header:
    """Each column's name, first labels, meaning and side, and the columns that options name."""

    def __init__(self, table: Columns, reading: Reading) -> None:
        self.table, self.names, self.reading = table, table.names, reading
        self.seen = [labels.seen(cells) for cells in table.cells]
        self.meanings = [*map(meaning_of, table.names, table.cells)]
        self.sides = [*map(side_of, table.names)]
        self.codes, self.lost = labels.codes_of(reading.states), labels.lost_marks(reading.lost)
        self.values = self._named("--column", reading.column)
        self.bases = self._named("--basis-column", reading.basis_column)
        self.levels = self._named("--intensity-column", reading.intensity_column)
        self.ignored = {self._find("--ignore-column", name) for name in reading.ignore_column}
        self.left_out: dict[int, list[str]] = {}
        for name, words in reading.left_out_labels():
            self.left_out.setdefault(self._find("--leave-out", name), []).extend(words)
        for column, name in enumerate(self.names):  # beside `sent`, this is no flag
            if plain_name(name) == "received" and "sent" in map(plain_name, self.names):
                self.meanings[column] = None
        if self.levels is not None:
            self.meanings[self.levels] = Meaning.INTENSITY
        if (pulses := self._named("--pulse-column", reading.pulse_column)) is not None:
            self.meanings = [None if found is Meaning.NUMBER else found for found in self.meanings]
            self.meanings[pulses] = Meaning.NUMBER

    def is_coded(self, column: int) -> bool:
        """Whether it holds the codes that --states gives."""
        found = self.seen[column] - self.lost
        fits = found & {*self.codes} and not (
            labels.alphabet(found) and found - {*self.codes} - labels.LOST_MARKS
        )
        # With a column of bases beside them, 0 and 1 are bits.
        return bool(fits) and not (found <= {"0", "1"} and Meaning.BASIS in self.meanings)

    def has_flag_labels(self, column: int) -> bool:
        """Whether it has words such as `test`, and not 0 and 1."""
        return bool(self.seen[column] & FLAG_LABELS)

    def has_length_of(self, column: int, other: int) -> bool:
        lengths = self.table.lengths
        return not lengths or lengths[column] in (lengths[other], ANY_LENGTH)

    def fits(self, column: int, other: int) -> bool:
        """Whether it is meant to go with the other column, even if their lengths differ."""
        if self.has_length_of(column, other):
            return True
        lengths = self.table.lengths
        return _LEAST_LENGTH * lengths[other] < lengths[column] < _MOST_LENGTH * lengths[other]

    def holds(self, column: int) -> str:
        meaning = self.meanings[column]
        return f"column {label(self.names, column)} holds {meaning and meaning.value}"

    def error(self, text: str) -> InputError:
        return InputError(f"{self.table.file} {text}.")

    def _named(self, option: str, wanted: str | None) -> int | None:
        return None if wanted is None else self._find(option, wanted)

    def _find(self, option: str, wanted: str) -> int:
        return find_column(self.table.file, self.names, option, wanted)
