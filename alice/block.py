"""Alice's side of a block, stage by stage. Her key is the reference, and she decides."""

import hashlib

from ..kernels import Bits
from ..protocol import amplify, estimate, losses, probe, screen, stages, verify
from ..protocol.account import Account
from ..protocol.conversation import Conversation
from ..protocol.detections import Detections
from ..protocol.estimate import SEED_BYTES
from ..protocol.findings import Findings
from ..protocol.sift import Sifted
from ..protocol.terms import PROBE, Context, Draw, Terms
from ..theory.forecast import TYPICAL_RATE, sample_size


def distil(
    rows: Detections, context: Context, expected_rate: float = TYPICAL_RATE
) -> Conversation[Bits]:
    terms, report, usage, random = context.terms, context.report, context.usage, context.random
    rows = rows.drawn(random)
    findings = stages.begin(rows, "Alice", context)
    mask = (yield from losses.alice(rows)) if context.losses else None
    sifted = yield from _sift(stages.arrived(rows, mask, findings, context), findings, context)
    sifted = yield from screen.alice(sifted, context)

    draw = Draw(random(SEED_BYTES), _sample_bits(sifted, terms, expected_rate))
    draw, owed_bits = usage.note_sample(_identity(sifted), draw)
    estimated = yield from estimate.alice(sifted, draw, owed_bits)
    account = Account(sifted, estimated, findings, context)
    del rows, mask, sifted  # several blocks are in flight, and each copy counts
    account.hoped_length()

    usage.spend()
    seed = random(SEED_BYTES)
    yield verify.Proceed(seed)
    answerer = terms.method.alice(account.original, seed)
    verified = yield from verify.alice(terms.method, answerer, report, account)
    del account, estimated, answerer
    secret = yield from amplify.alice(verified, random)
    report.secret_bits = len(secret)
    return secret


def _sift(rows: Sifted, findings: Findings, context: Context) -> Conversation[Sifted]:
    if rows.bases is not None:
        probed = None
        if PROBE in context.terms.features:
            probed = yield from probe.alice(rows, context)
        if probed or context.terms.needs_bases:
            return (yield from stages.sifted(rows, probed, findings, context))
    return stages.unsifted(rows, findings, context)


def _sample_bits(sifted: Sifted, terms: Terms, expected_rate: float) -> int:
    if sifted.sample is not None:
        return sifted.sample.count()
    return sample_size(len(sifted.bits), expected_rate, terms.outlook(sifted.bases is not None))


def _identity(sifted: Sifted) -> bytes:
    """The same for the same bits, inverted or not, with the same rows as their sample."""
    bits = ~sifted.bits if sifted.bits.bit(0) else sifted.bits
    digest = hashlib.sha256(len(bits).to_bytes(8, "little"))
    digest.update(bits.words.data)
    if sifted.sample is not None:
        digest.update(sifted.sample.words.data)
    return digest.digest()[:16]
