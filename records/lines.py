"""Text in any encoding and with any line ends, as blocks that know their place in the file."""

import codecs
import io
import itertools
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from .source import Source

_SAMPLE_LINES = 200
_SAMPLE_BYTES = 1 << 15
LONG_LINE = 1 << 13

# A spreadsheet's #N/A or #DIV/0! stands for a lost value, so it starts no comment.
MARK = r"(?:#(?!N/A|[A-Z/0]+[!?])|%|//|```)"
_COMMENT_LINES = rf"{MARK}.*(?:\n[ \t]*{MARK}.*)*"
_ANY_COMMENT = re.compile(rf"(?<!\S){_COMMENT_LINES}".encode())
_WHOLE_LINE_COMMENT = re.compile(rf"(?m)^[ \t]*{_COMMENT_LINES}".encode())


class Line(NamedTuple):
    number: int
    text: str


class Block(NamedTuple):
    """Whole lines, or a piece of one long line that splits no value. Lines end in LF."""

    data: bytes
    line: int
    column: int

    def place(self, offset: int) -> str:
        start = self.data.rfind(b"\n", 0, offset) + 1
        column = len(decode(self.data[start:offset])) + (1 if start else self.column)
        line = self.line + self.data.count(b"\n", 0, offset)
        return f"line {line}, column {column}"

    def without_comments(self, data_like: re.Pattern[bytes], inline: bool = True) -> "Block":
        """A mark followed only by what `data_like` matches stays, to be reported as a stray.

        Otherwise one stray # would silently drop the rest of its line.
        """
        if not any(mark in self.data for mark in b"#%/`"):
            return self

        def blank(comment: re.Match[bytes]) -> bytes:
            unfinished = comment.end() == len(self.data)
            if unfinished or data_like.fullmatch(comment[0].lstrip()[1:]):
                return comment[0]
            return b"\n" * comment[0].count(b"\n")

        pattern = _ANY_COMMENT if inline else _WHOLE_LINE_COMMENT
        return self._replace(data=pattern.sub(blank, self.data))


class Text:
    """`sample` holds the first lines with content, and `comments` the comments among them."""

    def __init__(self, source: Source, encoding: str) -> None:
        self.source, self.name = source, source.name
        self.sample: list[Line] = []
        self.comments: list[Line] = []
        self.empty_rows: set[int] = set()  # the lines among them that have only separators
        self._encoding = encoding
        pieces = _with_plain_line_ends(_as_utf8(source.blocks(word=1), encoding))
        first = list(itertools.islice(pieces, 1 if source.live else 2))
        head = b"".join(first)
        # More may be long in coming: a last line may be half written, or the only one endless.
        lines, end, _ = head.rpartition(b"\n")
        self._take_sample(lines if source.live and lines.count(b"\n") > 8 else head)
        self._long_line = 256 if source.live and not end else LONG_LINE
        self._pieces = itertools.chain(first, pieces)

    def describe(self, form: str, title_lines: int = 0) -> str:
        if self._encoding != "utf-8":
            form += f", {self._encoding[:6].upper()}"
        if title_lines:
            form += f", below {title_lines} title line{'s' * (title_lines > 1)}"
        return form

    def notes(self, first_line: int) -> list[str]:
        """The comments at the start, and the titles above this line."""
        titles = [line for line in self.sample if line.number < first_line]
        return [line.text for line in self.comments + titles]

    def first_line(self, body: list[Line], data_like: re.Pattern[bytes]) -> int:
        """Where to start reading: at `body`, or just above if a stray mark may hide data there."""
        if not body:
            return self.comments[-1].number + 1 if self.comments else 1
        start = body[0].number
        above = dict(self.comments).get(start - 1, "")
        return start - 1 if above.strip() and data_like.fullmatch(above.encode()) else start

    def blocks(self, first_line: int) -> Iterator[Block]:
        line = column = 1
        for data in _cut_between_values(self._pieces, self._long_line):
            ends = int(np.count_nonzero(np.frombuffer(data, np.uint8) == ord("\n")))
            skipped = max(0, first_line - line)
            if skipped <= ends:
                yield Block(
                    data.split(b"\n", skipped)[-1], line + skipped, 1 if skipped else column
                )
            line += ends
            column = 1 if ends else column + len(data)

    def _take_sample(self, head: bytes) -> None:
        size = 0
        for number, raw in enumerate(io.BytesIO(head), 1):
            text = decode(raw[:LONG_LINE]).rstrip("\n")
            if mark := re.match(rf"\s*{MARK}+", text):
                if len(self.comments) < _SAMPLE_LINES:
                    self.comments.append(Line(number, text[mark.end() :]))
            elif not text.strip(" \t,;"):
                self.empty_rows.update([number] * bool(text.strip(" ")))
            else:
                self.sample.append(Line(number, text))
                size += len(text)
                if len(self.sample) == _SAMPLE_LINES or size > _SAMPLE_BYTES:
                    return


def decode(data: bytes) -> str:
    """Only titles and names go beyond ASCII, so a wrong guess at the code page changes no bit."""
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("cp1252", "replace")


def _as_utf8(blocks: Iterator[bytes], encoding: str) -> Iterator[bytes]:
    if encoding != "utf-8":
        blocks = (text.encode() for text in codecs.iterdecode(blocks, encoding, "replace"))
    yield next(blocks, b"").removeprefix(codecs.BOM_UTF8)
    yield from blocks


def _with_plain_line_ends(pieces: Iterable[bytes]) -> Iterator[bytes]:
    after_cr = False
    for piece in pieces:
        if after_cr:
            piece = piece.removeprefix(b"\n")
        after_cr = piece.endswith(b"\r")
        if b"\r" in piece:
            codes = np.frombuffer(piece, np.uint8)
            if ((codes[:-1] == ord("\r")) & (codes[1:] != ord("\n"))).any():
                piece = piece.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
            else:
                piece = piece.translate(None, b"\r") + b"\n" * after_cr
        yield piece


def _cut_between_values(pieces: Iterable[bytes], long_line: int) -> Iterator[bytes]:
    rest = b""
    for piece in pieces:
        data = rest + piece
        cut = data.rfind(b"\n") + 1
        if not cut and len(data) > long_line:
            # Commas come late, as they may be decimal. An even cut keeps hex digits in pairs.
            cuts = (data.rfind(separator) + 1 for separator in b" \t;,:")
            cut = next(filter(None, cuts), (len(data) - 64) // 2 * 2)
        rest = data[cut:]
        if cut:
            yield data[:cut]
    yield rest + b"\n"
