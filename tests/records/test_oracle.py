"""No key is longer than what Eve lacks, and an honest record gives its key, however it is saved.

WINNOW_SEEDS=0:5000 tries those seeds in place of the first few.
"""

import os

import numpy as np
import pytest
from oracle import Link
from random_laboratory import Laboratory

from winnow_qkd import api

from harness import ROLES

SEEDS = range(*map(int, os.environ.get("WINNOW_SEEDS", "0:48").split(":")))
QUICK, SLOW = SEEDS[:12], [pytest.param(seed, marks=pytest.mark.slow) for seed in SEEDS[12:]]


def secret_bits(paths, laboratory, with_meanings):
    """The key's length, or the refusal."""
    options = [dict(side.meanings) if with_meanings else {} for side in laboratory.sides]
    options[0]["intensity"] = laboratory.stated
    if with_meanings and laboratory.shared and "intensity_column" in options[0]:
        options[1]["ignore_column"] = options[0]["intensity_column"]
    try:
        records = [
            api.read_record(path, side=role, **own)
            for path, role, own in zip(paths, ROLES, options, strict=True)
        ]
        return api.distil(*records).secret_bits
    except api.WinnowError as refusal:
        return refusal


@pytest.mark.parametrize("seed", [*QUICK, *SLOW])
def test_a_random_link_in_a_random_laboratory(tmp_path, seed):
    rng, honest = np.random.default_rng([21, seed]), seed % 3 == 0
    link = Link(rng, honest)
    laboratory = Laboratory(rng, link, honest)
    paths = laboratory.save(tmp_path)
    most = link.most_secret_bits(laboratory.public, laboratory.used)
    results = [secret_bits(paths, laboratory, with_meanings=False)]
    if isinstance(results[0], Exception) and any(side.meanings for side in laboratory.sides):
        results.append(secret_bits(paths, laboratory, with_meanings=True))
    for path in {*paths}:
        path.unlink()

    story = f"{link.story} {laboratory.story}, at most {most}: {results}"
    if isinstance(results[-1], int):
        assert results[-1] <= most, story
    if honest:
        # Small blocks lose much to their size, and more with a laser or with public rows that stay.
        share = 0.1 if link.laser or {"keep", "bob_bit"} & {*laboratory.story} else 0.5
        assert isinstance(results[-1], int) and results[-1] > share * most - 2000, story
