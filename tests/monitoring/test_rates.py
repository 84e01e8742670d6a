"""The key rate follows the link: steady while it runs, and 0 soon after it stops."""

import pytest

from winnow_qkd.store import rates

STEADY = [(10.0 * n, 1000) for n in range(32)]
BURSTS = [(60.0 * (n // 8) + 0.1 * (n % 8), 750) for n in range(32)]


def test_the_rate_falls_to_zero_when_blocks_stop():
    found = [rates.current(STEADY, 310 + later) for later in (0, 15, 25, 41, 21 * 60)]
    assert found == pytest.approx([100, 75, 50, 0, 0])


@pytest.mark.parametrize("later", [15, 30, 59])
def test_the_pause_between_bursts_is_no_stop(later):
    assert rates.current(BURSTS, BURSTS[-1][0] + later) == pytest.approx(100, rel=0.25)


def test_an_earlier_outage_is_not_the_usual_pause():
    blocks = [(-86_400.0, 1000), *STEADY[:31]]
    assert [rates.current(blocks, now) for now in (300, 400)] == [100, 0]


def test_a_clock_that_was_set_back_gives_no_absurd_rate():
    assert rates.current(STEADY, -5000) == 100


@pytest.mark.parametrize("blocks", [[], [(5.0, 9)], [(5.0, 9), (5.0, 9)]])
def test_a_rate_needs_two_moments(blocks):
    assert (rates.current(blocks, 5), rates.over_time(blocks, 5)) == (0, [])


def test_the_curve_shows_an_outage_and_a_stop_and_keeps_every_bit():
    steps = rates.over_time(STEADY + [(1000 + at, bits) for at, bits in STEADY], now=2000)
    pieces = [(a, b, rate) for (a, rate), (b, _) in zip(steps[::2], steps[1::2], strict=True)]
    found = [next(r for a, b, r in pieces if a <= at < b) for at in (150, 700, 1150, 1999)]
    assert found == pytest.approx([100, 0, 100, 0])
    assert sum((b - a) * rate for a, b, rate in pieces) == pytest.approx(63_000)
