"""How Alice chooses a block's method and its time."""

import pytest

from winnow_qkd.alice.timing import Timing
from winnow_qkd.protocol.choice import Chooser
from winnow_qkd.protocol.reconcile import METHODS
from winnow_qkd.protocol.terms import Report, Terms
from winnow_qkd.theory.length import Counts

from harness import keys

OUTLOOK = Terms(METHODS["winnow"], basis_share=0.5).outlook()


@pytest.mark.parametrize(
    ("bits", "rate", "round_trip", "method"),
    [
        (14_000, 1e3, 0, "winnow"),
        (1 << 16, 8e3, 0, "soft"),  # Cascade's pads would take more than it saves
        (1 << 23, 1e6, 0, "cascade"),
        (1 << 23, 2e6, 0.1, "soft"),  # Cascade would fall behind
        (1 << 24, 2e8, 0, "winnow"),
    ],
)
def test_the_method_that_gives_most_and_keeps_up(bits, rate, round_trip, method):
    assert Chooser(round_trip).choose(bits, rate, 0.03, OUTLOOK).name == method


def test_a_slow_processor_changes_the_choice():
    chooser, counts = Chooser(), Counts(1000, 30, 1 << 21, 1 << 20, errors=((63_000,),))
    assert chooser.choose(1 << 21, 2e6, 0.03, OUTLOOK).name != "winnow"
    chooser.note(Report("winnow", estimate=counts, leaked_bits=510_000, cpu_seconds=1.0))
    assert chooser.choose(1 << 21, 2e6, 0.03, OUTLOOK).name == "winnow"


def test_the_wait_grows_while_nobody_is_short_of_key():
    timing, waits = Timing(None), []
    for _ in range(8):
        waits.append(timing.wait(50_000, in_store=True))
        timing.opened_after_waiting()
    assert waits == [10, 20, 40, 80, 160, 320, 600, 600]
    assert timing.wait(50_000, in_store=False) == 10
    timing.short_of_key()
    assert timing.wait(50_000, in_store=True) == 1
    assert Timing(3).wait(50_000, in_store=True) == 3


async def test_auto_on_a_short_file_gains_more_than_winnow(make_sites):
    summaries = {}
    for method in ("winnow", "auto"):
        (sites := make_sites()).write(*keys(400_000))
        summaries[method], his = await sites.run_here({"method": method})
        assert sites.equal_keys() and his["method"] == summaries[method]["method"]
    assert summaries["auto"]["gained_bits"] > 1.03 * summaries["winnow"]["gained_bits"]
    assert "--method auto" in summaries["winnow"]["advice"]
    assert "--basis-share" in summaries["auto"]["advice"]
