"""Soft Winnow: the decoder against exact posteriors, then the method and its guards."""

import dataclasses
import itertools

import numpy as np
import pytest

from winnow_qkd.api.memory import distil, reconcile, seeded
from winnow_qkd.kernels import Bits, paths, soft, winnow
from winnow_qkd.kernels.fallback.soft import NOWHERE, UNIT
from winnow_qkd.protocol import verify, wire
from winnow_qkd.protocol.conversation import converse
from winnow_qkd.protocol.detections import Detections
from winnow_qkd.protocol.errors import LinkError
from winnow_qkd.protocol.reconcile import method_named
from winnow_qkd.protocol.reconcile.method import Setup
from winnow_qkd.protocol.reconcile.soft import METHOD
from winnow_qkd.protocol.reconcile.soft_passes import FirstParities, Group, GroupParities
from winnow_qkd.protocol.reconcile.winnow import Syndromes
from winnow_qkd.protocol.terms import Report, Terms
from winnow_qkd.records.simulate import simulated_pair
from winnow_qkd.theory.entropy import efficiency

from examples import Unlimited

TOLERANCE = 0.3 * UNIT  # of a belief: the C kernel's logarithms are coarse


def blocks_over(beliefs, positions, size, errors, odd, odd_only=False):
    """Blocks that know the parities of `errors`, and their syndromes where `odd` is set."""
    bits = Bits.from_array(errors if positions is None else errors[positions])
    odd = Bits.from_array(np.array(odd))
    shown = soft.Evidence(size, winnow.parities(bits, size), odd, winnow.syndromes(bits, size, odd))
    if positions is None:
        return soft.Blocks.in_order(beliefs, shown)

    def sources(runs, out):
        out[:] = np.append(positions, -len(positions) % size * [NOWHERE]).reshape(-1, size)[runs]

    return soft.Blocks.shuffled(beliefs, shown, ~Bits.zeros(len(errors)), sources, odd_only)


def beliefs_of(values, size):
    beliefs = soft.Beliefs(len(values), size, 0.1)
    beliefs.values[:] = values
    return beliefs


def enumerated(priors, errors, blocks):
    """Exact beliefs, from every error pattern that fits the (positions, has syndrome) blocks."""
    patterns = np.arange(1 << len(priors))[:, None] >> np.arange(len(priors)) & 1
    for positions, has_syndrome in blocks:
        columns = 1 + 2 * has_syndrome * np.arange(len(positions))
        fits = np.bitwise_xor.reduce((patterns ^ errors)[:, positions] * columns, axis=1) == 0
        patterns = patterns[fits]
    weights = np.exp2(-(patterns @ priors) / UNIT)
    return UNIT * np.log2((weights @ (1 - patterns)) / (weights @ patterns))


@pytest.mark.parametrize("has_syndrome", [False, True])
@pytest.mark.parametrize(("size", "length"), [(8, 8), (16, 16), (16, 13)])
def test_one_block_gives_the_exact_posterior(kernel_path, size, length, has_syndrome):
    rng = np.random.default_rng([size, length])
    for _ in range(4):
        priors = rng.integers(-2 * UNIT, 6 * UNIT, length)
        errors = rng.integers(0, 2, length)
        beliefs = beliefs_of(priors, size)
        blocks = blocks_over(beliefs, None, size, errors, [has_syndrome])
        exact = enumerated(priors, errors, [(np.arange(length), has_syndrome)])
        for _ in range(2):  # a block's own message never counts as news
            blocks.update(0, 1)
            assert abs(beliefs.values - exact).max() < TOLERANCE


def test_blocks_in_a_tree_give_the_exact_posterior(kernel_path):
    rng = np.random.default_rng(0)
    tree = [([0, 1, 2, 3, 4, 5, 6, 7], True), ([8, 3, 9, 10, 11, 12, 13, 14], True)]
    tree += [([15, 12], False)]
    priors, errors = rng.integers(UNIT, 4 * UNIT, 16), rng.integers(0, 2, 16)
    beliefs = beliefs_of(priors, 8)
    groups = [blocks_over(beliefs, np.uint32(bits), 8, errors, [odd]) for bits, odd in tree]
    for blocks in 3 * groups:
        blocks.update(0, 1)
    assert abs(beliefs.values - enumerated(priors, errors, tree)).max() < 2 * TOLERANCE


@pytest.mark.parametrize("size", [8, 16, 32, 64, 128, 1024, soft.MAX_SIZE])
def test_every_path_agrees_with_the_twin(kernel_path, size):
    rng, length = np.random.default_rng(size), size + 3001
    priors = UNIT * size.bit_length() + rng.integers(-2 * UNIT, 2 * UNIT, length)
    priors[:: 2 * size] *= -1
    errors = (rng.random(length) < 1 / (1 + np.exp2(priors / UNIT))).astype(np.uint8)
    positions = rng.permutation(length).astype(np.uint32)
    odd = rng.integers(0, 2, winnow.block_count(length, size)) | (size > 1024)
    odd[-1] = 0
    results = []
    for path in (kernel_path, "numpy"):
        paths.use(path)
        beliefs = beliefs_of(priors, size)
        assert blocks_over(beliefs, positions, size, errors, odd).update(0, 1) == len(odd)
        results.append(beliefs.values)
    assert abs(results[0] - results[1]).max() < TOLERANCE


@pytest.mark.parametrize("wrong", [[5], [5, 40]])
def test_a_syndrome_overrules_near_certainty(kernel_path, wrong):
    errors = np.isin(np.arange(64), wrong).astype(np.uint8)
    beliefs = beliefs_of(np.where(errors, 20, 28) * UNIT, 64)
    blocks_over(beliefs, None, 64, errors, [True]).update(0, 1)
    assert beliefs.errors() == Bits.from_array(errors)


def test_a_block_of_pure_doubt_says_nothing(kernel_path):
    beliefs = beliefs_of(np.zeros(4096), 4096)
    blocks_over(beliefs, None, 4096, np.ones(4096, np.uint8), [True]).update(0, 1)
    assert not beliefs.values.any()


def test_a_settled_block_waits_until_its_urgency_has_grown(kernel_path):
    beliefs = beliefs_of(np.full(8, 4 * UNIT), 8)
    blocks = blocks_over(beliefs, None, 8, np.zeros(8, np.uint8), [False])
    updates = [blocks.update(1, 2) for _ in range(8)]
    assert updates[:3] == [1, 0, 0]
    assert 1 in updates[3:]


def test_even_blocks_can_be_left_out(kernel_path):
    errors = np.isin(np.arange(21), [2, 18]).astype(np.uint8)
    beliefs, positions = beliefs_of(np.full(21, 8 * UNIT), 8), np.arange(21, dtype=np.uint32)
    assert blocks_over(beliefs, positions, 8, errors, [1, 0, 1], odd_only=True).update(0, 1) == 2
    assert beliefs.errors() == Bits.from_array(errors)


@pytest.mark.parametrize("length", [1, 64, 1001])
def test_scans_find_the_doubtful_bits(kernel_path, length):
    rng = np.random.default_rng(length)
    values = rng.integers(-2 * soft.LEVELS, 2 * soft.LEVELS, length)
    errors, none, some, every = beliefs_of(values, 8).below([0, 500, soft.LEVELS])
    assert (none.count(), every.count()) == (0, length)
    assert errors == Bits.from_array(values < 0)
    assert some == Bits.from_array(abs(values) < 500)
    ones = [*np.flatnonzero(abs(values) < 500), NOWHERE, NOWHERE]
    numbers = rng.permutation(len(ones)).astype(np.uint32)
    assert list(soft.locate(some, numbers.copy())) == [ones[number] for number in numbers]


def test_a_few_ones_are_located_among_many(kernel_path):
    rng = np.random.default_rng(0)
    mask = rng.random(600_000) < 0.9
    ones = np.flatnonzero(mask)
    numbers = np.uint32([0, len(ones) - 1, *rng.integers(0, len(ones), 1000)])
    assert (soft.locate(Bits.from_array(mask), numbers.copy()) == ones[numbers]).all()


def test_the_native_kernel_checks_its_buffers():
    native = pytest.importorskip("winnow_qkd.kernels._soft")
    i16, u32 = np.int16, np.uint32
    sizes = [(17, i16), (16, u32), (2, u32), (16, i16), (2, np.float32)]
    for index, size in [(0, 0), (1, 15), (2, 3), (3, 15), (4, 1)]:
        arrays = [np.zeros(size if i == index else n, kind) for i, (n, kind) in enumerate(sizes)]
        with pytest.raises(ValueError, match="needs"):
            native.update(*arrays[:2], 3, *arrays[2:], 0, 1)
    with pytest.raises(ValueError, match="needs"):
        native.update(np.zeros(16, i16), b"", 3, *(np.zeros(*size) for size in sizes[2:]), 0, 1)
    with pytest.raises(ValueError, match="needs"):
        native.below(np.zeros(65, i16), np.zeros(1, i16), np.zeros(1, np.uint64))


def run(alice, bob, estimate, tap=None):
    """Reconcile with no limit on the leak, which a short key would pass."""
    report, setup = Report(), Setup(bytes(32), estimate, 40_000)
    hers, his = converse(
        verify.alice(METHOD, METHOD.alice(alice, setup.seed), report, Unlimited(alice, report)),
        verify.bob(METHOD, METHOD.bob(bob, setup), Report(), Unlimited(bob, report), seeded(0)),
        tap,
    )
    assert hers.key == his.key
    assert len(hers.key) >= len(alice) - report.leaked_bits
    return report


def pair(length, rate, seed=0):
    return simulated_pair(length, rate, np.random.default_rng([seed, length]))


def test_every_path_reconciles_over_the_wire(kernel_path):
    alice, bob = pair(30_001, 0.03)
    report = run(alice, bob, 0.03, lambda _, message: wire.decode(wire.encode(0, message))[1])
    assert efficiency(report.leaked_bits, len(alice), 0.03) < 1.25


@pytest.mark.parametrize("rate", [0.01, 0.03, 0.1])
def test_a_long_key_leaks_little_in_few_round_trips(rate):
    alice, bob = pair(1 << 20, rate)
    report = reconcile(alice, bob, method_named("soft"), rate, seeded(0)).report
    assert efficiency(report.leaked_bits, len(alice), (alice ^ bob).count() / len(alice)) < 1.11
    assert report.round_trips <= METHOD.round_trips


@pytest.mark.parametrize("length", [1, 2, 7, 8, 9, 65, 700, 4097, 20_000])
def test_it_ends_for_any_length_rate_and_estimate(length):
    for rate, estimate in itertools.product([0, 0.002, 0.03, 0.11], [1e-6, 0.03, 0.5]):
        run(*pair(length, rate), estimate)


def test_it_ends_for_every_error_pattern_of_a_tiny_key():
    for pattern in range(64):
        run(Bits.zeros(6), Bits.from_wire(bytes([pattern]), 6), 0.03)


@pytest.mark.parametrize(
    ("rate", "estimate", "worst"),
    [(0.03, 0.02, 1.2), (0.03, 0.001, 1.4), (0.11, 1e-5, 1.4), (0.02, 0.04, 1.3), (0.01, 0.1, 2.6)],
)
def test_a_wrong_estimate_costs_only_efficiency(rate, estimate, worst):
    report = run(*pair(200_000, rate), estimate)
    assert efficiency(report.leaked_bits, 200_000, rate) < worst


@pytest.mark.parametrize(("burst", "period"), [(2, 64), (64, 2048), (100, 3001), (6000, 200_000)])
def test_bursts_cost_only_efficiency(burst, period):
    errors = Bits.from_array(np.arange(200_000) % period < burst)
    alice, rate = pair(200_000, 0)[0], errors.count() / 200_000
    assert efficiency(run(alice, alice ^ errors, rate).leaked_bits, 200_000, rate) < 1.3


def test_a_decoder_that_learns_nothing_still_ends(monkeypatch):
    monkeypatch.setattr(soft.Blocks, "update", lambda *_: 0)
    run(*pair(50_000, 0.05), 0.05)


def test_bob_discloses_only_parities_that_the_leak_counts():
    """With the same errors in another key, only the parities and syndromes change."""
    alice, bob = pair(50_000, 0.04)
    transcripts = []
    for key in (alice, pair(50_000, 0, seed=1)[0]):
        seen, parities = [], []

        def tap(_, message, seen=seen, parities=parities):
            if isinstance(message, GroupParities):
                seen.extend([message.covered, *(group[:2] for group in message.groups)])
                parities.append(sum(len(group.parities) for group in message.groups))
            elif isinstance(message, Syndromes):
                assert len(message.odd) == parities.pop()
                seen.append(message.odd)
            elif hasattr(message, "parities"):
                parities.append(len(message.parities))
            return message

        run(key, key ^ alice ^ bob, 0.04, tap)
        transcripts.append(seen)
    assert transcripts[0] == transcripts[1]


ALL, TWO = ~Bits.zeros(16), Bits.zeros(2)


@pytest.mark.parametrize(
    "request_",
    [
        verify.Match(),
        FirstParities(12, TWO),
        FirstParities(16, TWO),
        GroupParities(ALL, ()),
        GroupParities(ALL, 17 * (Group(ALL, 8, TWO),)),
        GroupParities(ALL[1:], (Group(ALL[1:], 8, TWO),)),
        GroupParities(ALL, (Group(ALL[1:], 8, TWO),)),
        GroupParities(ALL, (Group(ALL, 8, TWO), Group(ALL, 8, TWO))),
        GroupParities(ALL, (Group(~ALL, 8, Bits.zeros(0)),)),
        GroupParities(ALL, (Group(ALL, 1 << 40, TWO[1:]),)),
        GroupParities(ALL, (Group(ALL, 0, TWO),)),
        GroupParities(ALL, (Group(ALL, 8, TWO[1:]),)),
    ],
)
def test_alice_refuses_a_faulty_request(request_):
    with pytest.raises(LinkError):
        METHOD.alice(Bits.zeros(16), bytes(32)).answer(request_)


@pytest.mark.parametrize("field", ["odd", "syndromes"])
@pytest.mark.parametrize("change", [lambda bits: bits[1:], lambda bits: Bits.join([bits, TWO])])
@pytest.mark.parametrize("faulty", [0, 1])
def test_bob_refuses_a_faulty_reply(field, change, faulty):
    replies = itertools.count()

    def tap(_, message):
        if isinstance(message, Syndromes) and next(replies) == faulty:
            return dataclasses.replace(message, **{field: change(getattr(message, field))})
        return message

    with pytest.raises(LinkError):
        run(*pair(10_000, 0.03), 0.03, tap)


def real_key(path):
    if path.suffix == ".bin":
        return Bits.from_packed(path.read_bytes())
    return Bits.from_array(np.array(path.read_bytes().split()) == b"1")


@pytest.mark.parametrize("name", ["entangled/{}.txt", "biased/{}.bin"])
def test_real_keys_give_more_than_with_plain_winnow(data, name):
    keys = [real_key(data / name.format(side)) for side in ("alice", "bob")]

    def net_bits(method):
        messages = []
        terms = Terms(method_named(method))
        outcome = distil(
            *map(Detections, keys),
            terms,
            seeded(0),
            tap=lambda _, sent: messages.append(sent) or sent,
        )
        assert outcome.alice == outcome.bob
        return len(outcome.alice) - 128 * len(messages)

    assert net_bits("soft") > net_bits("winnow")
