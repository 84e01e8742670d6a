"""Every path against the same steps done one bit at a time."""

import functools
import hashlib
import io
import operator

import numpy as np
import pytest

from winnow_qkd.kernels import Bits, paths, search, tally, winnow
from winnow_qkd.kernels.shuffle import permutation, shuffle, sources, unshuffle

LENGTHS = [0, 1, 2, 7, 9, 63, 64, 65, 129, 1000, 4096, 8191, 40_003]


def random_bits(length, seed=0):
    return np.random.default_rng([seed, length]).integers(0, 2, length, dtype=np.uint8)


def test_the_native_kernels_were_built():
    assert all("portable" in paths.forms(kernel) for kernel in paths.KERNELS)


@pytest.mark.parametrize("length", LENGTHS)
def test_bits_behave_like_an_array(kernel_path, length):
    array, mask = random_bits(length), random_bits(length, 1)
    bits = Bits.from_array(array)
    assert bits.count() == array.sum()
    assert (~bits).count() == length - array.sum()
    assert bits.to_packed() == np.packbits(array).tobytes()
    assert Bits.from_packed(bits.to_packed(), length) == bits
    assert bits.select(Bits.from_array(mask)) == Bits.from_array(array[mask == 1])
    assert bits.select(~Bits.zeros(length)) == bits
    a, b = length // 3, length - length // 5
    assert bits[a:b] == Bits.from_array(array[a:b])
    assert Bits.join([bits[:a], bits[a:b], bits[b:]]) == bits


@pytest.mark.parametrize("density", [0.01, 0.2, 0.5, 0.8, 0.99])
def test_selection_by_any_mask(kernel_path, density):
    array = random_bits(300_001)
    mask = np.random.default_rng(1).random(len(array)) < density
    assert Bits.from_array(array).select(Bits.from_array(mask)) == Bits.from_array(array[mask])


@pytest.mark.parametrize("words", [1, 7, 124, 125, 300])
@pytest.mark.parametrize("density", [0.5, 1])
def test_coincidences(kernel_path, words, density):
    earlier, later = np.random.default_rng(words).random((2, 64 * (words + 3))) < density
    earlier, windows = earlier[: 64 * words], [later[lag:][: 64 * words] for lag in range(70)]
    both, alone = tally.lagged(Bits.from_array(earlier).words, Bits.from_array(later).words, 70)
    assert both.tolist() == [(earlier & window).sum() for window in windows]
    assert alone.tolist() == [window.sum() for window in windows]


def syndrome(block):
    return functools.reduce(operator.xor, (j for j, bit in enumerate(block) if bit), 0)


@pytest.mark.parametrize("size", [8, 16, 32, 64, 128, 256, 512, 1024, 16384])
def test_a_pass_is_the_papers(kernel_path, size):
    for length in LENGTHS:
        alice = random_bits(length)
        bob = alice ^ (np.random.default_rng(size).random(length) < 1 / size)
        odd, sent, kept = [], [], []
        for start in range(0, length, size):
            hers, his = alice[start : start + size].tolist(), bob[start : start + size].tolist()
            odd.append(sum(hers) % 2 != sum(his) % 2)
            dropped = {0}
            if odd[-1]:
                checks = range((len(hers) - 1).bit_length())
                sent += [syndrome(hers) >> i & 1 for i in checks]
                dropped |= {1 << i for i in checks}
                if (wrong := syndrome(hers) ^ syndrome(his)) < len(his):
                    his[wrong] ^= 1
            kept += [bit for j, bit in enumerate(his) if j not in dropped]

        a, b = Bits.from_array(alice), Bits.from_array(bob)
        flags = winnow.parities(a, size) ^ winnow.parities(b, size)
        assert flags.to_array().tolist() == odd
        syndromes = winnow.syndromes(a, size, flags)
        assert syndromes.to_array().tolist() == sent
        result = winnow.discard(winnow.correct(b, size, flags, syndromes), size, flags)
        assert result.to_array().tolist() == kept
        assert len(result) == length - len(odd) - len(sent)
        left, parities = winnow.discard(a, size, flags), winnow.parities(a, size)
        assert winnow.restore(left, length, size, flags, parities, syndromes) == a


def specified_shuffle(length, seed, number):
    """The words of docs/protocol.md, in plain integers."""
    state = int.from_bytes(
        hashlib.sha256(seed + number.to_bytes(4, "little")).digest()[:8], "little"
    )

    def r(i):
        z = (state + (i + 1) * 0x9E3779B97F4A7C15) % 2**64
        z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
        return z ^ z >> 31

    def swap_in(items, start, first):
        for i in range(start, len(items)):
            j = (r(first + i - start) >> 32) * (i + 1) >> 32
            items[i], items[j] = items[j], items[i]
        return items

    tiles, order = length // 4096, list(range(length))
    rows, columns = swap_in(list(range(64)), 0, 0), swap_in(list(range(64)), 0, 64)
    for t in range(tiles):
        for y in range(64):
            word = (t + ((r(128 + y) >> 32) * tiles >> 32)) % tiles * 64 + rows[y]
            turn = r(192 + 8 * t + y // 8) >> 8 * (y % 8)
            for x in range(64):
                order[64 * (columns[x] * tiles + t) + y] = 64 * word + (x + turn) % 64
    return swap_in(order, 4096 * tiles, 192 + 8 * tiles)


@pytest.mark.parametrize("length", [*LENGTHS, 4096 * 17 + 5])
def test_the_shuffle_is_as_specified(kernel_path, length):
    order = specified_shuffle(length, b"seed", 3)
    assert sorted(order) == list(range(length))
    assert permutation(length, b"seed", 3).tolist() == order
    for size in (8, 256):
        rows = np.reshape(order + -length % size * [2**32 - 1], (-1, size))
        runs = np.arange(len(rows), dtype=np.uint32)[::-3].copy()
        sources(length, b"seed", 3, runs, found := np.empty((len(runs), size), np.uint32))
        assert (found == rows[runs]).all()
    array = random_bits(length)
    assert shuffle(Bits.from_array(array), b"seed", 3) == Bits.from_array(array[order])
    assert unshuffle(Bits.from_array(array[order]), b"seed", 3) == Bits.from_array(array)


@pytest.mark.parametrize(("length", "count"), [(1, 1), (100, 0), (100, 100), (5000, 1200)])
def test_a_draw_takes_the_first_different_positions(kernel_path, length, count):
    stream = np.random.default_rng(5).bytes(100_000)
    named = np.frombuffer(stream, "<u4") % (1 << (length - 1).bit_length())
    expected = list(dict.fromkeys(named[named < length].tolist()))[:count]
    mask = search.draw(length, count, io.BytesIO(stream).read)
    assert np.flatnonzero(mask.to_array()).tolist() == sorted(expected)


@pytest.mark.parametrize("rarity", [1, 5, 11, 16])
def test_landmarks_follow_the_bits(kernel_path, rarity):
    array = random_bits(40_003 if rarity < 16 else 400_003)
    changes = "".join(map(str, array[1:] ^ array[:-1]))
    expected = [i for i in range(len(array)) if changes.startswith("1101100101110010"[:rarity], i)]
    bits = Bits.from_array(array)
    assert search.landmarks(bits, rarity).tolist() == expected
    assert (search.landmarks(~bits[77:], rarity) + 77).tolist() == [i for i in expected if i >= 77]
    places = np.array([0, 1, 64, 1000, len(array) - 64])
    assert search.windows(bits, places).tolist() == [bits[i : i + 64].words[0] for i in places]


def test_the_c_kernels_check_every_length():
    from winnow_qkd.kernels import _shuffle, _strings, _winnow

    one, two = np.zeros(1, np.uint64), np.zeros(2, np.uint64)
    for call in [
        lambda: _winnow.parities(one, 65, 3, two),
        lambda: _winnow.parities(one, -1, 3, two),
        lambda: _winnow.parities(one, 64, 2, two),
        lambda: _winnow.syndromes(one, 64, 6, one + 2, two),
        lambda: _winnow.flip(one, 64, 3, one[:0], one),
        lambda: _winnow.discard(one, 64, 3, one, one),
        lambda: _winnow.restore(one, 65, 3, one, one, one, one),
        lambda: _winnow.restore(one, 64, 3, one, one[:0], one, one),
        lambda: _shuffle.unshuffle(one, 128, 0, two),
        lambda: _strings.select(two, one, two),
        lambda: _strings.select(two, ~two, two),
        lambda: _strings.draw(one, 65, 1, two),
        lambda: _strings.landmarks(one, 65, 1, 1, two),
        lambda: _strings.count(two.view(np.uint8)[1:]),
        lambda: _shuffle.shuffle(two, 128, 0, one),
        lambda: _shuffle.sources(64, 0, one, 8, two),
        lambda: _shuffle.sources(64, 0, one[:0], 3, two),
    ]:
        with pytest.raises(ValueError, match="needs"):
            call()
