"""Hex: two digits a byte, first bit highest."""

import re
from collections import Counter
from collections.abc import Iterator

from ..kernels.bits import Bits
from ..protocol.detections import Detections
from ..protocol.errors import InputError
from .base import Key
from .lines import Block, Line, Text
from .text import MAX_TITLE_LINES, refuse_decimal, stray

_SEPARATORS = b",;:[]{}\"'"
_TO_SPACES = bytes.maketrans(_SEPARATORS, b" " * len(_SEPARATORS))
_HEX_ONLY = re.compile(rb"[0-9a-fA-Fx \t,;:]*")


def _tokens(line: str) -> list[str]:
    words = re.findall(r"""[^\s,;:\[\]{}"']+""", line.partition(" #")[0].lower())
    return [word.removeprefix("0x") for word in words]


def _is_title(line: str) -> bool:
    digits = "".join(_tokens(line))
    others = len(re.sub("[0-9a-f]", "", digits))
    return others > (1 if len(digits) <= 2 else len(digits) // 8)


def _body(text: Text) -> list[Line]:
    for index, line in enumerate(text.sample[:MAX_TITLE_LINES]):
        if not _is_title(line.text):
            return text.sample[index:]
    return text.sample


def looks_like_hex(text: Text) -> bool:
    """Hex uses its whole alphabet. Bits with a stray, decimals and tables do not."""
    rows = [_tokens(line.text) for line in _body(text)]
    digits = Counter("".join(token for row in rows for token in row))
    total = digits.total()
    letters = sum(digits[letter] for letter in "abcdef")
    lengths = Counter(len(token) for row in rows if len(row) > 1 for token in row)
    return (
        total >= 8
        and sum(digits[digit] for digit in "0123456789") + letters >= 0.95 * total
        and digits["0"] + digits["1"] <= 0.6 * total
        and letters >= 0.03 * total
        and len(digits) >= min(8, total // 3)
        and lengths.total() - max(lengths.values(), default=0) <= 2
        and 2 * lengths[1] <= lengths.total()
    )


def read_hex(text: Text) -> Key:
    lines = _body(text)
    refuse_decimal(text.name, lines)
    widths = [len("".join(_tokens(line.text))) for line in lines[:2]]
    if len(widths) == 2 and 0 < widths[0] < min(16, widths[1]):
        raise InputError(
            f"{text.name}, line {lines[0].number} may be a date or a count, or may be hex. "
            "Remove it, or join it to the next line if it is key."
        )
    titles = len(text.sample) - len(lines)
    first_line = text.first_line(lines, _HEX_ONLY)
    return Key("hex", text.describe("hex", titles), _chunks(text, first_line))


def _chunks(text: Text, first_line: int) -> Iterator[Detections]:
    for block in text.blocks(first_line):
        block = block.without_comments(_HEX_ONLY)
        data = block.data.lower().translate(_TO_SPACES)
        if b"x" in data:
            data = (b" " + data).replace(b" 0x", b"   ")[1:]
            data = data.replace(b"\n0x", b"\n  ").replace(b"\t0x", b"\t  ")
        try:
            packed = bytes.fromhex(data.decode("ascii"))
        except ValueError:
            raise _fault(text.name, block, data) from None
        yield Detections(Bits.from_packed(packed))


def _fault(name: str, block: Block, data: bytes) -> InputError:
    if other := re.search(rb"[^0-9a-f\s]", data):
        return stray(name, block, other.start(), "hex")
    odd = next(run for run in re.finditer(rb"\S+", data) if len(run[0]) % 2)
    return InputError(
        f"{name}, {block.place(odd.end() - 1)}: an odd number of hex digits ends here. "
        "Write two digits for every byte, leading zeros included."
    )
