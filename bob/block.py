"""Bob's side of a block, stage by stage. He corrects his key, and checks Alice's sums."""

from ..kernels import Bits
from ..protocol import amplify, estimate, probe, stages, verify
from ..protocol.conversation import Conversation, expect, require
from ..protocol.detections import Detections
from ..protocol.errors import NoKey
from ..protocol.reconcile.method import Setup
from ..protocol.sift import Sifted
from ..protocol.stages import Findings
from ..protocol.terms import PROBE, Context
from ..protocol.wire import Message


def distil(rows: Detections, context: Context) -> Conversation[Bits]:
    terms, report, usage = context.terms, context.report, context.usage
    try:
        findings = stages.begin(rows, "Bob", context)
    except NoKey:
        yield from expect(Message)  # if Alice refuses too, both report her cause
        raise
    sifted, proposal = yield from _sift(rows, findings, context)

    draw = estimate.proposed_draw(sifted, proposal)
    _, owed_bits = usage.note_sample(draw.seed + draw.size.to_bytes(8, "little"), draw)
    estimated = yield from estimate.bob(sifted, draw, owed_bits)
    del rows, sifted  # several blocks are in flight, and each copy counts
    allowance = stages.account(estimated, findings, context)

    seed = (yield from expect(verify.Proceed)).seed
    require(len(seed) == estimate.SEED_BYTES, "a shuffle seed of the wrong size")
    usage.spend()
    allowance()
    # Half an error more, because a clean sample does not prove a clean key.
    rate = min(0.5, (estimated.estimate.sample_errors + 0.5) / draw.size)
    corrector = terms.method.bob(estimated.key, Setup(seed, rate, draw.size, terms.schedule))
    del estimated
    verified = yield from verify.bob(terms.method, corrector, report, allowance, context.random)
    secret = yield from amplify.bob(verified)
    report.secret_bits = len(secret)
    return secret


def _sift(
    rows: Detections, findings: Findings, context: Context
) -> Conversation[tuple[Sifted, Message]]:
    """Returns the rows that are kept, and Alice's next message."""
    terms, probed = context.terms, None
    if PROBE in terms.features or not terms.needs_bases:
        first = yield from expect(Message)
        if not isinstance(first, probe.Probe):
            require(not terms.needs_bases, "no bases, where they were due")
            return stages.unsifted(rows, findings, context), first
        require(PROBE in terms.features, "a probe that was not agreed")
        if rows.bases is None:
            yield probe.Probe(Bits.zeros(0))
            return stages.unsifted(rows, findings, context), (yield from expect(Message))
        probed = yield from probe.bob(rows.bits, rows.bases, first.bases, context)
    assert rows.bases is not None
    sifted = yield from stages.sifted(rows.bits, rows.bases, probed, findings, context)
    return sifted, (yield from expect(Message))
