"""A peer that has the pool and breaks the protocol gets a clean refusal, and hides no leak."""

import dataclasses
import itertools

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from winnow_qkd.alice import block as alice_block
from winnow_qkd.api import memory
from winnow_qkd.bob import block as bob_block
from winnow_qkd.kernels import Bits
from winnow_qkd.protocol import spans, verify, wire
from winnow_qkd.protocol.amplify import Amplify
from winnow_qkd.protocol.conversation import Party, converse
from winnow_qkd.protocol.detections import Detections
from winnow_qkd.protocol.errors import LinkError, NoKey
from winnow_qkd.protocol.link import frames
from winnow_qkd.protocol.link.machine import Link
from winnow_qkd.protocol.link.messages import Committed, Share
from winnow_qkd.protocol.reconcile import METHODS
from winnow_qkd.protocol.reconcile.winnow import Parities
from winnow_qkd.protocol.terms import Context, Report, Terms
from winnow_qkd.records.simulate import simulated_pair

from examples import Unlimited
from harness import keys

ALICE, BOB = simulated_pair(30_000, 0.02, np.random.default_rng(1))
ROWS = Detections(ALICE), Detections(BOB)


def transcript(method):
    messages = []
    memory.distil(
        *ROWS,
        Terms(METHODS[method]),
        memory.seeded(1),
        tap=lambda _, m: messages.append(m) or m,
    )
    return messages


def wrong_values(value):
    if isinstance(value, Bits):
        return [value[:-1], Bits.join([value, Bits.zeros(1)]), Bits.zeros(0), ~value]
    if isinstance(value, bytes):
        return [b"", value + b"\0", value[::-1]]
    if isinstance(value, int):
        return [0, value + 1, 2 * value, 2**61]
    return [()] if type(value) is tuple else [value._replace(size=size) for size in (0, 2**40)]


@pytest.mark.parametrize("method", METHODS)
def test_no_wrong_message_crashes_a_side_or_goes_uncounted(method):
    honest, refused = transcript(method), 0
    firsts = {type(message): i for i, message in reversed(list(enumerate(honest)))}
    for index in firsts.values():
        message = honest[index]
        forgeries = [honest[i] for i in firsts.values() if i != index]
        for name, value in vars(message).items():
            forgeries += [
                dataclasses.replace(message, **{name: bad}) for bad in wrong_values(value)
            ]
        for forgery in forgeries:
            numbers, disclosed, report = itertools.count(), [], Report()

            def tap(
                sender, sent, numbers=numbers, disclosed=disclosed, forgery=forgery, index=index
            ):
                if sender == "alice" and "reconcile" in type(sent).__module__:
                    disclosed.extend(map(len, vars(sent).values()))
                return forgery if next(numbers) == index else sent

            try:
                memory.distil(
                    *ROWS, Terms(METHODS[method]), memory.seeded(1), report=report, tap=tap
                )
            except (LinkError, NoKey):
                refused += 1
            assert report.leaked_bits >= sum(disclosed)
    assert refused > 100


def test_endless_passes_and_endless_verifications_are_cut_off():
    for request in (Parities(1 << 24, Bits.zeros(1)), verify.Verify(b"k" * 16, bytes(16), 1)):
        sent, method = [], METHODS["winnow"]
        alice = Party(
            verify.alice(
                method, method.alice(ALICE, bytes(32)), Report(), Unlimited(ALICE, Report())
            ),
            sent.append,
        )
        alice.advance()
        with pytest.raises(NoKey):
            for _ in range(101):
                alice.advance(request)
        assert type(sent[-1]).__name__ == "Stop"


def test_neither_side_takes_the_others_word_for_a_longer_key():
    def run(tap):
        terms = Terms(METHODS["winnow"])
        hers = alice_block.distil(Detections(ALICE), Context(terms, memory.seeded(1)))
        return converse(
            hers, bob_block.distil(Detections(BOB), Context(terms, memory.seeded(2))), tap
        )

    def inflate(kind, field):
        return lambda _, m: (
            dataclasses.replace(m, **{field: getattr(m, field) + 1}) if isinstance(m, kind) else m
        )

    assert run(inflate(verify.Verify, "most_bits")) == run(None)
    with pytest.raises(LinkError, match="leak does not allow"):
        run(inflate(Amplify, "length"))


FORGERIES = {
    "Open": lambda m: dataclasses.replace(m, pieces=(m.pieces[0]._replace(stop=2**40),)),
    "Hello": lambda m: dataclasses.replace(m, accounts=m.accounts._replace(free=())),
    "Parities": lambda m: dataclasses.replace(m, size=12),
    "Ready": lambda m: Committed(1),
    "Deposit": lambda m: dataclasses.replace(
        m, shares=(Share(0, 0, sum(s.size for s in m.shares)),)
    ),
    "Committed": lambda m: Committed(m.serial + 1),
}


@pytest.mark.parametrize("kind", FORGERIES)
async def test_a_forgery_under_a_good_tag_ends_the_link(sites, monkeypatch, kind):
    post = Link._post
    forge = lambda m: FORGERIES[kind](m) if type(m).__name__ == kind else m  # noqa: E731
    monkeypatch.setattr(
        Link, "_post", lambda link, channel, message: post(link, channel, forge(message))
    )
    sites.write(*keys(60_000))
    for side in await sites.run_here():
        assert side["status"] == 4 and ("protocol" in side["error"] or "was due" in side["error"])
    assert sites.export("bob") == b""


VALUES = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-(2**63), 2**64 - 1)
    | st.floats()
    | st.text()
    | st.binary(),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(st.text(), inner, max_size=2),
    max_leaves=8,
)


def parses_or_is_refused(body):
    try:
        channel, message = wire.decode(body)
    except LinkError:
        return
    assert wire.decode(wire.encode(channel, message)) == (channel, message)


@given(st.binary(max_size=60))
def test_any_bytes_parse_or_are_refused(body):
    parses_or_is_refused(body)
    try:
        assert frames.take_frame(bytearray(body.ljust(12)[:12])) is None
    except LinkError:
        assert int.from_bytes(body.ljust(12)[:4], "big") > wire.MAX_BODY_BYTES


@pytest.mark.parametrize("name", sorted(wire._TYPES))
@given(data=st.data())
@settings(max_examples=25)
def test_any_fields_parse_or_are_refused(name, data):
    fields = {field.name: data.draw(VALUES) for field in dataclasses.fields(wire._TYPES[name])}
    parses_or_is_refused(msgpack.packb([1, name, fields]))


SPANS = st.lists(st.tuples(st.integers(0, 40), st.integers(0, 40)), max_size=5)


@given(SPANS, SPANS)
def test_spans_behave_like_sets(first, second):
    def members(some):
        return {i for start, stop in some for i in range(start, stop)}

    assert members(spans.common(first, second)) == members(first) & members(second)
    assert members(spans.gaps(first, 30)) == set(range(30)) - members(first)
