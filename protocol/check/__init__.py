"""The input check: what a side's own rows show about the assumptions of the proof.

A slight flaw shortens the key, and a gross one raises NoKey.
"""

from ...kernels import Bits
from ..detections import Detections
from ..errors import NoKey
from . import randomness
from .randomness import Flaw, shortfall

__all__ = ["Flaw", "check_bases_in_use", "check_key", "check_rows", "shortfall"]


def check_rows(
    rows: Detections, owner: str, own_bound: bool, decoys: bool = False
) -> tuple[list[Flaw], list[Flaw]]:
    """Before anything is disclosed. Returns the flaws of the bits, and those of the bases.

    With `own_bound`, the user has given a rate from a proof of their own.
    """
    if rows.laser and not (own_bound or decoys):
        raise NoKey(
            f"{owner}'s record has {rows.laser}, so the source is a laser. Some of its pulses "
            "hold several photons, which Eve can read without causing an error. State what it "
            "sends with --intensity NAME:MU:P, once for each label; or give the result of your "
            "own analysis as --min-entropy"
        )
    if rows.bases is None:
        return check_key(rows.bits, None, owner), []
    name = f"{owner}'s bits"
    each = _by_basis(rows.bits, rows.bases, owner, own_bound)
    of_bases = randomness.flaws_of_bases(rows.bases, f"{owner}'s bases")
    found = []
    if len(each) == 2:
        # Under another protocol, Bob's raw bits rightly differ by basis. Sifted ones must not.
        found.append(randomness.flaws_of_bits(rows.bits, name, rows.bases, not own_bound))
    found += [randomness.flaws_of_bits(each[basis], f"{name} in basis {basis}") for basis in each]
    for level in rows.levels:
        randomness.check_level(level, rows.bits, rows.bases)
    return max(found, key=shortfall), of_bases


def check_key(bits: Bits, bases: Bits | None, owner: str) -> list[Flaw]:
    """The sifted rows that are to give key."""
    if not randomness.is_even(bits):
        raise randomness.too_biased(bits, f"{owner}'s bits")
    return randomness.flaws_of_bits(bits, f"{owner}'s bits", bases)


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
