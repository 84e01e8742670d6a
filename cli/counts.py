"""A run's counts by basis and intensity, in words."""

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
