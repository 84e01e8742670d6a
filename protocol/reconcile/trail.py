"""The way back from Bob's corrected key to the bits that Alice began with."""

from collections.abc import Callable

from ...kernels import Bits
from ...kernels.shuffle import shuffle, unshuffle


class Trail:
    """How to undo each step that reordered or shortened the key. It holds no copy of the key."""

    def __init__(self, seed: bytes) -> None:
        self._seed = seed
        self._steps: list[Callable[[Bits], Bits]] = []

    def shuffle(self, key: Bits, number: int) -> Bits:
        seed = self._seed
        self.add(lambda shuffled: unshuffle(shuffled, seed, number))
        return shuffle(key, seed, number)

    def add(self, undo: Callable[[Bits], Bits]) -> None:
        self._steps.append(undo)

    def back(self, key: Bits) -> Bits:
        for undo in reversed(self._steps):
            key = undo(key)
        return key
