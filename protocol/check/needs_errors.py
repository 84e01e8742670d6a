"""Refuse a block without errors, when its input may be a copy of the other side's."""

from typing import TypeVar

from ..conversation import Conversation
from ..errors import NoKey
from ..estimate import Count, Sample

T = TypeVar("T")


def needing_errors(half: Conversation[T], sign_of_copy: str) -> Conversation[T]:
    """Run either half of a block, but stop if its sample has no errors. No bit is spent by then."""
    received, sampled = None, False
    while True:
        try:
            sent = half.send(received)
        except StopIteration as end:
            result: T = end.value
            return result
        _check(sampled, sent, sign_of_copy)
        received = yield sent
        _check(sampled, received, sign_of_copy)
        sampled |= isinstance(sent, Sample) or isinstance(received, Sample)


def _check(sampled: bool, message: object, sign_of_copy: str) -> None:
    if sampled and isinstance(message, Count) and not message.errors:
        raise NoKey(
            f"the sample has no errors, and {sign_of_copy}, so both sides probably hold copies "
            "of one record, which cannot show an eavesdropper. Give each side only its own "
            "record, under a name that is not the other's"
        )
