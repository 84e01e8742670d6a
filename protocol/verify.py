"""Reconcile until verification passes. Here, and nowhere else, the leak is counted."""

from typing import NamedTuple, Protocol

from cryptography.hazmat.primitives.poly1305 import Poly1305

from ..kernels import Bits
from ..theory.length import Table
from .conversation import Conversation, Random, checked, expect, require
from .errors import CHECK_LINK, NoKey
from .reconcile.method import Answerer, Corrector, Method
from .terms import Report
from .wire import Message

MAX_TAGS = 16
HASH_KEY_BYTES = 16


class Accounting(Protocol):
    """What verification needs of a block's account."""

    shares_errors: bool  # whether Bob tells Alice his count, and the tag covers her whole key

    @property
    def original(self) -> Bits: ...
    def count(self, rebuilt: Bits) -> Table: ...
    def note_places(self, rebuilt: Bits) -> None: ...
    def take(self, errors: Table) -> None: ...
    def check_leak(self) -> None: ...
    def length(self) -> int: ...


class Proceed(Message):
    """Alice has marked the bits as spent, and reconciliation may begin."""

    seed: bytes


class Verify(Message):
    hash_key: bytes
    tag: bytes
    most_bits: int  # the longest key that Bob's own count allows
    errors: tuple[tuple[int, ...], ...] = ()
    cpu_ms: int = 0


class Mismatch(Message):
    """The tags differ: more passes are needed."""


class Verified(NamedTuple):
    key: Bits
    most_bits: int


class Match(Message):
    """The tags are equal."""


def alice(
    method: Method, answerer: Answerer, report: Report, account: Accounting
) -> Conversation[Verified]:
    report.passes = answerer.passes
    while True:
        request = yield from expect(Message)
        if not isinstance(request, Verify):
            reply = answerer.answer(request)
            _count_reply(method, report, reply)
            if report.round_trips % (1 + method.round_trips // 8) == 0:
                account.check_leak()
            yield reply
            continue
        require(len(request.hash_key) == HASH_KEY_BYTES, "a hash key of the wrong size")
        _count_tag(report)
        covered = [answerer.key, account.original] if account.shares_errors else [answerer.key]
        if request.tag != _tag(covered, request.hash_key):
            account.check_leak()
            yield Mismatch()
            continue
        if account.shares_errors:
            account.take(request.errors)
        report.peer_cpu_seconds = request.cpu_ms / 1000
        most_bits = min(account.length(), request.most_bits)
        yield Match()
        return Verified(answerer.key, most_bits)


def bob(
    method: Method, corrector: Corrector, report: Report, account: Accounting, random: Random
) -> Conversation[Verified]:
    report.passes = corrector.passes
    while True:
        asking = corrector.correct()
        request = next(asking, None)
        while request is not None:
            yield request
            reply = yield from expect(Message)
            _count_reply(method, report, reply)
            try:
                request = asking.send(reply)
            except StopIteration:
                request = None
        _count_tag(report)
        most_bits, refusal = yield from _ask(corrector, report, account, random(HASH_KEY_BYTES))
        verdict = yield from expect(Message)
        if isinstance(verdict, Match):
            if refusal:
                raise refusal
            return Verified(corrector.key, most_bits)
        checked(verdict, Mismatch)


def _ask(
    corrector: Corrector, report: Report, account: Accounting, hash_key: bytes
) -> Conversation[tuple[int, NoKey | None]]:
    """His count is right only if the tags match, so a refusal that rests on it waits for that."""
    rebuilt, most_bits, refusal = corrector.rebuilt(), 0, None
    errors = account.count(rebuilt)
    try:
        account.note_places(rebuilt)
        account.take(errors)
        most_bits = account.length()
    except NoKey as error:
        if not account.shares_errors:
            raise
        refusal = error
    if account.shares_errors:
        tag = _tag([corrector.key, rebuilt], hash_key)
        yield Verify(hash_key, tag, most_bits, errors, round(1000 * report.cpu_seconds))
    else:
        yield Verify(hash_key, _tag([corrector.key], hash_key), most_bits)
    return most_bits, refusal


def _tag(keys: list[Bits], hash_key: bytes) -> bytes:
    """Poly1305 without a pad is a universal hash."""
    mac = Poly1305(hash_key + bytes(16))
    for key in keys:
        mac.update(key.to_wire())
    return mac.finalize()


def _count_reply(method: Method, report: Report, reply: Message) -> None:
    fields = vars(reply).values()
    require(all(isinstance(field, Bits) for field in fields), "a reply that is not bits")
    report.leaked_bits += sum(map(len, fields))
    report.round_trips += 1
    if report.round_trips > method.max_round_trips:
        raise _gave_up(
            f"reconciliation did not end within {method.max_round_trips} round trips", report
        )


def _count_tag(report: Report) -> None:
    report.tags += 1
    if report.tags > MAX_TAGS:
        raise _gave_up(f"the keys still differed after {MAX_TAGS} verifications", report)


def _gave_up(what: str, report: Report) -> NoKey:
    if report.estimate is None:
        return NoKey(what)
    rate = report.estimate.sample_errors / report.estimate.sample_bits
    return NoKey(
        f"{what}, so the errors may be far more than the sample's {rate:.1%}. {CHECK_LINK}"
    )
