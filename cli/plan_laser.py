"""`winnow plan` for an attenuated laser: from its counts, or from a model of its link."""

import json
from dataclasses import asdict
from pathlib import Path

from ..api.laser import plan_counts, plan_laser
from ..protocol.errors import InputError
from ..protocol.laser import LinkModel
from ..protocol.settings import Secrecy
from ..study import plots
from ..theory.laser_link import LaserPlan
from .columns import table

_MOST_BYTES = 1 << 20
_NAMES = "signal", "decoy", "vacuum"


def from_counts(path: Path, as_json: bool) -> None:
    with path.open("rb") as file:
        try:
            counts = json.loads(file.read(_MOST_BYTES))
        except (ValueError, RecursionError) as error:
            raise InputError(
                f"{path} is no JSON file of counts, of at most 1 MiB: {error}"
            ) from None
    found = plan_counts(counts)
    if as_json:
        return print(json.dumps(found))
    rows = [("", "basis 0", "basis 1")]
    for name, key in (
        ("single-photon rows, at least", "single_photon_rows"),
        ("their errors, at most", "single_photon_errors"),
        ("their phase errors, at most", "phase_errors"),
    ):
        first, second = ("-" if count is None else f"{count:,}" for count in found[key])
        rows.append((name, first, second))
    print(table(rows))
    print(f"\n{found['secret_bits']:,} secret bits, of an entropy of {found['entropy_bits']:,.0f}.")


def from_link(
    link: LinkModel,
    secrecy: Secrecy,
    method: str,
    pulses: int | None,
    detections: int,
    plot: Path | None,
    as_json: bool,
) -> None:
    def best(loss: float, intensities: int) -> LaserPlan:
        return plan_laser(
            loss,
            dark=link.dark,
            misalignment=link.misalignment,
            intensities=intensities,
            pulses=pulses,
            detections=detections,
            key_basis=secrecy.key_basis,
            basis_share=secrecy.basis_share,
            method=method,
            epsilon=secrecy.epsilon,
        )

    plans = [best(link.loss or 0, count) for count in (3, 2, 1)]
    chosen = max(plans, key=lambda plan: plan.key_rate)
    if plot:
        plots.plot_losses(lambda loss, count: best(loss, count).key_rate, plot)
    if as_json:
        return print(json.dumps(asdict(chosen) | {"plans": [asdict(plan) for plan in plans]}))
    if not chosen.secret_bits:
        return print("No setting gives key on this link. Try a larger block, or a better link.")
    rows = [("photons a pulse", "chances", "basis 1", "errors", "secret bits", "for each pulse")]
    rows += [
        (
            ", ".join(f"{mu:.2g}" for mu in plan.mu),
            ", ".join(f"{p:.0%}" for p in plan.p),
            f"{plan.basis_share:.0%}",
            f"{plan.error_rate:.2%}",
            f"{plan.secret_bits:,}",
            f"{plan.key_rate:.2e}",
        )
        for plan in plans
        if plan.secret_bits
    ]
    unit = "pulses" if pulses else "detections"
    print(f"The best settings for a block of {pulses or detections:,} {unit}\n")
    print(table(rows, left=2))
    chances = [round(p, 3) for p in chosen.p[1:]]
    flags = (
        f"--intensity {name}:{mu:.3g}:{p:.3f}"
        for name, mu, p in zip(_NAMES, chosen.mu, [1 - sum(chances), *chances], strict=False)
    )
    print("\nWith the best of them, tell Alice:", *flags)
