"""winnow plan: a schedule in the paper's model, and a forecast of the real key."""

import json
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

from ..daemon.settings import parse_schedule
from ..protocol.epsilon import total_epsilon
from ..protocol.errors import InputError
from ..protocol.laser import LinkModel
from ..protocol.reconcile import METHODS, method_named
from ..protocol.settings import Secrecy, check, parse_count, parse_rate
from ..study import plots
from ..study.plan import Forecast, Plan, plan, real_key, to_collect
from ..theory.models import EVES
from ..theory.schedule import RESIDUAL
from . import plan_laser
from .columns import table
from .flags import build, with_flags
from .options import Json, Text, option, switch


@with_flags(LinkModel)
@with_flags(Secrecy, ["epsilon", "key_basis", "basis_share"])
def command(
    qber: Annotated[Text, option("The error rate: 0.03 or 3%.", "RATE")] = None,
    schedule: Annotated[
        str | None,
        typer.Option(
            metavar="COUNTS",
            help="Passes at N = 8, 16, 32, 64, 128, as 3,1,0,1,3. Without it, the best is found.",
        ),
    ] = None,
    method: Annotated[str, typer.Option(metavar="NAME", help=f"{', '.join(METHODS)}.")] = "winnow",
    eve: Annotated[
        str, typer.Option(metavar="MODEL", help=f"The paper's model of Eve: {', '.join(EVES)}.")
    ] = "breidbart",
    residual: Annotated[
        float, typer.Option(metavar="RATE", help="The error rate that the best schedule reaches.")
    ] = RESIDUAL,
    bits: Annotated[
        str | None, typer.Option(metavar="N", help="Forecast the real key from N sifted bits.")
    ] = None,
    secret_bits: Annotated[
        str | None, typer.Option(metavar="N", help="Find how many sifted bits give N secret ones.")
    ] = None,
    bases: Annotated[bool, switch("--bases", "Forecast for input that has its bases.")] = False,
    counts_file: Annotated[
        Path | None,
        option("A laser's counts in JSON, for their secret length.", "FILE", "--counts"),
    ] = None,
    pulses: Annotated[Text, option("With --loss: the pulses in a block.", "N")] = None,
    detections: Annotated[str, option("Or else the detections in a block.", "N")] = "1e6",
    plot: Annotated[
        Path | None, option("Draw key against block size, or against loss.", "FILE")
    ] = None,
    as_json: Json = False,
    **given: Any,
) -> None:
    """Forecast the key: from an error rate, from a laser link's loss, or from a laser's counts."""
    secrecy, link = build(Secrecy, given), build(LinkModel, given)
    if [qber, counts_file, link.loss].count(None) != 2:
        raise InputError("give one of --qber RATE, --loss DB and --counts FILE")
    if plot:
        check(not counts_file, "--counts has nothing to plot")
        plots.check_target(plot)
    if counts_file:
        return plan_laser.from_counts(counts_file, as_json)
    if qber is None:
        size = pulses and parse_count(pulses, "--pulses"), parse_count(detections, "--detections")
        return plan_laser.from_link(link, secrecy, method, size[0] or None, size[1], plot, as_json)
    check(secrecy.key_basis is None, "--key-basis is planned only with --loss")
    rate, chosen = parse_rate(qber), method_named(method)
    counts = None if schedule is None else parse_schedule(schedule)
    if rate >= 0.5:
        raise InputError(f"--qber {qber} is not below 50%: invert one side, and plan for the rest")
    if not 1e-12 <= residual < 0.5:
        raise InputError(f"--residual {residual:g} is out of range: give 1e-12 or more, as 1e-6")
    wanted = None if secret_bits is None else parse_count(secret_bits, "--secret-bits")

    modelled = plan(chosen, rate, eve, counts, residual)
    terms = secrecy.terms(chosen)
    forecast = None if bits is None else real_key(terms, bases, rate, counts, parse_count(bits))
    needed = needed_net = None
    if wanted is not None:
        needed, needed_net = (to_collect(terms, bases, rate, wanted, net) for net in (False, True))
    if plot:
        plots.plot_block_sizes(terms, rate, plot)

    if as_json:
        report = asdict(modelled)
        if forecast:
            report["forecast"] = asdict(forecast) | {
                "net_bits": forecast.net_bits,
                "total_epsilon": total_epsilon(secrecy.epsilon, forecast.blocks),
            }
        if wanted:
            report |= {"bits_needed": needed, "bits_needed_net": needed_net}
        print(json.dumps(report))
        return
    print(*_model_lines(modelled), sep="\n")
    if forecast:
        print(f"\nThe real key, by the {terms.security.describe(terms.bound(bases))}")
        print(_forecast_table(forecast))
        if forecast.secret_bits and forecast.blocks > 1:
            total = total_epsilon(secrecy.epsilon, forecast.blocks)
            print(f"Total epsilon, over the {forecast.blocks:,} blocks: {total:g}.")
    if wanted:
        print(f"\n{_advice(wanted, needed, needed_net)}")
    if not forecast and not wanted:
        print("\nA real key is shorter than the paper's: add --bits N or --secret-bits N.")


def _model_lines(plan: Plan) -> Iterator[str]:
    title = f"{plan.method} at {100 * plan.qber:g}% errors"
    totals = [("kept", f"{plan.kept:.6f}")]
    if plan.schedule is None:
        yield f"{title}, from its typical f: the paper has no model of its passes"
    else:
        yield f"{title}, schedule {','.join(map(str, plan.schedule))}\n"
        yield _pass_table(plan) + "\n"
        totals.append(("residual error rate", f"{plan.residual:.3e}"))
    totals.append((f"secret, with Eve {plan.eve}", f"{plan.secret:.6f}"))
    if plan.efficiency is not None:
        totals.append(("f", f"{plan.efficiency:.3f}"))
    if plan.threshold is not None:
        totals.append(("largest error rate with a secret", f"{plan.threshold:.2%}"))
    yield "By the paper's model, which never sizes a real key"
    yield table(totals)


def _pass_table(plan: Plan) -> str:
    costs = "communications", "round trips", "auth bits"
    rows = [("pass", "N", "odd groups", "kept", "error rate", *costs)]
    rows += [
        (
            str(number),
            str(step.block_size),
            f"{step.odd_share:.2%}",
            f"{step.kept:.6f}",
            f"{step.error_rate:.3e}",
            str(step.communications),
            str(step.round_trips),
            f"{step.auth_bits:,}",
        )
        for number, step in enumerate(plan.passes, 1)
    ]
    return table(rows, left=0)


def _forecast_table(forecast: Forecast) -> str:
    counts = {
        "sifted bits": forecast.sifted_bits,
        "blocks": forecast.blocks,
        "sample": forecast.sample_bits,
        "disclosed": forecast.leaked_bits,
        "round trips": forecast.round_trips,
        "secret bits": forecast.secret_bits,
        "authentication": forecast.auth_bits,
        "net": forecast.net_bits,
    }
    if not forecast.secret_bits:
        return f"{forecast.sifted_bits:,} bits give no key. --secret-bits 256 tells how many would."
    return table([(name, f"{count:,}") for name, count in counts.items()])


def _advice(wanted: int, needed: int | None, needed_net: int | None) -> str:
    if needed is None:
        return f"No number of sifted bits gives {wanted:,} real secret bits at this error rate."
    net = (
        f"{needed_net:,} also repay the authentication"
        if needed_net
        else "no number also repays the authentication"
    )
    return (
        f"{wanted:,} real secret bits take about {needed:,} sifted bits; {net}.\n"
        "That allows for the scatter of the errors."
    )
