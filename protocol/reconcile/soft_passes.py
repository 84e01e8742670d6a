"""The two requests that soft Winnow adds, and Alice's answers to them. Neither discards a bit."""

from collections.abc import Iterator
from itertools import count
from typing import NamedTuple

from ...kernels import Bits
from ...kernels.shuffle import shuffle
from ...kernels.winnow import block_count, discard, syndrome_bits
from ..conversation import checked, require
from ..wire import Message
from .method import Pass
from .winnow import Parities, Syndromes, answer_parities

MAX_GROUPS = 16
FIRST_SHUFFLES = 2  # after one, a long burst leaves the same pattern in many blocks


class FirstParities(Parities):
    """A pass over the whole key, which keeps the order of this pass's shuffle."""


class Group(NamedTuple):
    members: Bits  # a flag for each covered bit that no earlier group has
    size: int
    parities: Bits


class GroupParities(Message):
    """A pass over part of the key. One `Syndromes` answers for all groups, end to end."""

    covered: Bits
    groups: tuple[Group, ...]


class Alice:
    def __init__(self, key: Bits, seed: bytes) -> None:
        self.key, self._seed = key, seed
        self._shuffles = count()
        self.passes: list[Pass] = []

    def answer(self, request: Message) -> Message:
        if isinstance(request, GroupParities):
            replies = list(self._answer_groups(request))
            self.passes.append(group_pass(request, replies))
            odd = Bits.join(reply.odd for reply in replies)
            return Syndromes(odd, Bits.join(reply.syndromes for reply in replies))
        request = checked(request, Parities)
        if isinstance(request, FirstParities):
            for _ in range(FIRST_SHUFFLES):
                self.key = shuffle(self.key, self._seed, next(self._shuffles))
            reply = answer_parities(self.key, request)
        else:
            key = shuffle(self.key, self._seed, next(self._shuffles))
            reply = answer_parities(key, request)
            self.key = discard(key, request.size, reply.odd)
        self.passes.append(Pass(request.size, reply.odd.count(), len(self.key)))
        return reply

    def _answer_groups(self, request: GroupParities) -> Iterator[Syndromes]:
        require(0 < len(request.groups) <= MAX_GROUPS, "the wrong number of groups")
        require(len(request.covered) == len(self.key), "a mask that does not fit the key")
        rest = self.key.select(request.covered)
        for members, size, parities in request.groups:
            require(len(members) == len(rest), "a group that does not fit the covered bits")
            bits = shuffle(rest.select(members), self._seed, next(self._shuffles))
            yield answer_parities(bits, Parities(size, parities))
            rest = rest.select(~members)


def group_pass(request: GroupParities, replies: list[Syndromes]) -> Pass:
    """For the record, with the block size of the group that has the most bits."""
    largest = max(request.groups, key=lambda group: group.size * len(group.parities))
    return Pass(largest.size, sum(reply.odd.count() for reply in replies), len(request.covered))


def split_reply(message: Message, request: GroupParities) -> list[Syndromes]:
    """Check Alice's answer, and cut it into one for each group."""
    reply = checked(message, Syndromes)
    blocks = sum(len(group.parities) for group in request.groups)
    require(len(reply.odd) == blocks, "the wrong number of blocks")
    parts, flags_end, syndromes_end = [], 0, 0
    for members, size, _ in request.groups:
        bits, flags_start, syndromes_start = members.count(), flags_end, syndromes_end
        flags_end += block_count(bits, size)
        odd = reply.odd[flags_start:flags_end]
        syndromes_end += syndrome_bits(bits, size, odd)
        parts.append(Syndromes(odd, reply.syndromes[syndromes_start:syndromes_end]))
    require(len(reply.syndromes) == syndromes_end, "the wrong number of syndromes")
    return parts
