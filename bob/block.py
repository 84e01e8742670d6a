"""Bob's side of a block, stage by stage. He corrects his key, and checks Alice's sums."""

from ..kernels import Bits
from ..protocol import amplify, estimate, losses, probe, screen, stages, verify
from ..protocol.account import Account
from ..protocol.conversation import Conversation, checked, expect, require
from ..protocol.detections import Detections
from ..protocol.errors import NoKey
from ..protocol.findings import Findings
from ..protocol.reconcile.method import Setup
from ..protocol.sift import Sifted
from ..protocol.terms import PROBE, Context
from ..protocol.wire import Message


def distil(rows: Detections, context: Context) -> Conversation[Bits]:
    terms, report, usage = context.terms, context.report, context.usage
    rows = rows.drawn(context.random)
    try:
        findings = stages.begin(rows, "Bob", context)
    except NoKey:
        if not context.losses:  # she speaks first, and if she refuses too, both report her cause
            yield from expect(Message)
        raise
    mask = (yield from losses.bob(rows)) if context.losses else None
    sifted, heard = yield from _sift(
        stages.arrived(rows, mask, findings, context), findings, context
    )
    if screen.edges(sifted, context):
        sifted = yield from screen.bob(sifted, checked(heard, screen.Screen), context)
        heard = yield from expect(Message)

    draw = estimate.proposed_draw(sifted, heard)
    _, owed_bits = usage.note_sample(draw.seed + draw.size.to_bytes(8, "little"), draw)
    estimated = yield from estimate.bob(sifted, draw, owed_bits)
    account = Account(sifted, estimated, findings, context)
    del rows, mask, sifted  # several blocks are in flight, and each copy counts

    seed = (yield from expect(verify.Proceed)).seed
    require(len(seed) == estimate.SEED_BYTES, "a shuffle seed of the wrong size")
    usage.spend()
    account.check_leak()
    # Half an error more, because a clean sample does not prove a clean key.
    rate = min(0.5, (estimated.estimate.sample_errors + 0.5) / draw.size)
    corrector = terms.method.bob(account.original, Setup(seed, rate, draw.size, terms.schedule))
    verified = yield from verify.bob(terms.method, corrector, report, account, context.random)
    del account, estimated, corrector
    secret = yield from amplify.bob(verified)
    report.secret_bits = len(secret)
    return secret


def _sift(
    rows: Sifted, findings: Findings, context: Context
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
        probed = yield from probe.bob(rows, first.bases, context)
    sifted = yield from stages.sifted(rows, probed, findings, context)
    return sifted, (yield from expect(Message))
