"""The input check: what a side's own rows show about the assumptions of the proof.

A slight flaw shortens the key, and a gross one raises NoKey.
"""

from collections.abc import Sequence

from ...kernels import Bits
from ...theory.length import Intensity
from ..detections import Detections
from ..errors import NoKey
from . import intensities, periods, randomness
from .predictors import Table
from .randomness import Flaw, shortfall

__all__ = ["Flaw", "check_bases_in_use", "check_key", "check_rows", "shortfall"]


def check_rows(
    rows: Detections,
    owner: str,
    own_bound: bool,
    laser: Sequence[Intensity] = (),
    pulses: Bits | None = None,
) -> tuple[list[Flaw], list[Flaw]]:
    """Check a side's rows, and return the flaws of the bits and those of the other choices.

    With `own_bound`, the user has given a rate from a proof of their own. For rows without numbers,
    `pulses` may mark their places among all the pulses.
    """
    if rows.laser and not (own_bound or laser):
        raise NoKey(
            f"{owner}'s record has {rows.laser}, so the source is a laser. Some of its pulses "
            "hold several photons, which Eve can read without causing an error. State what it "
            "sends with --intensity NAME:MU:P, once for each label; or give the result of your "
            "own analysis as --min-entropy. If that word means something else here, replace it"
        )
    of_bits, *of_choices = _by_pulse(rows, pulses)
    if rows.bases is None:
        return check_key(rows.bits, None, owner, of_bits.tables), []
    name = f"{owner}'s bits"
    each = _by_basis(rows.bits, rows.bases, owner, own_bound)
    of_bases = randomness.flaws_of_bases(rows.bases, f"{owner}'s bases", of_choices[0].tables)
    found = []
    if len(each) == 2:
        # Under another protocol, Bob's raw bits rightly differ by basis. Sifted ones must not.
        found.append(
            randomness.flaws_of_bits(rows.bits, name, rows.bases, not own_bound, of_bits.tables)
        )
    found += [
        randomness.flaws_of_bits(bits, f"{name} in basis {basis}", by_pulse=of_bits.tables)
        for basis, bits in each.items()
    ]
    if rows.levels:
        of_bases += intensities.flaws_of_levels(
            rows.levels, rows.bits, rows.bases, laser, of_choices[1:]
        )
    return max(found, key=shortfall), of_bases


def _by_pulse(rows: Detections, pulses: Bits | None) -> list[periods.ByPulse]:
    """The tables of the bits, the bases and each level. Without pulse numbers they are empty."""
    strings = [rows.bits] if rows.bases is None else [rows.bits, rows.bases, *rows.levels]
    numbers = pulses if rows.numbers is None else rows.numbers
    tables = [periods.ByPulse() for _ in strings]
    if numbers is not None:
        periods.add_tables(tables, strings, numbers)
    counted = None if rows.counter is None else periods.pulses_by_counter(rows.counter)
    if counted is not None:
        periods.add_tables(tables, strings, counted)
    return tables


def check_key(
    bits: Bits, bases: Bits | None, owner: str, by_pulse: Sequence[Table] = ()
) -> list[Flaw]:
    """The sifted rows that are to give key."""
    if not randomness.is_even(bits):
        raise randomness.too_biased(bits, f"{owner}'s bits")
    return randomness.flaws_of_bits(bits, f"{owner}'s bits", bases, by_pulse=by_pulse)


def check_bases_in_use(
    bits: Bits, bases: Bits, key_basis: int | None, owner: str, own_bound: bool
) -> None:
    """After sifting. A basis whose bit is fixed can test the channel, but gives no key."""
    each = _by_basis(bits, bases, owner, own_bound)
    if len(each) == 1 and key_basis not in each:
        raise NoKey(f"only the bits of basis {min(each)} are random: give --key-basis {min(each)}")


def _by_basis(bits: Bits, bases: Bits, owner: str, own_bound: bool) -> dict[int, Bits]:
    """The bits of each basis in which they are not lopsided."""
    each = {0: bits.select(~bases), 1: bits.select(bases)}
    lopsided = [basis for basis in each if randomness.is_lopsided(each[basis])]
    if lopsided and (len(lopsided) == 2 or not each[1 - lopsided[0]]):
        if randomness.is_even(bits):
            raise NoKey(
                f"{owner}'s bits can be guessed from their basis, which is made public. Check "
                "that the bit and the basis come from separate random choices"
            )
        raise randomness.too_biased(bits, f"{owner}'s bits")
    for basis in lopsided:
        if not own_bound:
            share = each[basis].count() / len(each[basis])
            raise NoKey(
                f"{share:.0%} of {owner}'s bits in basis {basis} are ones. Either a detector is "
                "faulty, or this is not BB84 but another protocol, such as one with three states. "
                f"For that, give the rate from its proof as --min-entropy, and --key-basis "
                f"{1 - basis}"
            )
        del each[basis]
    return each
