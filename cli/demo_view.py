"""What `winnow demo` shows."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import Progress
from rich.table import Column, Table

from ..records.base import printable
from .counts import count_lines, left_out_in_words
from .local_pair import Event

_BLOCKS_SHOWN = 3
_PASSES_SHOWN = 20


def follow(events: Iterable[Event], console: Console) -> Counter[str]:
    """Show the daemons' progress until they end. Returns the bits lost, by cause."""
    losses, said = Counter[str](), set[str]()
    errors = Console(stderr=True, highlight=False, markup=False, emoji=False, soft_wrap=True)
    with Progress(console=errors, transient=True, disable=not errors.is_terminal) as progress:
        task = progress.add_task("distilling", total=None)
        for event in events:
            kind, hers, text = (
                event.get("event"),
                event.get("side") == "alice",
                printable(event["message"]).removeprefix("the peer gave up: "),
            )
            if kind == "summary" and event["left_out"]:
                rows = left_out_in_words(event["left_out"])
                console.print(f"{event['side'].title()} left out {rows}")
            if kind == "summary" and event["double_clicks"]:
                count = event["double_clicks"]
                console.print(
                    f"{event['side'].title()} drew a bit for each of {count:,} double clicks"
                )
            elif kind == "reading":
                progress.update(task, description=text)
            elif kind == "read":
                console.print(f"{event['side'].title()} {text}", soft_wrap=True)
                progress.update(task, description="distilling", total=event["bits"])
            elif kind in ("stored", "dropped") and hers:
                progress.advance(task, event["sifted_bits"])
                losses.update(_losses(event))
                if kind == "stored" and event["block"] <= _BLOCKS_SHOWN:
                    console.print(f"\n{text.capitalize()}", _passes(event["passes"]))
            cause = text.rpartition("no key was made: ")[2].rpartition("gave no key: ")[2]
            if event["level"] != "info" and cause not in said:
                said.add(cause)
                errors.print(f"{event['level']}: {text}", style="yellow")
    return losses


def _losses(block: Event) -> dict[str, int]:
    if not block["secret_bits"]:
        return {"blocks that gave no key": block["sifted_bits"]}
    sample, leak = block["probe_bits"] + block["sample_bits"], block["leaked_bits"]
    return {
        "sample, to estimate the errors": sample,
        "leak, to correct them": leak,
        "privacy, against what Eve may know": block["sifted_bits"]
        - sample
        - leak
        - block["secret_bits"],
    }


def _table(*headers: str, left: int = 0) -> Table:
    columns = (
        Column(name, justify="left" if i < left else "right") for i, name in enumerate(headers)
    )
    return Table(*columns, box=box.SIMPLE_HEAD)


def _passes(passes: list[list[int]]) -> Table:
    table = _table("pass", "group size", "odd groups", "bits left")
    for number, row in enumerate(passes[:_PASSES_SHOWN], 1):
        table.add_row(*(f"{value:,}" for value in (number, *row)))
    return table


def summarise(
    summary: dict[str, Any], losses: Counter[str], key_bits: int, console: Console
) -> None:
    sifted = summary["sifted_bits"]
    parts = {
        **losses,
        "authentication, back into the pool": summary["secret_bits"] - key_bits,
        "secret key": key_bits,
    }
    table = _table(f"where the {sifted:,} sifted bits went", "bits", "share", left=1)
    for name, bits in parts.items():
        table.add_row(name, f"{bits:,}", f"{bits / sifted:.1%}")
    console.print(table)
    efficiency = f"efficiency f = {summary['efficiency']:.2f}, " if summary["efficiency"] else ""
    console.print(f"Method {summary['method']}: {efficiency}{summary['seconds']:.2f} s.")
    for line in count_lines(summary["counts"]):
        console.print(f"{line[0].upper()}{line[1:]}.")
    console.print(f"Length by the {summary['bound']}.")
    console.print(f"Total epsilon, over every block that was tried: {summary['total_epsilon']:g}.")
    console.print(f"Assumed: {summary['assumptions']}.")
    if summary["advice"]:
        console.print(f"{summary['advice'][0].upper()}{summary['advice'][1:]}.")
    if (fall := key_bits - summary["gained_bits"]) > key_bits / 20:
        outcome = "the run lost key" if fall > key_bits else "part of this key is no gain"
        console.print(
            f"Authentication left the pool {fall:,} bits lower, so {outcome}. Collect more bits."
        )
    console.print(
        f"Alice's and Bob's keys are equal: {key_bits:,} secret bits.", style="bold green"
    )
