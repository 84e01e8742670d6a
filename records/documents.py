"""JSON and JSON lines."""

import itertools
import json
import re
from collections.abc import Iterator

from .base import JSON_BYTES, too_large
from .columns import SAMPLE_ROWS, Column, Columns, Values, parsed_array
from .containers import explained, flattened, of_arrays
from .limits import Limits
from .lines import Text, decode
from .meanings import meaning_of, names_a_value, side_of

_LINES_AT_ONCE = 1 << 15
_VALUE_BYTES, _LIST_BYTES = 32, 128  # about what the parser takes for a value, a list or an object


def is_json(text: Text) -> bool:
    start = "".join(line.text[:50] for line in text.sample[:3])
    return bool(re.match(r'\s*(\[\s*)?\{\s*"[^"]*"\s*:', start))


def read_json(text: Text) -> Columns:
    with explained(text.name, "JSON"):
        if len(text.sample) > 1 and all(
            re.fullmatch(r"\{.*\}\s*", line.text) for line in text.sample[:2]
        ):
            return _json_lines(text)
        whole, parsed_bytes = bytearray(), 0
        for block in text.blocks(text.sample[0].number):
            whole += block.data
            if len(whole) > JSON_BYTES:
                raise too_large(text.name, JSON_BYTES)
            parsed_bytes += len(block.data) + _VALUE_BYTES * block.data.count(b",")
            parsed_bytes += _LIST_BYTES * (block.data.count(b"[") + block.data.count(b"{"))
            Limits(text.name, text.source.stored_bytes).check_unpacked(parsed_bytes)
        arrays = dict(flattened(json.loads(decode(bytes(whole)))))
        return of_arrays(text.name, "json", text.describe("JSON"), arrays)


def _json_lines(text: Text) -> Columns:
    def as_columns(lines: list[str]) -> dict[str, Values]:
        with explained(text.name, "JSON lines"):
            return dict(flattened(json.loads(f"[{','.join(lines)}]")))

    lines = [line.text for line in text.sample[:-1]]
    titles = int(len(lines) > 2 and _is_title(as_columns(lines[:1]), as_columns(lines[1:])))
    first = as_columns(lines[titles:])
    names = [name for name, values in first.items() if values.ndim == 1]

    def read(columns: list[Column]) -> Iterator[list[Values]]:
        count = 0
        for block in text.blocks(text.sample[titles].number):
            data = block.without_comments(re.compile(b"(?!)"), inline=False).data
            lines = iter(filter(str.strip, decode(data).split("\n")))
            while some := list(itertools.islice(lines, _LINES_AT_ONCE)):
                found = as_columns(some)
                missing = next(flattened([None] * len(some)))[1]
                yield [
                    parsed_array(text.name, name, found.get(name, missing), column, count)
                    for column in columns
                    for name in [names[column.number]]
                ]
                count += len(some)

    cells = [first[name][:SAMPLE_ROWS].tolist() for name in names]
    form = text.describe("JSON lines", titles)
    return Columns(text.name, "json", form, names, cells, read, notes=lines[:titles])


def _is_title(first: dict[str, Values], later: dict[str, Values]) -> bool:
    """Whether the first line has fields of its own, and none of those that describe a pulse."""
    return bool(first.keys() - later.keys()) and not any(
        names_a_value(name) or side_of(name) or meaning_of(name, [*map(str, later[name])])
        for name in first.keys() & later.keys()
    )
