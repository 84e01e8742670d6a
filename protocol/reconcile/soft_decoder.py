"""Bob's side of the soft passes: what he asks about his doubtful bits, and what he learns."""

from collections.abc import Generator, Iterator
from functools import partial

from ...kernels import Bits, soft, winnow
from ...kernels.shuffle import shuffle, sources
from ...theory import soft as plan
from ..wire import Message
from .method import Pass
from .soft_passes import Group, GroupParities, group_pass, split_reply
from .winnow import Syndromes

FEW_ERRORS = 20  # end the decoding early
TOO_MANY_ERRORS = 300  # prolong it past the planned steps
MAX_STEPS = 10
MAX_COVER = 2.5  # places in later blocks for each key bit, past which no pass is added
SPARSE = 0.25  # with a smaller share of odd blocks, the even ones of the surest bits say little


class Decoder:
    """Belief propagation over a first pass and those that follow it. The key stays as it is."""

    def __init__(self, key: Bits, size: int, first: Syndromes, error_rate: float) -> None:
        self._key, self._rate = key, error_rate
        self._beliefs = soft.Beliefs(len(key), size, error_rate)
        syndromes = winnow.syndromes(key, size, first.odd) ^ first.syndromes
        evidence = soft.Evidence(size, first.odd, first.odd, syndromes)
        self._first = soft.Blocks.in_order(self._beliefs, evidence)
        self._first.update(0, 1)
        self._later: list[soft.Blocks] = []

    def guess(self) -> Bits:
        """Alice's key, as far as it is known."""
        return self._key ^ self._beliefs.errors()

    def refine(
        self, seed: bytes, shuffles: Iterator[int], passes: list[Pass]
    ) -> Generator[Message, Message, float]:
        """Add passes until plain ones would do better, and return the errors that seem left."""
        for number in range(MAX_STEPS + 1):
            census = self._beliefs.census()
            errors = float(census @ soft.DOUBTS)
            enough = FEW_ERRORS if number < len(plan.STEPS) else TOO_MANY_ERRORS
            cover = sum(blocks.bits for blocks in self._later) / len(self._key)
            if errors < enough or cover > MAX_COVER or number == MAX_STEPS:
                break
            step = plan.STEPS[min(number, len(plan.STEPS) - 1)]
            bands = plan.bands(soft.DOUBTS, census, step, self._rate, soft.MAX_SIZE)
            newest = yield from self._ask(bands, seed, shuffles, passes)
            for _ in range(step.sweeps):
                for blocks in [*newest, *self._later]:
                    blocks.update(plan.threshold(step, blocks.size, self._rate), plan.GROWTH)
                self._first.update(plan.FIRST_THRESHOLD * step.threshold, plan.GROWTH)
            self._later += newest
        return errors

    def _ask(
        self, bands: list[plan.Band], seed: bytes, shuffles: Iterator[int], passes: list[Pass]
    ) -> Generator[Message, Message, list[soft.Blocks]]:
        """One round trip. The surest band goes first, so that the masks after it are short."""
        errors, *below = self._beliefs.below([0, *(band.level for band in bands)])
        guess = self._key ^ errors
        groups, origins = [], []
        for band, lower, upper in reversed(list(zip(bands, below, below[1:], strict=False))):
            members = upper ^ lower
            if count := members.count():
                size = min(band.size, max(plan.MIN_SIZE, 1 << (count - 1).bit_length()))
                number = next(shuffles)
                parities = winnow.parities(shuffle(guess.select(members), seed, number), size)
                groups.append(Group(members.select(upper), size, parities))
                origins.append((members, number, band.level == soft.LEVELS))
        if not groups:
            return []
        request = GroupParities(below[-1], tuple(groups))
        replies = split_reply((yield request), request)
        passes.append(group_pass(request, replies))

        newest = []
        for group, (members, number, surest), reply in zip(groups, origins, replies, strict=True):
            bits = shuffle(self._key.select(members), seed, number)
            odd_only = surest and reply.odd.count() < SPARSE * len(reply.odd)
            evidence = _evidence(bits, group, reply)
            order = partial(sources, len(bits), seed, number)
            newest.append(soft.Blocks.shuffled(self._beliefs, evidence, members, order, odd_only))
        return newest[::-1]


def _evidence(bits: Bits, group: Group, reply: Syndromes) -> soft.Evidence:
    """Bob's `bits` against Alice's: they differ by the errors, and the key itself cancels."""
    parities = winnow.parities(bits, group.size) ^ group.parities ^ reply.odd
    syndromes = winnow.syndromes(bits, group.size, reply.odd) ^ reply.syndromes
    return soft.Evidence(group.size, parities, reply.odd, syndromes)
