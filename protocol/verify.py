"""Reconcile until verification passes. Here, and nowhere else, the leak is counted."""

from typing import NamedTuple, Protocol

from cryptography.hazmat.primitives.poly1305 import Poly1305

from ..kernels import Bits
from .conversation import Conversation, Random, checked, expect, require
from .errors import NoKey
from .reconcile.method import Answerer, Corrector, Method
from .terms import Report
from .wire import Message

MAX_TAGS = 16
HASH_KEY_BYTES = 16


class Allowance(Protocol):
    def __call__(self, hoped: bool = False) -> int:
        """The secret length after the leak so far, or a typical one. Raises NoKey for none."""


class Proceed(Message):
    """Alice has marked the bits as spent, and reconciliation may begin."""

    seed: bytes


class Verify(Message):
    hash_key: bytes
    tag: bytes
    most_bits: int  # the longest key that Bob's own count allows


class Mismatch(Message):
    """The tags differ: more passes are needed."""


class Verified(NamedTuple):
    key: Bits
    most_bits: int


class Match(Message):
    """The tags are equal."""


def alice(
    method: Method, answerer: Answerer, report: Report, allowance: Allowance
) -> Conversation[Verified]:
    report.passes = answerer.passes
    while True:
        request = yield from expect(Message)
        if not isinstance(request, Verify):
            reply = answerer.answer(request)
            _count_reply(method, report, reply)
            allowance()
            yield reply
            continue
        require(len(request.hash_key) == HASH_KEY_BYTES, "a hash key of the wrong size")
        _count_tag(report)
        most_bits = min(allowance(), request.most_bits)
        if request.tag == _tag(answerer.key, request.hash_key):
            yield Match()
            return Verified(answerer.key, most_bits)
        yield Mismatch()


def bob(
    method: Method, corrector: Corrector, report: Report, allowance: Allowance, random: Random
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
        hash_key, most_bits = random(HASH_KEY_BYTES), allowance()
        yield Verify(hash_key, _tag(corrector.key, hash_key), most_bits)
        verdict = yield from expect(Message)
        if isinstance(verdict, Match):
            return Verified(corrector.key, most_bits)
        checked(verdict, Mismatch)


def _tag(key: Bits, hash_key: bytes) -> bytes:
    """Poly1305 without a pad is a universal hash."""
    return Poly1305.generate_tag(hash_key + bytes(16), key.to_wire())


def _count_reply(method: Method, report: Report, reply: Message) -> None:
    fields = vars(reply).values()
    require(all(isinstance(field, Bits) for field in fields), "a reply that is not bits")
    report.leaked_bits += sum(map(len, fields))
    report.round_trips += 1
    if report.round_trips > method.max_round_trips:
        raise NoKey(f"reconciliation did not end within {method.max_round_trips} round trips")


def _count_tag(report: Report) -> None:
    report.tags += 1
    if report.tags > MAX_TAGS:
        raise NoKey(f"the keys still differed after {MAX_TAGS} verifications")
