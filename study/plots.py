"""The images of `winnow paper`, `compare` and `plan`. Only these need matplotlib."""

import importlib.util
import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from ..protocol.errors import InputError
from ..protocol.terms import Terms
from ..theory.entropy import binary_entropy
from ..theory.forecast import forecast
from .compare import Result
from .paper import FigurePoint, error_ratio
from .printed import FIGURE_SIZES

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

SUFFIXES = (".png", ".svg", ".pdf")
_MARKERS = "osD^vP*X"


def check_target(path: Path) -> None:
    """Before the work, so that none is lost."""
    if importlib.util.find_spec("matplotlib") is None:
        raise InputError("--plot needs matplotlib: pip install matplotlib")
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"--plot {path}: end the name with one of {', '.join(SUFFIXES)}")
    if not path.parent.is_dir():
        raise InputError(f"--plot {path}: there is no folder {path.parent}")


def _figure(width: float, height: float) -> "Figure":
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), dpi=90, layout="constrained")


def plot_paper(points: Sequence[FigurePoint], path: Path) -> None:
    figure = _figure(7, 4.5)
    axes = figure.subplots()
    rates = [step / 500 for step in range(1, 251)]
    for number, size in enumerate(FIGURE_SIZES):
        ratios = [error_ratio(size, rate) for rate in rates]
        axes.plot(rates, ratios, color=f"C{number}", label=f"N = {size}")
        own = [point for point in points if point.size == size]
        axes.errorbar(
            [point.rate for point in own],
            [point.ratio.value for point in own],
            [point.ratio.error for point in own],
            fmt=_MARKERS[number],
            color=f"C{number}",
            markersize=4,
        )
    axes.axhline(1, color="grey", linewidth=0.8, linestyle="--")
    axes.set(xlabel="error rate before the pass, $p_0$", ylabel="$p_N / p_0$")
    axes.set(
        xlim=(0, 0.5), ylim=(0, 1.15), title="One Winnow pass: model (lines), measured (marks)"
    )
    axes.grid(alpha=0.3)
    axes.legend(loc="lower right")
    figure.savefig(path)


def plot_comparison(results: Sequence[Result], delay_ms: float, path: Path) -> None:
    """Against the error rate. A method has no mark where it gives no key."""
    panels: list[tuple[str, str, Callable[[Result], float | None]]] = [
        ("f (1 is Shannon's limit)", "log", lambda r: r.efficiency),
        ("round trips", "log", lambda r: r.round_trips),
        ("net secret bits per sifted bit", "linear", lambda r: r.net_bits / r.sifted_bits),
        ("kB on the link", "linear", lambda r: r.bytes / 1000),
        ("CPU time, ms", "log", lambda r: 1000 * r.cpu_seconds),
        (f"seconds with {delay_ms:g} ms each way", "log", lambda r: r.seconds),
    ]
    figure = _figure(11, 6.5)
    for place, (title, scale, value) in enumerate(panels, 1):
        axes = figure.add_subplot(2, 3, place, title=title, xlabel="error rate, %")
        for number, method in enumerate(dict.fromkeys(result.method for result in results)):
            own = sorted((r for r in results if r.method == method), key=lambda r: r.qber)
            values = [(r.secret_bits and value(r)) or math.nan for r in own]
            marker = _MARKERS[number % len(_MARKERS)]
            axes.plot([100 * r.qber for r in own], values, marker=marker, ms=4, label=method)
        if scale == "log" and any(r.secret_bits and value(r) for r in results):
            _plain_log_scale(axes)
        axes.grid(alpha=0.3)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=8)
    figure.suptitle(f"{results[0].sifted_bits:,} sifted bits")
    figure.savefig(path)


def _plain_log_scale(axes: "Axes") -> None:
    from matplotlib.ticker import LogLocator

    axes.set_yscale("log")
    low, high = axes.get_ylim()
    marks = (1, 2, 5) if high > 10 * low else (1, 1.1, 1.25, 1.5, 2, 3, 4, 6, 8)
    axes.yaxis.set_major_locator(LogLocator(subs=marks))
    axes.yaxis.set_major_formatter("{x:g}")
    axes.minorticks_off()


def plot_block_sizes(terms: Terms, rate: float, path: Path) -> None:
    """The forecast of each bound, with the method's typical efficiency."""
    sizes, plain = (
        [round(2 ** (step / 2)) for step in range(22, 53)],
        replace(terms, basis_share=None),
    )
    share = terms.basis_share or 0.47
    outlooks = {
        "whole count, with bases": plain.outlook(has_bases=True),
        f"whole count, --basis-share {share:.0%}": replace(terms, basis_share=share).outlook(),
        "sampled": plain.outlook(),
    }
    axes = (figure := _figure(7, 4.2)).subplots()
    for name, outlook in outlooks.items():
        axes.semilogx(sizes, [forecast(size, rate, outlook) / size for size in sizes], label=name)
    limit = max(0, 1 - 2 * binary_entropy(rate))
    axes.axhline(limit, color="grey", linestyle="--", label="the limit, 1 - 2h")
    axes.set(xlabel="sifted bits in a block", ylabel="secret bits per sifted bit", ylim=(0, None))
    axes.set_title(f"{terms.method.name} at {100 * rate:g}% errors")
    axes.grid(alpha=0.3)
    axes.legend(loc="lower right")
    figure.savefig(path)


def plot_losses(key_rate: Callable[[float, int], float], path: Path) -> None:
    """`key_rate` takes a loss and a number of intensities."""
    axes = (figure := _figure(7, 4.2)).subplots()
    for count, name in ((3, "three intensities"), (2, "two intensities"), (1, "one intensity")):
        every = ((loss, key_rate(loss, count)) for loss in range(0, 100, 3))
        points = list(itertools.takewhile(lambda point: point[1] > 0, every))
        axes.plot(
            [x for x, _ in points], [y for _, y in points], marker=_MARKERS[count], ms=3, label=name
        )
    axes.set(xlabel="loss with the detectors, dB", ylabel="secret bits per pulse", yscale="log")
    axes.set_title("An attenuated laser, with the best setting at each loss")
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(path)
