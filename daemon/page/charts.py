"""The page's two charts, as SVG. Only numbers go in."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

Points = Sequence[tuple[float, float]]
_WIDTH, _HEIGHT = 480, 170
_LEFT, _RIGHT, _TOP, _BOTTOM = 48, 472, 8, 148
_EMPTY = '<p class="empty">There is nothing to draw yet.</p>'


class _Frame(NamedTuple):
    start: float
    end: float
    step: float  # between the lines of the grid
    lines: int

    def place(self, at: float, value: float) -> str:
        share = (at - self.start) / max(self.end - self.start, 1e-3)
        return f"{_LEFT + (_RIGHT - _LEFT) * share:.1f},{self.height(value):.1f}"

    def height(self, value: float) -> float:
        return _BOTTOM - (_BOTTOM - _TOP) * value / (self.step * self.lines)


def prefixed(value: float, unit: str = "") -> str:
    """As in 1.25 Mbit."""
    rounded = float(f"{value:.3g}")
    power = min(int(math.log10(max(rounded, 1))) // 3, 4)
    return f"{rounded / 1000**power:g} {' kMGT'[power].strip()}{unit}".strip()


def error_chart(good: Points, failed: Points, start: float, end: float) -> str:
    if not (good or failed):
        return _EMPTY
    frame = _frame([*good, *failed], start, end, least=0.01)
    dots = "".join(f"M{frame.place(*point)}h0" for point in good)
    crosses = "".join(f"M{frame.place(*point)}m-3,-3l6,6m0,-6l-6,6" for point in failed)
    marks = f'<path class="dots" d="{dots}"/><path class="crosses" d="{crosses}"/>'
    return _svg("Error rate over time", frame, lambda rate: f"{100 * rate:g}%", marks)


def key_chart(steps: Points, start: float, end: float) -> str:
    if not steps:
        return _EMPTY
    frame = _frame(steps, start, end, least=10)
    line = " ".join(frame.place(*point) for point in steps)
    area = f"{frame.place(steps[0][0], 0)} {line} {frame.place(steps[-1][0], 0)}"
    marks = f'<polygon class="area" points="{area}"/><polyline class="line" points="{line}"/>'
    return _svg("Key rate over time", frame, prefixed, marks)


def _frame(points: Points, start: float, end: float, least: float) -> _Frame:
    top = max(least, *(value for _, value in points))
    decade = 10.0 ** math.floor(math.log10(top / 4))
    step = next(decade * factor for factor in (1, 2, 5, 10, 20) if 4 * decade * factor >= top)
    return _Frame(start, end, step, math.ceil(top / step))


def _svg(title: str, frame: _Frame, label: Callable[[float], str], marks: str) -> str:
    return (
        f'<svg viewBox="0 0 {_WIDTH} {_HEIGHT}" role="img" aria-label="{title}">'
        f"{''.join(_axes(frame, label))}{marks}</svg>"
    )


def _axes(frame: _Frame, label: Callable[[float], str]) -> Iterator[str]:
    for value in (frame.step * line for line in range(frame.lines + 1)):
        y = frame.height(value)
        yield f'<path class="grid" d="M{_LEFT},{y:.1f}H{_RIGHT}"/>'
        yield f'<text x="{_LEFT - 6}" y="{y + 4:.1f}" text-anchor="end">{label(value)}</text>'
    form = "%H:%M:%S" if frame.end - frame.start < 43_200 else "%d %b %H:%M"
    for share, anchor in ((0, "start"), (0.5, "middle"), (1, "end")):
        moment = time.strftime(form, time.gmtime(frame.start + share * (frame.end - frame.start)))
        x = _LEFT + share * (_RIGHT - _LEFT)
        yield f'<text x="{x}" y="{_HEIGHT - 4}" text-anchor="{anchor}">{moment}</text>'
