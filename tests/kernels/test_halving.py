"""Cascade's stretches, against an Alice who adds up her bits one by one."""

import numpy as np
import pytest

from winnow_qkd.kernels import Bits, halving, winnow
from winnow_qkd.kernels.fallback.halving import RECORD_WORDS
from winnow_qkd.kernels.shuffle import shuffle

SEED = b"seed"


@pytest.mark.parametrize("depth", [1, 2, 5])
@pytest.mark.parametrize("length", [61, 4096, 8192 + 4095, 20_001])
def test_searches_correct_only_errors_and_keep_the_passes_alike(kernel_path, length, depth):
    rng, span = np.random.default_rng(length), halving.span(length)
    hers = Bits.from_array(rng.integers(0, 2, length))
    his = hers ^ Bits.from_array(np.isin(np.arange(length), rng.integers(0, length, 40)))
    stretches, originals, sums = halving.Stretches(length, SEED), [], np.zeros(3 * span, int)
    for number, size in enumerate([2048, 16, 512]):
        for turn in (2 * number, 2 * number + 1):
            hers, his = shuffle(hers, SEED, turn), shuffle(his, SEED, turn)
        originals.append(hers)
        sums[number * span :][:length] = np.cumsum(hers.to_array()) - hers.to_array()
        odd, wrong = winnow.parities(hers ^ his, size), hers ^ his
        assert stretches.add_pass(his, size, odd)
        while stretches.odd:
            middles = stretches.middles(depth)
            assert (np.diff(middles.astype(int)) > 0).all()
            told = (sums[middles] - sums[middles & middles - 1]) % 2
            assert stretches.cut(middles, told.astype(np.uint8))
        his = stretches.key(number)
        assert (hers ^ his) & wrong == hers ^ his
        assert (hers ^ his).count() <= wrong.count() - odd.count()
        for earlier, original in enumerate(originals):
            assert (stretches.key(earlier) ^ original).count() == (hers ^ his).count()


def test_the_c_kernel_checks_every_length():
    from winnow_qkd.kernels import _halving

    def words(count):
        return np.zeros(count, np.uint64)

    none, one = np.zeros(0, np.uint32), np.ones(1, np.uint32)
    odd_block = np.array([0, 1, 1], np.uint64)
    for call in [
        lambda: _halving.record(100, 0, words(RECORD_WORDS - 1)),
        lambda: _halving.begin(words(1), 65, 3, words(1), words(6)),
        lambda: _halving.begin(words(2), 65, 3, words(1), words(5)),
        lambda: _halving.begin(words(2), 65, 3, words(0), words(6)),
        lambda: _halving.advance(words(3), words(0), words(0), 64, 64, none, b""),
        lambda: _halving.advance(words(3), words(1), words(0), 65, 64, none, b""),
        lambda: _halving.advance(words(3), words(1), words(0), 64, 128, none, b""),
        lambda: _halving.advance(words(3), words(1), words(0), 64, 64, none, b"1"),
        lambda: _halving.advance(words(6), words(1), words(RECORD_WORDS), 64, 64, none, b""),
        lambda: _halving.middles(odd_block, words(1) + 1, 2, one),
        lambda: _halving.half_parities(words(1), 64 * one, np.zeros(1, np.uint8)),
    ]:
        with pytest.raises(ValueError, match="needs"):
            call()
    _halving.record(100, 0, words(RECORD_WORDS))
    assert _halving.advance(words(3), words(1), words(0), 64, 64, 64 * one, b"1") == -1
