"""Text of 0 and 1 in any layout."""

import difflib
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..kernels.bits import Bits
from ..protocol.detections import Detections
from ..protocol.errors import InputError
from .base import EmptyInput, Key
from .lines import Block, Line, Text

MAX_TITLE_LINES = 50
_SURELY_DECIMAL_DIGITS = 256
MISSING = re.compile(r"(?i)[+-]?(nan|inf|infinity)|n/?a|none|null|#N/A|#[A-Z/0]+[!?]")

_SPACES = b" \t\n\f\v;"
_BRACKETS = b"[](){}\"'"
_TOKEN = re.compile(r"""[^\s,;\[\](){}"']+""")
_WRAPPER = r"(?:np\.|numpy\.)?(?:array|tensor|bitarray|u?int\d+|float\d+)|dtype=[\w.]+"
_LIST_START = re.compile(rf"""\s*(?:(?:{_WRAPPER})\(|[\[({{"'])""")
_BITS_ONLY = re.compile(rb"""(?i)(?:[01.,;+e \t\[\](){}"']|true|false|rue|alse)*+""")
_EMPTY_VALUE = re.compile(rb"(?<=[^\s,;][,;]) ?[,;][ ,;]*+(?=\S)|\"\"(?=\s*\"[01])")


@dataclass(frozen=True)
class Spelling:
    """How one file writes its bits. What its first lines do not use is a stray later on."""

    listed: bool
    point: str | None

    @classmethod
    def of(cls, lines: list[Line]) -> "Spelling":
        body = "\n".join(line.text.partition(" #")[0] for line in lines)
        listed = bool(_LIST_START.match(body))
        # The last word may be cut short, and "1,0" alone on its line may be two columns.
        words = re.findall(r"""[^\s;"]+""", body)
        words = words[:-1] or words
        commas = sum(bool(re.fullmatch(r"(?i)[01],0+(e[+-]0+)?", word)) for word in words)
        if commas > 0.9 * len(words) and (len(words) > len(lines) or len(words[0]) > 3):
            return cls(listed, ",")
        tokens = _TOKEN.findall(body)
        floats = sum(bool(re.match(r"(?i)[01](\.|e[+-])", token)) for token in tokens)
        return cls(listed, "." if 4 * floats >= len(tokens) else None)

    @property
    def separators(self) -> bytes:
        return _SPACES + b"," * (self.point != ",") + _BRACKETS * self.listed

    @property
    def values(self) -> re.Pattern[bytes]:
        """Matches a value in lower case, or its longest sound beginning."""
        choices = [r"(?:np\.)?(?P<word>true|false)_?"]
        if self.listed:
            choices.append(_WRAPPER)
        if self.point:
            choices.append(rf"(?P<float>[01])(?![01])(?:[{self.point}]0*)?(?:e[+-]0+)?")
        else:
            choices.append("(?P<run>[01]+)")
        return re.compile("|".join(choices).encode())


def body(text: Text) -> list[Line]:
    """The lines of the sample that follow the title."""
    lines = [line.text.strip() for line in text.sample[:MAX_TITLE_LINES]]
    for index, line in enumerate(lines):
        if line == '""' and lines[index + 1 :] and _is_title(lines[index + 1]):
            continue  # how CSV writers put an empty row into a single column
        below_header = index and lines[index - 1].isidentifier()
        if not _is_title(line) or (below_header and re.fullmatch(r"\w+ [01]", line)):
            return text.sample[index:]
    return []


def _is_title(line: str) -> bool:
    """A line that could be bits with a fault in them is never passed over as a title."""
    line = line.partition(" #")[0]
    if len(line) > 1000 or re.search(r"(?i)(?:(?:[01](?:\.0*)?|true|false)[ \t,;]*){12}", line):
        return False
    near = [_is_nearly_bits(token) for token in _TOKEN.findall(line)]
    return not all(near) and not (near[0] and 2 * sum(near) > len(near))


def _is_nearly_bits(token: str) -> bool:
    token = token.lower()
    return bool(
        len(re.sub(r"[01]|\.0|e\+", "", token)) <= 1
        or re.fullmatch(rf"[+-]?[\d.]+(e[+-]?\d+)?|{_WRAPPER}|np\.\w+|[01]+\D+[01]+", token)
        or MISSING.fullmatch(token)
        or difflib.get_close_matches(token, ["true", "false"], cutoff=0.75)
    )


def read_text(text: Text) -> Key:
    lines = body(text)
    if len(text.sample) == 1 and not lines and not re.search(r"[^\s,;]{24}", text.sample[0].text):
        raise EmptyInput.at(text.name, f", only words in line {text.sample[0].number}")
    lines = lines or text.sample
    refuse_decimal(text.name, lines)
    form = text.describe("text of 0 and 1", len(text.sample) - len(lines))
    return Key("text", form, _chunks(text, text.first_line(lines, _BITS_ONLY), Spelling.of(lines)))


def refuse_decimal(name: str, lines: list[Line]) -> None:
    """Numbers with every digit and no letter are neither bits nor hex."""
    digits = "".join(_TOKEN.findall(" ".join(line.text for line in lines)))
    if len(digits) >= _SURELY_DECIMAL_DIGITS and set(digits) == set("0123456789"):
        raise InputError(
            f"{name} holds decimal numbers, which do not show how many bits each stands for. Save "
            "them as 0 and 1 or as hex, with their leading zeros."
        )


def _chunks(text: Text, first_line: int, spelling: Spelling) -> Iterator[Detections]:
    open_brackets = 0
    for block in text.blocks(first_line):
        block = block.without_comments(_BITS_ONLY)
        digits = np.frombuffer(block.data.translate(None, spelling.separators), np.uint8)
        if spelling.point or (digits | 1 != ord("1")).any():
            digits = np.frombuffer(_spelled_out(text.name, block, spelling), np.uint8)
        _refuse_empty_values(text.name, block)
        if spelling.listed:
            open_brackets += block.data.count(b"[") - block.data.count(b"]")
        yield Detections(Bits.from_array(digits & 1))
    if open_brackets:
        raise InputError(
            f"{text.name} holds a list whose brackets do not match: it may be cut short. "
            "Wait until it is fully written, or save it again."
        )


def _spelled_out(name: str, block: Block, spelling: Spelling) -> bytes:
    """The digits for a block of floats or words. Each different token is parsed once."""
    spaces = bytes.maketrans(spelling.separators, b" " * len(spelling.separators))
    data = block.data.lower().translate(spaces)
    tokens, values = data.split(), spelling.values
    digits = {}
    for token in dict.fromkeys(tokens):
        value = values.match(token)
        if not value or value.end() < len(token):
            start = (b" " + data + b" ").find(b" " + token + b" ")
            if token in (b"...", "\u2026".encode()):
                raise InputError(
                    f"{name}, {block.place(start)}: the array was printed with most of it left "
                    "out (...). Save it with numpy.save or numpy.savetxt."
                )
            raise stray(name, block, start + (value.end() if value else 0), "a key of 0 and 1")
        parts = value.groupdict(b"")
        word = {b"true": b"1", b"false": b"0"}.get(parts["word"])
        digits[token] = word or parts.get("run") or parts.get("float", b"")
    return b"".join(map(digits.__getitem__, tokens))


def _refuse_empty_values(name: str, block: Block) -> None:
    if not any(mark in block.data for mark in b',;"'):
        return
    codes = np.frombuffer(block.data, np.uint8)
    marks = (codes == ord(",")) | (codes == ord(";"))
    doubled = marks[:-2] & (marks[1:-1] | (marks[2:] & (codes[1:-1] == ord(" "))))
    doubled |= (codes[:-2] == ord('"')) & (codes[1:-1] == ord('"'))
    if doubled.any() and (gap := _EMPTY_VALUE.search(block.data)):
        raise InputError(
            f"{name}, {block.place(gap.start())}: a value is missing. "
            "Fill it in, or drop that position on both sides."
        )


def stray(name: str, block: Block, offset: int, expected: str) -> InputError:
    """Says what kind of character it is but not which: in another form it may be key."""
    char = block.data[offset : offset + 1]
    remedy = (
        "Remove or mend it, or put # before words that are a title or a comment. For other "
        "symbols give --states, and for the mark of a lost pulse --lost."
    )
    if char.isalnum():
        kind = "a digit" if char.isdigit() else "a letter"
        if char in b"23456789abcdefABCDEF":
            remedy += " If the file is hex, give --format hex; if it is a table, --column."
    elif char.isascii():
        kind = "a sign" if char.decode().isprintable() else "a control character"
    else:
        kind = "a character outside ASCII"
    return InputError(
        f"{name}, {block.place(offset)}: {kind} that does not belong in {expected}. {remedy}"
    )
