"""What `winnow inspect` shows."""

import textwrap
from collections.abc import Iterator

from ..records.alignment import Alignment
from ..records.base import printable
from ..records.survey import HEAD_BITS
from .counts import left_out_in_words
from .inspect_advice import FEW_BITS, Report, percent


def lines(report: Report) -> Iterator[str]:
    for letter, file in zip("AB", report["files"], strict=False):
        yield f"{letter}: {printable(file['path'])}"
        yield f"  form        {file['form']}"
        yield f"  length      {file['bits']:,} bits"
        yield f"  bias        {file['ones'] / file['bits']:.1%} ones"
        if file["lost_pulses"]:
            share = file["lost_pulses"] / (file["lost_pulses"] + file["bits"])
            yield f"  lost        {file['lost_pulses']:,} pulses, {share:.1%}"
        if file["left_out"]:
            yield f"  left out    {left_out_in_words(file['left_out'])}"
        if file["unused_columns"]:
            yield f"  unused      {', '.join(file['unused_columns'])}"
        if file["double_clicks"]:
            yield f"  double      {file['double_clicks']:,} double clicks, which become random bits"
        if shares := file["basis_shares"]:
            yield f"  bases       {shares[0]:.1%} in basis 0, {shares[1]:.1%} in basis 1"
        yield f"  repetition  {_repetition(file)}"
    if report["comparison"]:
        yield from _comparison_lines(report["comparison"])
    if report["advice"]:
        yield ""
    for advice in report["advice"]:
        yield textwrap.fill(
            advice, 100, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
        )
    if report["command"]:
        yield f"\nTo distil them:\n  {report['command']}"


def _repetition(file: Report) -> str:
    if file["repetition"] is None:
        whole = file["bits"] <= HEAD_BITS
        return "none found" if whole else f"none found in the first {HEAD_BITS:,} bits"
    if file["repetition"] == 0:
        return "stuck, or a short pattern over and over"
    return f"repeats after {file['repetition']:,} bits"


def _comparison_lines(comparison: Report) -> Iterator[str]:
    stretches, compared = comparison["stretches"], comparison["compared_bits"]
    sifted = compared < sum(stretch["length"] for stretch in stretches)
    yield "A against B"
    yield (
        f"  error rate  {percent(comparison['error_rate'])}: {comparison['errors']:,} of "
        f"{compared:,} bits{' with matching bases' * sifted}"
    )
    for number, basis in enumerate(comparison["bases"]):
        yield (
            f"  basis {number}     {percent(basis['error_rate'])}: {basis['errors']:,} of "
            f"{basis['compared_bits']:,} bits, {percent(basis['share'])} of those that match"
        )
    rates = [stretch["error_rate"] for stretch in stretches if stretch["compared"] >= FEW_BITS]
    if len(rates) > 1:
        verdict = "more than chance explains" if comparison["drifts"] else "as chance allows"
        yield f"  drift       {min(rates):.3%} to {max(rates):.3%} along the key, {verdict}"
    for stretch in stretches if comparison["drifts"] else ():
        yield f"    from bit {stretch['start']:>13,}  {percent(stretch['error_rate']):>8}"
    alignment = comparison["alignment"]
    if alignment is None:
        yield "  alignment   none found"
    else:
        yield f"  alignment   {'as given' if Alignment(**alignment).as_given else 'see below'}"
