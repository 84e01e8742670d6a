"""A run's counts in words: by basis and intensity, and of what was left out."""

from collections.abc import Iterator
from typing import Any


def count_lines(counts: dict[str, Any] | None) -> Iterator[str]:
    """Intensities are listed from the strongest to the weakest."""
    if not counts:
        return
    for basis, (rows, errors) in enumerate(zip(counts["rows"], counts["errors"], strict=True)):
        each = " and ".join(f"{m:,} in {n:,}" for n, m in zip(rows, errors, strict=True))
        yield f"errors in basis {basis}{', by falling intensity' * bool(rows[1:])}: {each}"
    if counts["single_photon_share"] < 1:
        yield f"single photons: at least {counts['single_photon_share']:.1%}"
    yield f"phase errors: at most {counts['phase_error_limit']:.2%}"


def reading_lines(summary: dict[str, Any]) -> Iterator[str]:
    """What the input held that gave no key: columns, and rows."""
    if summary["unused_columns"]:
        yield f"unused columns: {', '.join(summary['unused_columns'])}"
    if summary["left_out"]:
        yield f"left out {left_out_in_words(summary['left_out'])}"


def left_out_in_words(rows: dict[str, int]) -> str:
    """From the number of rows for each reason."""
    return ", ".join(f"{count:,} {reason}" for reason, count in rows.items()) + " rows"
