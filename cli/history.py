"""winnow history: the record of each block, as a table, JSON, CSV or a plot."""

import csv
import json
import sys
import time
from contextlib import closing
from pathlib import Path
from typing import Annotated, Any

from ..protocol.errors import InputError
from ..protocol.settings import check, parse_count
from ..records.base import printable
from ..store import Database, history
from ..store.history import Row
from .columns import table
from .options import Json, State, Text, option, switch

FIELDS = (
    *("number", "time", "outcome", "method", "bound", "sifted_bits", "probe_bits", "sample_bits"),
    *("errors", "error_rate", "phase_error_limit", "leaked_bits", "round_trips", "secret_bits"),
    *("files", "file_count", "set_aside", "cause"),
)
_HEADINGS = (
    *("block", "time (UTC)", "outcome", "method", "bound"),
    *("sifted bits", "error rate", "leaked bits", "secret bits"),
)
_FORMULA_STARTS = ("=", "+", "-", "@")


def command(
    state: State,
    last: Annotated[Text, option("Only the latest N blocks.", "N")] = None,
    as_json: Json = False,
    as_csv: Annotated[bool, switch("--csv", "Print CSV on standard output.")] = False,
    plot: Annotated[
        Path | None, option("Draw error rate and key rate, as .png, .svg or .pdf.", "FILE")
    ] = None,
) -> None:
    """Show the record of each block. It works beside a running daemon."""
    check(not (as_csv and as_json), "give --csv or --json, not both")
    count = history.KEPT_BLOCKS if last is None else parse_count(last, "--last")
    check(count > 0, "--last is at least 1")
    with closing(Database(state, read_only=True)) as db:
        db.check()
        blocks = history.latest(db, count)
    if plot:
        _plot(blocks, plot)
    if as_json:
        print(json.dumps({"blocks": blocks}))
    elif as_csv:
        writer = csv.writer(sys.stdout, lineterminator="\n")
        writer.writerows([FIELDS, *map(_csv_row, blocks)])
    elif not plot:
        print(_table(blocks) if blocks else "No block is on record.")


def _plot(blocks: list[Row], path: Path) -> None:
    from ..study import history_plot, plots  # slow to load

    plots.check_target(path)
    if not blocks:
        raise InputError("no block is on record, so there is nothing to plot")
    history_plot.plot_history(blocks, path)
    print(f"wrote {printable(str(path))}", file=sys.stderr)


def _table(blocks: list[Row]) -> str:
    rows = [
        (
            str(block["number"]),
            time.strftime("%Y-%m-%d %H:%M:%S", time.gmtime(block["time"])),
            block["outcome"],
            block["method"] or "-",
            block["bound"] or "-",
            f"{block['sifted_bits']:,}",
            "-" if block["error_rate"] is None else f"{block['error_rate']:.2%}",
            f"{block['leaked_bits']:,}",
            f"{block['secret_bits']:,}",
        )
        for block in blocks
    ]
    lines = table([_HEADINGS, *rows], left=5).splitlines()
    notes = ["files", *map(history.in_words, blocks)]
    return "\n".join(printable(f"{line}  {note}") for line, note in zip(lines, notes, strict=True))


def _csv_row(block: Row) -> list[Any]:
    moment = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(block["time"]))
    return [moment if name == "time" else _cell(block.get(name)) for name in FIELDS]


def _cell(value: Any) -> Any:
    """Text that neither a terminal nor a spreadsheet acts on."""
    if isinstance(value, list):
        return "/".join(map(_cell, value))  # the one character that no file's name holds
    if not isinstance(value, str):
        return value
    return "'" * value.lstrip().startswith(_FORMULA_STARTS) + printable(value)
