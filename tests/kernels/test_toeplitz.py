"""The Toeplitz hash on every path, against the matrix written out and against big integers."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from winnow_qkd.kernels import Bits, paths
from winnow_qkd.kernels.toeplitz import hash_bits

ROW_BITS = 256  # the C transforms count in rows of this many bits


def random_inputs(key_bits):
    rng = np.random.default_rng(key_bits)
    return [Bits.from_wire(rng.bytes(bits // 8 + 1), bits) for bits in (key_bits, key_bits - 1)]


def matrix_product(key, seed, length):
    i, j = np.ogrid[:length, : len(key) - length]
    matrix = np.hstack([seed.to_array()[(i - j) % len(seed)], np.eye(length, dtype=np.uint8)])
    return Bits.from_array(matrix @ key.to_array() % 2)


def integer(bits):
    return int.from_bytes(bits.to_wire(), "little")


def check_rows(key, seed, length):
    """Both ends of the hash and a random draw of the bits between, each as one inner product."""
    result = hash_bits(key, seed, length)
    assert len(result) == length
    columns = len(key) - length
    head = integer(Bits.from_array(key[:columns].to_array()[::-1]))
    diagonals = integer(Bits.join([seed[length:], seed[:length]]))
    for i in [0, length - 1, *np.random.default_rng(length).integers(0, length, 30).tolist()]:
        assert result.bit(i) == (diagonals >> i & head).bit_count() % 2 ^ key.bit(columns + i)
    return result


def test_every_small_shape_is_the_matrix_product(kernel_path):
    for key_bits in [*range(1, 36), 63, 64, 65, 66, 129]:
        key, seed = random_inputs(key_bits)
        for length in range(key_bits + 1):
            assert hash_bits(key, seed, length) == matrix_product(key, seed, length)


@pytest.mark.parametrize("key_bits", [255, 256, 257, 289, 512, 513, 1025])
def test_shapes_at_the_ends_of_rows_are_the_matrix_product(kernel_path, key_bits):
    key, seed = random_inputs(key_bits)
    for edge in [0, 1, 32, 223, 224, 225, 255, 256, 257]:
        for length in {min(edge, key_bits), max(key_bits - edge, 0)}:
            assert hash_bits(key, seed, length) == matrix_product(key, seed, length)


def test_every_count_of_rows(kernel_path):
    for rows in range(1, 270):
        key, seed = random_inputs(rows * ROW_BITS - 100)
        check_rows(key, seed, len(key) * (1 + rows % 9) // 10)


@pytest.mark.parametrize("key_bits", [2**17 - 300, 2**18, 777_777])
@pytest.mark.parametrize("share", [0.0001, 0.3, 0.6, 0.9999])
def test_the_paths_agree_on_every_bit(kernel_path, key_bits, share):
    key, seed = random_inputs(key_bits)
    result = check_rows(key, seed, int(share * key_bits))
    paths.use(paths.available()[-1])
    assert hash_bits(key, seed, len(result)) == result


@pytest.mark.parametrize("share", [0.05, 0.95])
def test_a_key_of_more_than_65536_rows(kernel_path, share):
    if kernel_path == "numpy":
        pytest.skip("slow, and NumPy does nothing new at this size")
    key, seed = random_inputs(18_000_001)
    check_rows(key, seed, int(share * len(key)))


def test_a_key_and_a_seed_of_all_ones(kernel_path):
    columns, length = 2**18 - 1, 2**18
    key, seed = ~Bits.zeros(columns + length), ~Bits.zeros(columns + length - 1)
    assert hash_bits(key, seed, length) == Bits.zeros(length)


def test_threads_do_not_disturb_each_other(kernel_path):
    def work(key_bits):
        return hash_bits(*random_inputs(key_bits), key_bits // 2)

    sizes = range(100_000, 100_016)
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(work, sizes)) == list(map(work, sizes))


@pytest.mark.parametrize(
    ("key_bits", "seed_bits", "length"), [(0, 0, 0), (9, 9, 4), (9, 7, 4), (9, 8, -1), (9, 8, 10)]
)
def test_bad_lengths_are_refused(kernel_path, key_bits, seed_bits, length):
    with pytest.raises(ValueError, match="bits"):
        hash_bits(Bits.zeros(key_bits), Bits.zeros(seed_bits), length)


def test_the_c_kernel_checks_every_length():
    from winnow_qkd.kernels import _toeplitz

    one, two = np.zeros(1, np.uint64), np.zeros(2, np.uint64)
    for arguments in [
        (one, 65, two, 1, two),
        (two, 66, one, 1, two),
        (two, 128, two, 65, one),
        (two, 0, two, 0, two),
        (two, 64, two, -1, two),
        (two, 64, two, 65, two),
        (two, 2**62, two, 1, two),
        (two.view(np.uint8)[1:], 64, two, 1, two),
    ]:
        with pytest.raises(ValueError, match="needs"):
            _toeplitz.hash_bits(*arguments)
