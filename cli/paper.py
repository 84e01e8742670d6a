"""winnow paper: the claims of the Winnow paper, as printed, modelled and measured."""

import json
import math
from pathlib import Path
from typing import Annotated

import typer

from ..protocol.errors import InputError
from ..protocol.settings import parse_count
from ..study import plots
from ..study.paper import SLIPS, Claim, claims, figure_points
from ..study.trials import Measured, Trials
from .columns import table
from .options import Json


def command(
    bits: Annotated[
        str, typer.Option(metavar="N", help="Simulated bits for each measurement.")
    ] = "2^22",
    seed: Annotated[int, typer.Option(min=0, help="Of the simulated keys.")] = 0,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the paper's figure: png, svg or pdf.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Recompute the paper's tables, figure and thresholds, and measure them with the real code."""
    count = parse_count(bits)
    if not 1 << 18 <= count <= 1 << 30:
        raise InputError(f"--bits {bits} is out of range: give 2^18 to 2^30")
    if plot:
        plots.check_target(plot)
    trials = Trials(count, seed)
    sections = claims(trials)
    print(_json(sections) if as_json else _text(sections))
    if plot:
        plots.plot_paper(figure_points(trials), plot)
    if not as_json:
        print(f"\nThe figure is in {plot}." if plot else "\nFor the figure, add --plot figure.png.")


def _json(sections: dict[str, list[Claim]]) -> str:
    rows = [
        {
            "section": title,
            "claim": claim.name.strip(),
            "printed": claim.printed,
            "model": claim.model,
            "measured": claim.measured and claim.measured.value,
            "standard_error": claim.measured and claim.measured.error,
            "slip": claim.slip and SLIPS[claim.slip],
        }
        for title, section in sections.items()
        for claim in section
    ]
    return json.dumps({"claims": rows})


def _text(sections: dict[str, list[Claim]]) -> str:
    rows, slips = [], list[str]()
    for title, section in sections.items():
        rows += [("",) * 5, (title, "printed", "model", "measured", "")]
        for claim in section:
            slips += [SLIPS[claim.slip]] if claim.slip else []
            cells = claim.printed or "-", _model(claim.model), _measured(claim.measured)
            rows.append((f"  {claim.name}", *cells, f"slip {len(slips)}" if claim.slip else ""))
    notes = [f"  {number}. {slip}" for number, slip in enumerate(slips, 1)]
    heading = "Buttler et al., Fast, efficient error reconciliation for quantum cryptography"
    return "\n".join([heading, table(rows), "\nSlips in the paper", *notes])


def _model(value: float | str) -> str:
    if isinstance(value, str):
        return value
    return f"{value:.3e}" if 0 < value < 1e-4 else f"{value:.6f}".rstrip("0").rstrip(".")


def _measured(measured: Measured | None) -> str:
    """With its standard error, to two digits of that."""
    if measured is None:
        return "-"
    value, error = measured
    if error < 1e-12:
        return _model(value)
    if value < 1e-4 and error < 1e-5:
        return f"{value:.1e} +- {error:.1e}"
    digits = max(0, 1 - math.floor(math.log10(error)))
    return f"{value:.{digits}f} +- {error:.{digits}f}"
