import numpy as np
import pytest

from winnow_qkd.api import memory
from winnow_qkd.kernels import Bits, halving, paths
from winnow_qkd.kernels.shuffle import shuffle
from winnow_qkd.protocol.detections import Detections
from winnow_qkd.protocol.errors import LinkError
from winnow_qkd.protocol.reconcile import METHODS
from winnow_qkd.protocol.reconcile.halving import MAX_REMEMBERED, Blocks, Halves, Told
from winnow_qkd.protocol.reconcile.hamming import HammingReply, HammingRequest
from winnow_qkd.protocol.reconcile.method import Setup
from winnow_qkd.protocol.terms import Terms
from winnow_qkd.records import Reading, read_key
from winnow_qkd.records.simulate import simulated_pair
from winnow_qkd.theory.entropy import efficiency

RIVALS = ["hamming", "binary", "cascade"]
SEED = bytes(32)


def pair(length, rate, seed=1):
    return simulated_pair(length, rate, np.random.default_rng(seed))


def reconcile(name, alice, bob, rate, **options):
    outcome = memory.reconcile(alice, bob, METHODS[name], rate, memory.seeded(2), **options)
    assert outcome.alice == outcome.bob
    return outcome


def halves(*middles):
    return Halves(np.array(middles, "<u4").tobytes())


@pytest.mark.parametrize("rate", [0.01, 0.03, 0.05])
def test_cascade_is_near_shannons_limit(rate):
    alice, bob = pair(1 << 20, rate)
    report = reconcile("cascade", alice, bob, rate).report
    assert efficiency(report.leaked_bits, len(alice), (alice ^ bob).count() / len(alice)) <= 1.07
    assert report.round_trips <= METHODS["cascade"].round_trips <= 700


@pytest.mark.parametrize("name", RIVALS)
@pytest.mark.parametrize("length", [257, 1000, 4097, 20_003])
@pytest.mark.parametrize("rate", [0, 0.02])
def test_any_length(name, length, rate):
    reconcile(name, *pair(length, rate), rate)


@pytest.mark.parametrize("name", RIVALS)
def test_an_error_anywhere_in_a_tiny_key(name):
    for length in [1, 2, 3, 7, 8, 9, 17]:
        key = pair(length, 0)[0]
        for error in np.eye(length, dtype=bool):
            alice = METHODS[name].alice(key, SEED)
            bob = METHODS[name].bob(key ^ Bits.from_array(error), Setup(SEED, 0.05, 100))
            asking, reply = bob.correct(), None
            with pytest.raises(StopIteration):
                for _ in range(1000):
                    reply = alice.answer(asking.send(reply))
            assert alice.key == bob.key


@pytest.mark.parametrize("name", RIVALS)
@pytest.mark.parametrize(("rate", "guess"), [(0.03, 0), (0.03, 0.002), (0.001, 0.3)])
def test_an_estimate_that_is_far_off(name, rate, guess):
    reconcile(name, *pair(100_000, rate), guess)


@pytest.mark.parametrize("name", RIVALS)
def test_bursts(name):
    alice = pair(100_000, 0)[0]
    errors = np.arange(len(alice)) % 25_000 < 512
    reconcile(name, alice, alice ^ Bits.from_array(errors), 0.02)


@pytest.mark.parametrize("name", ["hamming", "binary"])
def test_adaptive_passes_follow_a_schedule_that_falls_short(name):
    report = reconcile(name, *pair(50_000, 0.03), 0.03, schedule=(8, 16)).report
    assert [step.block_size for step in report.passes[:2]] == [8, 16]
    assert len(report.passes) > 2 and report.tags >= 2


def test_hamming_discards_what_it_discloses_and_the_others_nothing():
    alice, bob = pair(30_001, 0.02)
    outcome = reconcile("hamming", alice, bob, 0.02)
    assert len(outcome.alice) == len(alice) - outcome.report.leaked_bits
    for name in ["binary", "cascade"]:
        key = reconcile(name, alice, bob, 0.02).bob
        assert (len(key), key.count()) == (len(alice), alice.count())


def test_hamming_syndromes_are_the_papers():
    key = pair(70, 0)[0]
    matrix = np.array([[1, 0, 1, 0, 1, 0, 1], [0, 1, 1, 0, 0, 1, 1], [0, 0, 0, 1, 1, 1, 1]])
    words = shuffle(key, SEED, 0).to_array().reshape(10, 7)
    alice = METHODS["hamming"].alice(key, SEED)
    reply = alice.answer(HammingRequest(8, Bits.zeros(30)))
    assert reply.syndromes == Bits.from_array((words @ matrix.T % 2).ravel())
    assert alice.key == Bits.from_array(words[:, [2, 4, 5, 6]].ravel())


def test_half_parities(kernel_path):
    key = pair(1000, 0)[0]
    found = halving.half_parities(halving.padded(key), np.arange(1, 1000, dtype=np.uint32))
    bits = key.to_array()
    assert found.tolist() == [bits[m - (m & -m) : m].sum() % 2 for m in range(1, 1000)]


@pytest.mark.parametrize("length", [1025, 9003])
def test_every_kernel_path_asks_the_same(kernel_path, length):
    def transcript():
        said = []
        reconcile("cascade", *pair(length, 0.05), 0.01, tap=lambda _, m: said.append(m) or m)
        return said

    ours = transcript()
    paths.use("numpy")
    assert ours == transcript()


@pytest.mark.parametrize("name", METHODS)
def test_equal_secret_keys_from_a_real_link(name, data):
    alice, bob = (
        read_key(data / "entangled" / f"{side}.txt", Reading()).bits for side in ("alice", "bob")
    )
    outcome = memory.distil(
        Detections(alice), Detections(bob), Terms(METHODS[name]), memory.seeded(1)
    )
    assert outcome.alice == outcome.bob and len(outcome.alice) > 30_000


@pytest.mark.parametrize("name", ["binary", "cascade"])
@pytest.mark.parametrize(
    "request_",
    [
        Blocks(12, Bits.zeros(84)),
        Blocks(8, Bits.zeros(124)),
        halves(),
        halves(0),
        halves(1000),
        halves(1024 + 4),
        halves(12, 4),
        halves(4, 4),
        Halves(b"\4\0\0\0\0"),
        Told(Bits.zeros(1)),
    ],
)
def test_alice_refuses_a_faulty_search(name, request_):
    alice = METHODS[name].alice(Bits.zeros(1000), SEED)
    alice.answer(Blocks(8, Bits.zeros(125)))
    with pytest.raises(LinkError):
        alice.answer(request_)


def test_alice_refuses_halves_before_blocks_and_passes_without_end():
    alice = METHODS["cascade"].alice(Bits.zeros(1000), SEED)
    with pytest.raises(LinkError, match="not begun"):
        alice.answer(halves(4))
    with pytest.raises(LinkError, match="too many passes"):
        for _ in range(MAX_REMEMBERED + 1):
            alice.answer(Blocks(1024, Bits.zeros(1)))


@pytest.mark.parametrize(
    "request_", [HammingRequest(7, Bits.zeros(30)), HammingRequest(8, Bits.zeros(33)), halves(4)]
)
def test_alice_refuses_faulty_syndromes(request_):
    with pytest.raises(LinkError):
        METHODS["hamming"].alice(Bits.zeros(70), SEED).answer(request_)


@pytest.mark.parametrize("name", RIVALS)
@pytest.mark.parametrize("faulty", [0, 1])
def test_bob_refuses_a_short_reply(name, faulty):
    replies = []

    def tap(sender, message):
        if isinstance(message, Told | HammingReply):
            replies.append(message)
            if len(replies) == faulty + 1:
                return type(message)(*(bits[1:] for bits in vars(message).values()))
        return message

    with pytest.raises(LinkError, match="wrong number"):
        reconcile(name, *pair(5000, 0.03), 0.03, tap=tap)


def test_bob_notices_parities_that_fit_no_key(kernel_path):
    def tap(sender, message):
        return Told(~message.parities) if isinstance(message, Told) else message

    with pytest.raises(LinkError, match="contradictory"):
        reconcile("cascade", *pair(5000, 0.03), 0.03, tap=tap)
