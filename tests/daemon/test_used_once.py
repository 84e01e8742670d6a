"""Bits that were disclosed or used never become key, and secrets never become input."""

import base64
import shutil

import numpy as np
import pytest

from winnow_qkd.kernels import Bits, search
from winnow_qkd.theory.selection import is_selection

from harness import ROLES, as_text, keys, pads, wait_for, winnow
from independent import length_from_transcript
from proxy import Proxy
from servers import Servers
from sources import bb84, noisy, tosses

ROWS = 200_000
RIGHT, EXCHANGED = ({"column": str(a), "basis_column": str(b)} for a, b in ((1, 2), (2, 1)))


async def watched(sites, alice=None, bob=None):
    """The summaries, and the messages."""
    async with Proxy(sites.port) as proxy:
        summaries = await sites.run_here(alice, (bob or {}) | {"connect": str(proxy.port)})
    return summaries, proxy.messages


def bits_sent(messages):
    fields = {"Probe": "bases", "Bases": "bases", "ProbeBits": "bits", "Sample": "bits"}
    return [frame.fields[fields[frame.kind]][0] for frame in messages if frame.kind in fields]


@pytest.mark.parametrize("sifted", [False, True])
@pytest.mark.parametrize("hers", [RIGHT, EXCHANGED])
async def test_exchanged_columns_cost_only_the_first_rows(sites, hers, sifted):
    run = bb84(2 * ROWS if sifted else ROWS)
    run = run[run.matching] if sifted else run
    run.write(sites, header="")
    summaries, messages = await watched(sites, hers, EXCHANGED)
    assert all(side["status"] == 3 and "exchanged" in side["error"] for side in summaries)
    lost = max(bits_sent(messages))
    assert lost == len(run.matching) // 32
    for side in await sites.run_here(RIGHT, RIGHT):
        assert run.matching[3 * lost :].sum() <= side["sifted_bits"] <= run.matching[lost:].sum()
        assert side["secret_bits"] > 0.55 * run.matching.sum()
    assert sites.equal_keys()


@pytest.mark.parametrize("hers", [RIGHT, EXCHANGED])
async def test_columns_exchanged_after_a_good_run_disclose_nothing(sites, hers):
    bb84(ROWS).write(sites, header="")
    await sites.run_here(RIGHT, RIGHT)
    summaries, messages = await watched(sites, hers, EXCHANGED)
    assert [side["status"] for side in summaries] == [3, 3] and not bits_sent(messages)


@pytest.mark.parametrize("second_basis", [0.5, 0.1])
@pytest.mark.parametrize("first_rate", [0.01, 0.11])
async def test_bases_that_were_public_protect_no_second_run(sites, second_basis, first_rate):
    for seed, rate in ((10, first_rate), (20, 0.01)):
        bb84(ROWS, rate, second_basis, seed, bases=tosses(ROWS, 1, second_basis)).write(sites)
        summaries = await sites.run_here()
    assert all("the bases of this input were already" in side["error"] for side in summaries)


@pytest.mark.parametrize("one_basis", [False, True])
async def test_raw_rows_after_their_sifted_bits_disclose_none_of_them(sites, one_basis):
    run = bb84(ROWS)
    sites.write(*run[run.matching & (run.bases["bob"] >= one_basis)].bits.values())
    await sites.run_here()
    run.write(sites)
    for _ in range(2):
        summaries, messages = await watched(sites, {"block_bits": "50000"})
        assert all("already used" in side["error"] for side in summaries)
        assert not {"ProbeBits", "Sample"} & {frame.kind for frame in messages}


@pytest.mark.parametrize("by_hand", [False, True])
async def test_a_selection_is_known_after_a_failed_probe_and_over_many_blocks(sites, by_hand):
    run, blocks = bb84(2 * ROWS), {"block_bits": "100000"}
    run.write(sites)
    assert [side["status"] for side in await sites.run_here(bob={"invert": True})] == [3, 3]
    assert [side["status"] for side in await sites.run_here(blocks)] == [0, 0]
    run = run[tosses(2 * ROWS, 8, 0.9) == 1]
    sites.write(*run[run.matching].bits.values()) if by_hand else run.write(sites)
    assert all("already used" in side["error"] for side in await sites.run_here(blocks))


async def test_a_probe_that_bob_cannot_answer_spends_nothing(sites):
    run = bb84(20_000)
    run = run[run.matching]
    run.write(sites)
    sites.input["bob"].write_bytes(as_text(1 - run.bits["bob"]))
    await sites.run_here()
    side, _ = await sites.run_here(bob={"invert": True})
    assert side["sifted_bits"] == len(run.matching) and side["secret_bits"]


async def test_the_rare_basis_as_key_basis_is_refused_before_the_sample(sites):
    bb84(ROWS, second_basis=0.04).write(sites)
    for side in await sites.run_here({"key_basis": 1}):
        assert "give --key-basis 0" in side["error"] and side["sample_bits"] == 0
    assert [side["status"] for side in await sites.run_here({"key_basis": 0})] == [0, 0]


@pytest.mark.parametrize("rate", [0.01, 0.12])
@pytest.mark.parametrize("key_basis", [None, 1])
async def test_the_rows_of_one_basis_give_no_second_key(sites, key_basis, rate):
    """At 12% the run stops at the estimate, and with a key basis all of basis 0 is public then."""
    run = bb84(ROWS, rate)
    run.write(sites)
    await sites.run_here({"key_basis": key_basis})
    bits = run.bits["alice"][run.matching & (run.bases["alice"] == 0)]
    sites.write(bits, noisy(bits))
    summaries, messages = await watched(sites)
    if key_basis or rate < 0.1:
        assert all("already used" in side["error"] for side in summaries)
    else:
        assert summaries[0]["secret_bits"] < length_from_transcript(messages)[1]


async def test_bits_sifted_by_hand_pay_for_the_sample_of_the_unsifted_ones(sites):
    run = bb84(ROWS)
    sites.write(*run.bits.values())
    first, _ = await sites.run_here()
    sites.write(*run[run.matching].bits.values())
    summaries, messages = await watched(sites)
    length = length_from_transcript(messages, owed_bits=first["sample_bits"] + 64)[1]
    assert first["status"] == 3 and summaries[0]["secret_bits"] == length > 0


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("form", ["table", "sifted"])
@pytest.mark.parametrize("left_out", [0.1, 0.3])
async def test_a_run_with_and_without_some_rows_gives_key_once(sites, form, left_out, order):
    run = bb84(ROWS)
    run = run if form == "table" else run[run.matching]
    both = [run, run[tosses(len(run.matching), 8, left_out) == 0]][::order]
    for rows, status in zip(both, (0, 3), strict=True):
        rows.write(sites) if form == "table" else sites.write(*rows.bits.values())
        for side in await sites.run_here({"block_bits": "60000"}):
            assert side["status"] == status and ("already used" in side["error"]) == bool(status)


@pytest.mark.parametrize("ones", [0.5, 0.3])
def test_selections_are_told_from_strangers(ones):
    for seed in range(4):
        whole, other = tosses(4096, seed, ones), tosses(1800, seed + 50, ones)
        part = whole[tosses(4096, seed + 100) == 1][:1800]
        assert is_selection(part.tobytes(), whole.tobytes())
        assert not is_selection(other.tobytes(), whole.tobytes())


@pytest.mark.parametrize("once_first", [True, False])
async def test_a_folder_gives_key_once_whether_read_whole_or_watched(sites, once_first):
    sites.watch(block_bits=1 << 15)
    sites.feed(64, length=4096)
    once = {"once": True, "block_bits": "2^20"}, {"once": True}
    if once_first:
        assert [side["status"] for side in await sites.run_here(*once)] == [0, 0]
    alice, bob = sites.start_both()

    def all_stored():
        return sum(block["sifted_bits"] for block in bob.events("stored")) == 64 * 4096

    wait_for(lambda: alice.log.count("already used") == 64 or all_stored())
    for side in (alice, bob):
        side.stop()
        assert side.summary["sifted_bits"] == (0 if once_first else 64 * 4096)
    assert all("already used" in side["error"] for side in await sites.run_here(*once))


async def test_a_block_without_errors_among_noisy_ones_gives_no_key(sites):
    alice, bob = keys(400_000)
    bob[300_000:] = alice[300_000:]
    sites.write(alice, bob)
    for side in await sites.run_here({"block_bits": "100000"}):
        assert (side["blocks"], side["failed_blocks"]) == (3, 1)


async def refused_as_input(sites, content, role):
    bits = np.unpackbits(np.frombuffer(content, np.uint8))
    sites.write(noisy(bits), noisy(bits))
    sites.input[role].write_bytes(as_text(bits))
    summaries, messages = await watched(sites)
    return all("holds secret key" in side["error"] for side in summaries) and not bits_sent(
        messages
    )


@pytest.mark.parametrize("role", ROLES)
async def test_what_left_the_store_as_a_secret_is_never_input(sites, role):
    sites.write(*keys(600_000))
    await sites.run_here()
    winnow("pool", "new", sites.folder / "pads", "--bytes", 30_000)
    winnow("pool", "add", sites.folder / "pads", "--state", sites.state[role])
    for secret in (sites.export(role), (sites.folder / "pads").read_bytes()):
        assert await refused_as_input(sites, secret, role)
        assert await refused_as_input(sites, secret[1001:], role)


async def test_delivered_keys_are_never_input(sites):
    sites.write(*keys(200_000))
    servers = Servers(sites)
    servers.start_both()
    sites.wait_for_blocks(1)
    drawn = servers.draw("alice", number=4, size=8192)
    servers.stop()
    key = b"".join(base64.b64decode(one["key"]) for one in drawn)
    assert await refused_as_input(sites, key, "alice")


async def test_used_input_is_no_pad(sites):
    sites.write(*keys(100_000))
    await sites.run_here()
    words = "pool", "add", sites.input["alice"], "--state", sites.state["alice"]
    assert "used as input" in winnow(*words, status=2).stderr


def test_spent_pads_leave_the_disk_of_a_running_daemon(make_sites):
    sites = make_sites(pool_bytes=1 << 16)
    winnow("pool", "new", sites.folder / "fresh", "--bytes", 8192)
    for role in ROLES:
        winnow("pool", "add", sites.folder / "fresh", "--state", sites.state[role])
    fresh = (sites.folder / "fresh").read_bytes()[32:]
    before = pads(sites.state["bob"]) | {fresh[at : at + 16] for at in range(0, len(fresh), 16)}
    sites.watch(block_bits=1 << 16)
    sides = sites.start_both()
    sites.feed(40)
    sites.wait_for_blocks(40)
    for role, side in zip(ROLES, sides, strict=True):
        side.kill()
        on_disk = sites.state_bytes(role)
        spent = before - pads(shutil.copytree(sites.state[role], sites.folder / f"copy-{role}"))
        assert len(spent) > 1000 and not any(pad in on_disk for pad in spent)


@pytest.mark.parametrize("seed", range(3))
async def test_short_blocks_are_known_without_the_files_start(sites, seed):
    alice, bob = keys(120_000, 0.01, seed)
    sites.write(alice, bob)
    await sites.run_here({"block_bits": 10_000})
    sites.write(alice[5000:], bob[5000:])
    assert all("already used" in side["error"] for side in await sites.run_here())


def plant_landmark(alice, bob, at):
    found = search.landmarks(Bits.from_array(alice), 14)[0]
    alice[at : at + 15] = bob[at : at + 15] = alice[found : found + 15]


async def resume_after_short_blocks(sites, alice, bob):
    """Use the first 120,000 bits, and then give all but the first 5,000, which hides the start."""
    sites.write(alice[:120_000], bob[:120_000])
    await sites.run_here({"block_bits": 10_000})
    sites.write(alice[5000:], bob[5000:])
    return await watched(sites)


@pytest.mark.parametrize("spoilt", [None, *ROLES])
async def test_a_block_that_resumes_at_a_landmark_pays_for_its_parities(sites, spoilt):
    """With an error in one side's landmark, that side resumes at its next one."""
    bits = dict(zip(ROLES, keys(300_000, 0.01), strict=True))
    first, second = 120_100, 120_200
    for at in (first, second):
        plant_landmark(*bits.values(), at)
    if spoilt:
        bits[spoilt][first + 7] ^= 1
        bits[{"alice": "bob", "bob": "alice"}[spoilt]][second + 7] ^= 1
    summaries, messages = await resume_after_short_blocks(sites, *bits.values())
    sent = {frame.kind: frame.fields for frame in messages}
    [(_, start, _)] = sent["Open"]["pieces"]
    assert start + 5000 == (second if spoilt else first)
    assert sent["Ready"]["owed_bits"] == 14  # each side charges by itself, for an older peer's sake
    length = length_from_transcript(messages, owed_bits=14)[1]
    assert [side["secret_bits"] for side in summaries] == [length] * 2 and length > 0


async def test_a_block_that_follows_another_pays_for_no_landmark(sites):
    alice, bob = keys(200_000, 0.01)
    plant_landmark(alice, bob, 100_000)
    sites.write(alice[:100_000], bob[:100_000])
    await sites.run_here()
    sites.write(alice, bob)
    summaries, messages = await watched(sites)
    assert summaries[0]["secret_bits"] == length_from_transcript(messages)[1] > 0
