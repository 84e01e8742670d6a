"""The bound from the whole error count: vectors, simulation, and the lengths that runs reach."""

import math

import numpy as np
import pytest

from winnow_qkd import api
from winnow_qkd.protocol.reconcile import METHODS
from winnow_qkd.theory.bounds import whole_count
from winnow_qkd.theory.length import log_failure

from harness import keys

LIMIT = log_failure(1e-10)


@pytest.mark.parametrize(
    ("rows", "errors", "most", "entropy"),
    [
        ((4000, 3936), (120, 118), [313, 308], 4793),
        ((524288, 524032), (5243, 26202), [28405, 6267], 839988),
        ((943488, 104832), (28305, 3145), [33633, 3723], 815693),
    ],
)
def test_vectors_with_bases(rows, errors, most, entropy):
    assert whole_count.by_basis(rows, errors, LIMIT) == most
    assert int(sum(map(whole_count.entropy, rows, most))) == entropy


@pytest.mark.parametrize(
    ("rows", "errors", "share", "most", "entropy"),
    [
        (7936, 0, 0.5, 83, 7270),
        (1048320, 31450, 0.5, 34243, 830705),
        (1048320, 31450, 0.45, 41693, 795420),
    ],
)
def test_vectors_with_a_share(rows, errors, share, most, entropy):
    assert whole_count.pooled(rows, errors, share, LIMIT) == most
    assert int(whole_count.entropy(rows, most)) == entropy


@pytest.mark.parametrize("share", [0.5, 0.3, 0.1])
@pytest.mark.parametrize(
    ("z_only", "x_only", "both"), [(20, 20, 0), (0, 40, 0), (60, 5, 10), (3, 0, 0)]
)
def test_the_limits_fail_no_more_often_than_allowed(share, z_only, x_only, both):
    """Eve fixes each pair's two errors, and the basis then decides which of them is seen."""
    rng, rows, runs, allowed = np.random.default_rng(3), 600, 1500, 0.06
    place = np.arange(rows)
    in_z = (place < z_only) | (place >= rows - both)
    in_x = (place >= z_only) & (place < z_only + x_only) | (place >= rows - both)
    failures = np.zeros(2)
    for is_x in rng.random((runs, rows)) < share:
        seen = int((in_z & ~is_x).sum()), int((in_x & is_x).sum())
        hidden = (in_x & ~is_x).sum(), (in_z & is_x).sum()
        sizes = rows - int(is_x.sum()), int(is_x.sum())
        failures[0] += np.greater(
            hidden, whole_count.by_basis(sizes, seen, math.log(allowed))
        ).any()
        failures[1] += sum(hidden) > whole_count.pooled(rows, sum(seen), share, math.log(allowed))
    assert failures.max() <= allowed * runs + 3 * math.sqrt(allowed * runs)
    assert failures[0] or z_only + x_only < 10  # so this epsilon is large enough to count them


def with_bases(size, rates, share=0.5):
    rng = np.random.default_rng(size)
    bits, bases = rng.integers(0, 2, size), (rng.random(size) < share).astype(int)
    return bits, bits ^ (rng.random(size) < np.array(rates)[bases]), (bases, bases)


@pytest.mark.parametrize(("rates", "least"), [((0.03, 0.03), 0.525), ((0.06, 0), 0.52)])
def test_the_yield_with_bases(rates, least):
    alice, bob, bases = with_bases(1 << 20, rates)
    assert api.distil(alice, bob, bases=bases).secret_bits >= least * (1 << 20)


@pytest.mark.parametrize(("size", "share", "least"), [(1 << 15, 0.5, 0.43), (1 << 19, 0.47, 0.49)])
def test_the_yield_with_a_share(size, share, least):
    runs = [api.distil(*keys(size, seed=seed), basis_share=share) for seed in range(7)]
    assert np.median([run.secret_bits for run in runs]) >= least * size


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("rates", "share"), [((0.02, 0.02), 0.5), ((0.01, 0.04), 0.2)])
def test_no_length_exceeds_the_reference(reference, method, rates, share):
    theirs, (alice, bob, bases) = reference("whole_count"), with_bases(60_000, rates, share)
    run = api.distil(alice, bob, bases=bases, method=method)
    (nz,), (nx,) = run.rows
    (ez,), (ex,) = run.errors
    dropped = len(alice) - nz - nx
    assert 0 <= (alice != bob).sum() - ez - ex - run.sample_errors <= dropped - run.sample_bits
    entropy = max(
        theirs.case_a(nz, ez, nx, ex, bounds=2)[-1],
        theirs.case_b(nz + nx, ez + ex, min(nz, nx) / (nz + nx), bounds=2)[-1],
    )
    most = entropy - run.leaked_bits - 32 - 128 - 2 * math.log2(1e10)
    assert most - 0.02 * len(alice) < run.secret_bits <= most


@pytest.mark.parametrize("method", METHODS)
def test_every_error_is_counted_and_reported(method):
    alice, bob = keys(30_000, 0.01)
    run = api.distil(alice, bob, method=method)
    assert run.errors[0][0] + run.sample_errors == (alice != bob).sum()
    assert run.error_rate == run.errors[0][0] / (30_000 - run.sample_bits)
