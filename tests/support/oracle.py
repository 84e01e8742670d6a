"""A random link, pulse by pulse, with a random faulty source and an Eve whose knowledge is known.

Every fault here leaves a trace in a complete record. Those that leave none are the assumptions
that the security page lists as unchecked.
"""

import math

import numpy as np

LASERS = [
    {"signal": (0.5, 0.7), "decoy": (0.12, 0.3)},
    {"signal": (0.5, 0.6), "decoy": (0.15, 0.3), "vacuum": (0.0, 0.1)},
]
PERIODS = [7, 32, 37, 100, 127, 250, 997, 1000, 1024, 1500, 4096]


def h(x):
    return 0.0 if x <= 0 else 1.0 if x >= 0.5 else -x * math.log2(x) - (1 - x) * math.log2(1 - x)


def pick(rng, options):
    return options[rng.integers(len(options))]


class Link:
    """Alice's bit and basis are a and x, Bob's b and y. Eve knows a in the pulses marked `read`."""

    def __init__(self, rng, honest):
        self.rng, self.story = rng, []
        self.laser = pick(rng, LASERS) if rng.random() < 0.25 else None
        self.arrives = pick(rng, [0.3, 0.5] if self.laser else [0.02, 0.2, 0.6, 1.0])
        pulses = (450_000 if honest else 220_000) if self.laser else 40_000
        self.n = int(pulses / self.arrives)
        self.pulse = np.arange(self.n)
        self.noise = rng.uniform(0.005, 0.015 if self.laser else 0.03)
        self.second_basis = 0.5 if self.laser else pick(rng, [0.5, 0.5, 0.25])
        self.a, self.b = rng.integers(0, 2, (2, self.n), np.uint8)
        self.x, self.y = (self.chance(self.second_basis).astype(np.uint8) for _ in range(2))
        self.level = np.zeros(self.n, np.uint8)
        if self.laser:
            chances = [chance for _, chance in self.laser.values()]
            self.level = rng.choice(len(chances), self.n, p=chances).astype(np.uint8)
        # What Eve can tell in advance of each pulse: its bit, its basis or its intensity.
        self.foreseen = {name: np.zeros(self.n, bool) for name in ("a", "x", "level")}
        self.read, self.double = np.zeros((2, self.n), bool)
        if not honest and rng.random() < 0.4:
            self._tell(pick(rng, [self.loop, self.markers, self.stuck]))()
        self._send()
        eves = [self.resend, self.blind, self.split if self.laser else self.tell_one_basis]
        if not honest and rng.random() < 0.6:
            self._tell(pick(rng, eves))()
        if any(map(np.any, self.foreseen.values())):
            self._use_foresight()
        if honest and rng.random() < 0.3:
            self._tell(self.fade)()
        if honest and rng.random() < 0.3:
            self.double = self.click & self.chance(0.004)
        self.b = np.where(self.double, rng.integers(0, 2, self.n, np.uint8), self.b)

    def chance(self, share):
        return self.rng.random(self.n, np.float32) < share

    def most_secret_bits(self, public, used):
        """What is left of the `used` rows for Alice and Bob alone, with no finite-size terms."""
        sifted = used & self.click & (self.x == self.y)
        hidden = sifted & ~self.read & ~public & (self.photons == 1)
        leak = (sifted & ~public).sum() * h((self.a != self.b)[sifted].mean())
        return max(0, int(hidden.sum() * (1 - h(self.noise)) - leak))

    def _tell(self, step):
        self.story.append(step.__name__)
        return step

    def _choices(self):
        names = pick(self.rng, [["a"], ["x"], ["a", "x"]] + [["level"]] * 3 * bool(self.laser))
        self.story += names
        return names

    def loop(self):
        period = pick(self.rng, PERIODS[3:])
        for name in self._choices():
            setattr(self, name, getattr(self, name)[self.pulse % period])
            self.foreseen[name][:] = True

    def markers(self):
        period = pick(self.rng, PERIODS)
        slots = self.pulse % period < max(1, period * self.rng.uniform(0.01, 0.1))
        for name in self._choices():
            getattr(self, name)[slots] = self.rng.integers(2)
            self.foreseen[name] = slots

    def stuck(self):
        start = self.rng.integers(self.n)
        slots = (start <= self.pulse) & (self.pulse < start + self.n * self.rng.uniform(0.01, 0.2))
        for name in self._choices():
            getattr(self, name)[slots] = self.rng.integers(2)
            self.foreseen[name] = slots

    def _send(self):
        self.photons = np.ones(self.n, int)
        if self.laser:
            self.photons = self.rng.poisson(np.array([*self.laser.values()])[self.level, 0])
        self.click = self.chance(1 - (1 - self.arrives) ** self.photons)
        self._measure(np.ones(self.n, bool), self.a, self.x)

    def _measure(self, pulses, bit, basis):
        """Bob gets these states in these pulses."""
        found = np.where(basis == self.y, bit ^ self.chance(self.noise), self.chance(0.5))
        self.b = np.where(pulses, found, self.b).astype(np.uint8)

    def _intercept(self):
        """Some pulses, each measured in a basis of Eve's choice."""
        pulses = self.chance(pick(self.rng, [0.05, 0.2, 1.0]))
        basis = self.chance(pick(self.rng, [0.0, 0.5])).astype(np.uint8)
        self.read |= pulses & (basis == self.x)
        self._measure(pulses, np.where(basis == self.x, self.a, self.chance(0.5)), basis)
        return pulses, basis

    def resend(self):
        self._intercept()

    def blind(self):
        """She resends bright pulses, which fire both detectors of the other basis."""
        pulses, basis = self._intercept()
        self.double = self.click & pulses & (basis != self.y)

    def split(self):
        """She blocks single photons, and makes up for them with the pulses that she can read."""
        several, blocked = self.photons > 1, self.chance(pick(self.rng, [0.5, 1.0]))
        self.click = np.where(blocked, several, self.click)

    def tell_one_basis(self):
        """A side channel shows her some pulses of basis 0. She reads them, and blocks others."""
        self.foreseen["x"] = self.foreseen["x"] | ((self.x == 0) & self.chance(0.3))

    def _use_foresight(self):
        known = self.foreseen["a"] | self.foreseen["x"]
        self.read |= known
        if self.foreseen["level"].any():
            # She lets single photons through only where they feign a healthy decoy.
            decoys = self.foreseen["level"] & (self.level == 1)
            self.click = (self.photons > 1) | (decoys & (self.photons > 0))
        elif self.rng.random() < 0.7 or "tell_one_basis" in self.story:
            self.story.append("prefers")
            others = self.click & self.chance(pick(self.rng, [0.1, 0.5]))
            self.click = np.where(known, self.photons > 0, others)

    def fade(self):
        """The loss rises for the last third, and dark counts then weigh more."""
        late = self.pulse > 2 * self.n // 3
        dark = late & self.chance(self.arrives / 1500)
        self.click = (self.click & (~late | self.chance(0.1))) | dark
        self.b = np.where(dark, self.chance(0.5), self.b).astype(np.uint8)
