"""A second run on the same input: what it adds to the epsilon, and what it must still skip."""

import pytest

from harness import keys


def test_the_total_epsilon_counts_the_attempts_of_earlier_runs(sites):
    alice, bob = keys(100_000)
    sites.write(alice, 1 - bob)
    sites.run(status=3)
    for side in sites.run(bob={"invert": True}):
        assert side.summary["total_epsilon"] == pytest.approx(2e-10, abs=0, rel=1e-6)
        assert "total epsilon 2e-10" in side.events("summary")[0]["message"]


async def test_rows_that_were_skipped_up_to_a_landmark_stay_skipped(sites):
    alice, bob = keys(300_000, 0.01)
    sites.write(alice[:120_000], bob[:120_000])
    await sites.run_here({"block_bits": 10_000})
    sites.write(alice[5000:], bob[5000:])
    assert [side["status"] for side in await sites.run_here()] == [0, 0]
    for side in await sites.run_here({"block_bits": 10_000}):
        assert "already used" in side["error"] and not side["sample_bits"]
