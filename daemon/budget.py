"""Where a run's sifted bits went."""

from .report import Totals


def budget(totals: Totals) -> dict[str, int]:
    """The parts add up to the sifted bits. `key` is below 0 if the pool gave more than it got."""
    good = totals.good
    return {
        "key": totals.secret_bits - totals.auth_bits,
        "authentication": totals.auth_bits,
        "privacy": good.key_bits - good.leaked_bits - totals.secret_bits,
        "leak": good.leaked_bits,
        "sample": good.sifted_bits - good.set_aside_bits - good.key_bits,
        "set_aside": good.set_aside_bits,
        "failed": totals.sifted_bits - good.sifted_bits,
    }
