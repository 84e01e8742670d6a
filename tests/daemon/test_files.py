"""Two daemons, each with one file."""

import json
import math
import stat
from contextlib import closing

import numpy as np
import pytest

from winnow_qkd.kernels import Bits
from winnow_qkd.protocol.detections import Detections
from winnow_qkd.protocol.reconcile import METHODS
from winnow_qkd.protocol.terms import Draw
from winnow_qkd.store import Database, fingerprints, spent

from harness import ROLES, as_text, keys, winnow
from independent import length_from_transcript
from proxy import Proxy


def use_real(sites, data, name):
    sites.input = dict(zip(ROLES, sorted((data / name).iterdir()), strict=True))


def test_entangled_photons_give_one_key_once(sites, data):
    use_real(sites, data, "entangled")
    alice, bob = sites.run()
    assert "native C kernels" in alice.log
    assert alice.summary | {"seconds": 0} == bob.summary | {"seconds": 0}
    assert alice.summary["sifted_bits"] == 263_130
    for role in ROLES:
        winnow("keys", "export", "--state", sites.state[role], sites.folder / role)
        assert stat.S_IMODE((sites.folder / role).stat().st_mode) == 0o600
    key = (sites.folder / "alice").read_bytes()
    assert key == (sites.folder / "bob").read_bytes()
    assert alice.summary["secret_bits"] >= 8 * len(key) >= 112_000
    assert all("already used" in side.log for side in sites.run(status=3))
    assert sites.equal_keys() == b""


def test_a_biased_key_is_shortened_with_a_warning(sites, data):
    use_real(sites, data, "biased")
    assert all("biased (37.2% ones)" in side.log for side in sites.run())
    assert 8 * len(sites.equal_keys()) >= 1_050_000


@pytest.mark.parametrize("method", METHODS)
async def test_every_method_runs_over_the_link(sites, data, method):
    use_real(sites, data, "entangled")
    alice, bob = await sites.run_here({"method": method})
    assert (alice["status"], bob["status"], bob["method"]) == (0, 0, method)
    assert alice["leaked_bits"] == bob["leaked_bits"]
    assert sites.equal_keys()


@pytest.mark.parametrize(
    ("name", "cause"), [("repeating", "after 1,754 bits"), ("hopeless", "too high")]
)
def test_faulty_real_keys_give_none(sites, data, name, cause):
    use_real(sites, data, name)
    assert all(cause in side.summary["error"] for side in sites.run(status=3))
    assert sites.equal_keys() == b""


GOOD = keys(100_000)
HOPELESS = {
    "too short for any": (GOOD[0][:6], GOOD[0][:6]),
    "Alice's bits are too biased": (np.zeros(50_000), np.zeros(50_000)),
    "Bob's bits are too biased": (GOOD[0], np.ones(100_000)),
    "error rate is too high": keys(100_000, 0.25),
    "repeat a short pattern": (np.tile([0, 0, 0, 0, 1, 1, 1, 1], 25_000),) * 2,
    "repeat after 50,000": tuple(np.tile(key[:50_000], 2) for key in GOOD),
    "--invert": (GOOD[0], 1 - GOOD[1]),
    "unrelated": (GOOD[0], np.roll(GOOD[1], 3)),
    "Alice has 100,000 bits and Bob 99,000": (GOOD[0], GOOD[1][:99_000]),
    "fresh sifted bits would do": keys(6000, 0.07),
}


@pytest.mark.parametrize("cause", HOPELESS)
async def test_both_sides_name_the_cause(sites, cause):
    sites.write(*HOPELESS[cause])
    for side in await sites.run_here():
        assert (side["status"], side["secret_bits"]) == (3, 0)
        assert cause in side["error"]


@pytest.mark.parametrize("role", ROLES)
@pytest.mark.parametrize("empty", [False, True])
async def test_both_sides_hear_of_a_missing_or_empty_file(sites, role, empty):
    sites.write(*GOOD)
    sites.input[role].write_bytes(b"") if empty else sites.input[role].unlink()
    for side in await sites.run_here():
        assert side["status"] == 2 and sites.input[role].name in side["error"]


def mirrored(bits):
    return bits.reshape(-1, 8)[:, ::-1].ravel()


@pytest.mark.parametrize(
    ("his", "remedy"),
    [
        (1 - GOOD[1], {"invert": True}),
        (mirrored(GOOD[1]), {"format": "packed-lsb"}),
        (np.roll(GOOD[1], 5), {"shift": 5, "truncate": True}),
        (np.roll(GOOD[1], -5), {"shift": -5, "truncate": True}),
        (GOOD[1][:99_000], {"truncate": True}),
    ],
)
async def test_each_remedy_is_still_open(sites, his, remedy):
    sites.write(*GOOD)
    sites.input["bob"].write_bytes(np.packbits(his).tobytes())
    assert [side["status"] for side in await sites.run_here()] == [3, 3]
    assert [side["status"] for side in await sites.run_here(bob=remedy)] == [0, 0]
    assert len(sites.equal_keys()) > 2000


async def test_the_report_equals_a_count_from_the_transcript(sites):
    sites.write(*keys(200_003))
    async with Proxy(sites.port) as proxy:
        summaries = await sites.run_here(bob={"connect": str(proxy.port)})
    leak, length = length_from_transcript(proxy.messages)
    for side in summaries:
        assert (side["leaked_bits"], side["secret_bits"]) == (leak, length)
        assert side["round_trips"] == sum(frame.kind == "Parities" for frame in proxy.messages)
        assert side["auth_bits"] == 128 * (len(proxy.frames) + 2)  # and two hash keys
        p = side["errors"] / (200_003 - side["sample_bits"])
        assert side["errors"] + side["sample_errors"] == np.sum(np.not_equal(*keys(200_003)))
        limit = (200_003 - side["sample_bits"]) * -(p * math.log2(p) + (1 - p) * math.log2(1 - p))
        assert side["efficiency"] == pytest.approx(leak / limit)
    # Every stored byte is accounted for: it is key, or it went to the pool.
    pool_bits = sites.status("alice")["pool_bits"]
    assert 8 * len(sites.equal_keys()) + pool_bits == 2**23 - side["auth_bits"] + length // 8 * 8


@pytest.mark.parametrize("same_cut", [True, False])
async def test_a_second_attempt_reuses_the_sample_or_pays_for_it(sites, same_cut):
    sites.write(GOOD[0], 1 - GOOD[1])
    async with Proxy(sites.port) as proxy:
        await sites.run_here(bob={"connect": str(proxy.port)})
        [first] = [frame.fields["bits"] for frame in proxy.messages if frame.kind == "Sample"]
        proxy.messages.clear()
        sites.write(*(key if same_cut else key[:-1] for key in GOOD))
        alice, _ = await sites.run_here(bob={"connect": str(proxy.port)})
    [second] = [frame.fields["bits"] for frame in proxy.messages if frame.kind == "Sample"]
    assert (first == second) == same_cut
    owed_bits = 64 if same_cut else 64 + first[0]
    assert alice["secret_bits"] == length_from_transcript(proxy.messages, owed_bits)[1]


LONG = keys(400_000)
DISGUISES = {
    "packed": lambda key: np.packbits(key).tobytes(),
    "other bit order": lambda key: np.packbits(key, bitorder="little").tobytes(),
    "hex": lambda key: np.packbits(key).tobytes().hex().encode(),
    "inverted": lambda key: as_text(1 - key),
    "start only": lambda key: as_text(key[:5000]),
    "start cut off": lambda key: as_text(key[123_457:]),
    "an excerpt": lambda key: as_text(key[123_457:223_457]),
}


@pytest.mark.parametrize("disguise", DISGUISES)
async def test_spent_bits_are_known_in_any_disguise(sites, disguise):
    sites.write(*LONG)
    await sites.run_here()
    for role, key in zip(ROLES, LONG, strict=True):
        sites.input[role] = sites.folder / f"renamed-{role}"
        sites.input[role].write_bytes(DISGUISES[disguise](key))
    for side in await sites.run_here({"block_bits": "30000"}):
        assert (side["status"], side["sample_bits"]) == (3, 0) and "already used" in side["error"]


async def test_of_a_file_that_grew_only_the_new_bits_are_used(sites):
    sites.write(*(key[100_001:300_000] for key in LONG))
    await sites.run_here()
    sites.write(*LONG)
    alice, _ = await sites.run_here()
    assert (alice["status"], alice["sifted_bits"]) == (0, 200_001)


async def test_a_file_is_cut_into_equal_blocks_and_a_bad_one_is_dropped(sites):
    alice, bob = keys(500_000)
    bob[100_000:200_000] = keys(100_000, seed=9)[0]
    sites.write(alice, bob)
    for side in await sites.run_here({"block_bits": "120000"}):
        assert (side["status"], side["blocks"], side["failed_blocks"]) == (0, 4, 1)
    assert sites.equal_keys()


async def test_a_block_that_is_a_copy_of_one_in_flight_gives_no_key(sites):
    sites.write(*(np.tile(key, 2) for key in GOOD))
    for side in await sites.run_here({"block_bits": "100000"}):
        assert (side["blocks"], side["failed_blocks"]) == (1, 1)


async def test_the_papers_schedule_runs_as_given(sites):
    sites.write(*GOOD)
    async with Proxy(sites.port) as proxy:
        await sites.run_here({"schedule": "0,1,1,0,4"}, {"connect": str(proxy.port)})
    sizes = [frame.fields["size"] for frame in proxy.messages if frame.kind == "Parities"]
    assert sizes[:6] == [16, 32, 128, 128, 128, 128] and sites.equal_keys()


@pytest.mark.parametrize(
    ("hers", "his"),
    [(0.9, 0.9), (0.9, 0.5), (0.5, 0.9), (0.9, None), (None, 0.9), (0.4, None), (None, 0.4)],
)
async def test_the_stricter_security_setting_holds(sites, hers, his):
    """The bound from the sample, here about 0.67, holds beside any rate."""
    sites.write(*GOOD)
    async with Proxy(sites.port) as proxy:
        summaries = await sites.run_here(
            {"min_entropy": hers and str(hers)},
            {"min_entropy": his and str(his), "epsilon": 1e-20, "connect": str(proxy.port)},
        )
    length = min(
        length_from_transcript(proxy.messages, eps=1e-20, given=rate)[1]
        for rate in (hers, his, None)
    )
    assert [side["secret_bits"] for side in summaries] == [length] * 2 and length > 0
    assert summaries[0]["bound"] == summaries[1]["bound"] and "1e-20" in summaries[0]["bound"]


@pytest.mark.parametrize(("his", "given"), [("6%", 0.9), (None, None)])
async def test_a_stronger_proof_holds_if_both_sides_state_its_range(sites, his, given):
    sites.write(*GOOD)
    async with Proxy(sites.port) as proxy:
        summaries = await sites.run_here(
            {"min_entropy": "0.9", "max_qber": "7%"},
            {"min_entropy": "0.9", "max_qber": his, "connect": str(proxy.port)},
        )
    length = length_from_transcript(proxy.messages, given=given)[1]
    assert [side["secret_bits"] for side in summaries] == [length] * 2


@pytest.mark.parametrize("key_basis", [0, None])
async def test_three_states_from_a_laser_need_the_users_bound(sites, data, key_basis):
    sites.input = dict.fromkeys(ROLES, data / "unsifted" / "detections.csv")
    flags = [{"column": f"{side}_state", "key_basis": key_basis} for side in ("tx", "rx")]
    for side in await sites.run_here(*flags):
        assert side["status"] == 3 and "decoy_level" in side["error"]
    flags = [side | {"min_entropy": "0.3"} for side in flags]
    for side in await sites.run_here(*flags):
        assert side["sifted_bits"] == 22_159 and 0 < side["secret_bits"] < 0.3 * 20_421
        assert 0 < side["probe_bits"] + side["sample_bits"] - (22_159 - 20_421) <= 512
    assert sites.equal_keys()
    again = await sites.run_here(*(side | {"key_basis": 1} for side in flags))
    assert all("already used" in side["error"] for side in again)


RAW = {"column": "bit", "basis_column": "basis"}


def write_detections(sites):
    """Returns both sides' bits, and their bases."""
    (alice, bob), (her_bases, his_bases) = keys(100_000), keys(100_000, 0.5, seed=1)
    bob = np.where(her_bases == his_bases, bob, keys(100_000, seed=2)[0])
    for role, columns in zip(ROLES, [(alice, her_bases), (bob, his_bases)], strict=True):
        np.savetxt(
            sites.input[role], np.transpose(columns), "%d", ",", header="bit,basis", comments=""
        )
    return (alice, bob), her_bases, his_bases


@pytest.mark.parametrize("key_basis", [None, 1])
@pytest.mark.parametrize("raw_first", [True, False])
async def test_one_run_gives_key_raw_or_sifted_but_not_both(sites, raw_first, key_basis):
    for raw, status in [(raw_first, 0), (not raw_first, 3)]:
        both, her_bases, his_bases = write_detections(sites)
        kept = (her_bases == his_bases) & (key_basis is None or her_bases == key_basis)
        if not raw:
            sites.write(*(bits[kept] for bits in both))
        flags = RAW | {"key_basis": key_basis} if raw else {}
        for side in await sites.run_here(flags, flags):
            assert side["status"] == status and ("already used" in side["error"]) == bool(status)


async def test_excerpts_of_a_large_block_are_known(sites):
    both = keys(1 << 22)
    sites.write(*both)
    await sites.run_here()
    for start in range(100_001, 4_000_000, 700_000):
        sites.write(*(key[start : start + 150_000] for key in both))
        assert all("already used" in side["error"] for side in await sites.run_here())


async def test_even_bases_are_mixed_and_sampled_at_random(sites):
    _, her_bases, his_bases = write_detections(sites)
    side, _ = await sites.run_here(RAW, RAW)
    assert side["sifted_bits"] == (her_bases == his_bases).sum() > 4 * side["sample_bits"]
    assert sites.equal_keys()


@pytest.mark.parametrize("role", ROLES)
def test_a_side_without_a_peer_gives_up(sites, role):
    sites.write(*GOOD)
    alone = sites.start(role, timeout=0.3)
    assert alone.finish() == 4 and "0.3 s" in alone.summary["error"]


def test_a_shorter_view_that_begins_alike_does_not_shrink_the_record(sites):
    """As when nearly all bases match, so that the sifted bits begin as the raw ones do."""
    raw = Bits.from_array(keys(1000)[0])
    with closing(Database(sites.state["alice"])) as db:
        usage = spent.BlockUsage(db, Detections(raw))
        usage.include(raw[:600], [], None)
        usage.note_sample(b"identity", Draw(bytes(32), 10))
        usage.spend()
        assert spent.used_near(db, {fingerprints.head_of(raw): 0}) == ((0, 1000),)


async def test_a_short_input_is_told_what_the_plan_says(sites):
    sites.write(*keys(600))
    planned = json.loads(winnow("plan", "--qber", "3%", "--secret-bits", 256, "--json").stdout)
    assert f"about {planned['bits_needed']:,} fresh" in (await sites.run_here())[0]["error"]


def test_a_run_that_costs_more_than_it_makes_says_so(sites):
    sites.write(*keys(7000, 0.02))
    alice, _ = sites.run()
    assert alice.summary["secret_bits"] > 0 > alice.summary["gained_bits"]
    assert f"lost {-alice.summary['gained_bits']:,} secret bits" in alice.log
