"""A link's records as a random laboratory saves them: names, orders, flags, omissions and forms."""

import json
from dataclasses import dataclass, field

import numpy as np
from oracle import pick

from harness import ROLES

KNOWN = {
    "bit": ["bit", "result", "outcome", "key"],
    "basis": ["basis", "Basis", "meas_basis"],
    "level": ["intensity", "decoy_level", "pulse_type"],
    "pulse": ["pulse", "slot", "pulse_index"],
}
UNKNOWN = {"basis": ["s", "hwp", "mode"], "level": ["amplitude", "power", "k"]}


@dataclass
class Side:
    rows: np.ndarray  # the pulses that it lists
    columns: dict = field(default_factory=dict)
    meanings: dict = field(default_factory=dict)  # the options that its user can give if asked

    def add(self, option, value):
        self.meanings.setdefault(option, []).append(value)


class Laboratory:
    def __init__(self, rng, link, honest):
        self.rng, self.link, self.story = rng, link, []
        self.public = np.zeros(link.n, bool)
        self.used = link.click.copy()  # the detections that both records still have
        self.shared = rng.random() < 0.25
        # Only a record of every pulse shows which pulses Eve has blocked.
        needs_all = "tell_one_basis" in link.story
        self.every_pulse = needs_all or (link.arrives > 0.1 and rng.random() < 0.5)
        every = np.ones(link.n, bool)
        self.alice = Side(every if self.every_pulse else link.click.copy())
        lists_clicks = not (self.every_pulse and (self.shared or rng.random() < 0.5))
        self.bob = Side(link.click.copy() if lists_clicks else every.copy())
        self.sides = self.alice, self.bob
        self.laser = link.laser or {}
        if rng.random() < 0.5:  # each intensity is labelled with its photon number
            self.laser = {str(mu): (mu, p) for mu, p in self.laser.values()}
        self.stated = [f"{name}:{mu}:{p}" for name, (mu, p) in self.laser.items()]
        self._states(lists_clicks)
        if rng.random() < 0.4 and not link.laser:
            self._tell(self.compare_some)()
        if not honest and rng.random() < 0.4:
            slips = [self.drop_by_intensity, self.misstate] if link.laser else [self.drop_errors]
            self._tell(pick(rng, slips))()
        if honest and rng.random() < 0.2 and not (link.laser and self.every_pulse):
            self._tell(self.flag_at_random)()
        if np.array_equal(self.alice.rows, self.bob.rows) and rng.random() < 0.3:
            self._tell(self.clock_for_numbers)()
        self._notes()

    def _tell(self, step):
        self.story.append(step.__name__)
        return step

    def _name(self, side, kind):
        """A name for a column, which may be one that tells nothing."""
        prefix = f"{ROLES[side is self.bob]}_" if self.shared else ""
        if kind in UNKNOWN and self.rng.random() < 0.2 and not (self.shared and kind == "basis"):
            name = prefix + pick(self.rng, UNKNOWN[kind])
            side.meanings["basis_column" if kind == "basis" else "intensity_column"] = name
            return name
        return prefix + pick(self.rng, KNOWN[kind])

    def _states(self, lists_clicks):
        link, rng, bob = self.link, self.rng, self.bob
        labels = np.array(pick(rng, [["0", "1"], ["Z", "X"], ["HV", "DA"]]))
        bits, bases = link.b.astype("U6"), labels[link.y]
        self._doubles(bits, bases)
        if not lists_clicks and rng.random() < 0.5:
            bits[~link.click] = pick(rng, ["", "-1", "NaN"])
        elif not lists_clicks:
            bob.columns[pick(rng, ["click", "detected", "bob_click"])] = link.click * 1
            if rng.random() < 0.5:
                bits[~link.click] = "0"
        for side, bit, basis in (self.alice, link.a, labels[link.x]), (bob, bits, bases):
            side.columns |= {self._name(side, "bit"): bit, self._name(side, "basis"): basis}
            if not side.rows.all() or rng.random() < 0.3:
                side.columns["pulse" if self.shared else pick(rng, KNOWN["pulse"])] = link.pulse
        if link.laser:
            name = self._name(self.alice, "level")
            self.alice.columns[name] = np.array([*self.laser])[link.level]

    def _doubles(self, bits, bases):
        double, rng = self.link.double, self.rng
        if not double.any():
            return
        if rng.random() < 0.5:
            bits[double] = "double"
        else:
            name = pick(rng, ["double_click", "bob_double" if self.shared else "both_fired"])
            self.bob.columns[name], bits[double] = double * 1, pick(rng, ["0", ""])
        if rng.random() < 0.4:
            bases[double] = ""
        if rng.random() < 0.5:
            self.story.append("doubles not valid")
            self.bob.columns["bob_valid"] = 1 - double

    def compare_some(self):
        """Some rows were compared in public, at random or as the last of the run."""
        link, rng = self.link, self.rng
        share = rng.uniform(0.05, 0.4)
        self.public = (
            link.chance(share) if rng.random() < 0.6 else link.pulse > link.n * (1 - share)
        )
        if not self.shared and rng.random() < 0.2:
            self.story.append("bob_bit")
            self.alice.meanings["column"] = next(iter(self.alice.columns))
            self.alice.columns["bob_bit"] = np.where(
                self.public & link.click, link.b.astype(str), ""
            )
            return
        name, labels, known = pick(
            rng,
            [
                ("revealed", ["0", "1"], True),
                ("is_test", ["False", "True"], True),
                ("status", ["key", "test"], True),
                ("keep", ["1", "0"], True),
                ("pe", ["0", "1"], False),
                ("use", ["secret", "shown"], False),
                ("tag", ["", "*"], False),
                ("frame_type", ["1", "2"], False),
            ],
        )
        self.story.append(name)
        for side in (
            self.sides if self.shared else pick(rng, [self.sides, [self.alice], [self.bob]])
        ):
            side.columns[name] = np.array(labels)[self.public * 1]
            if not known:
                side.add("leave_out", f"{name}={labels[1]}")

    def _drop(self, rows, sides):
        """One side leaves out some detections, or flags them."""
        side = pick(self.rng, sides)
        self.used &= ~rows
        if self.shared or self.rng.random() < 0.5:
            name, good = pick(self.rng, [("valid", 1), ("discard", 0)])
            self.story.append(f"{ROLES[side is self.bob]} has {name}")
            side.columns[name] = np.where(rows, 1 - good, good)
        else:
            self.story.append(f"{ROLES[side is self.bob]} omits")
            side.rows &= ~rows
            side.columns |= (
                {} if {*KNOWN["pulse"]} & {*side.columns} else {"pulse": self.link.pulse}
            )

    def flag_at_random(self):
        rows = self.link.click & ~self.link.double & self.link.chance(0.1)
        self.used &= ~rows
        self.bob.columns["discard"] = rows * 1

    def drop_by_intensity(self):
        link = self.link
        rows = link.click & (link.level == 0) & link.chance(pick(self.rng, [0.3, 0.7]))
        # What Bob omits from a record of every pulse shows only in the counts, which Eve can mend.
        needs_alice = self.every_pulse and {"split", "level"} & {*link.story}
        self._drop(rows, [self.alice] if needs_alice else self.sides)

    def drop_errors(self):
        """The errors of the rarer basis, which show an Eve who measures in the other."""
        link = self.link
        rows = link.click & (link.x == 1) & (link.y == 1) & (link.a != link.b) & ~link.double
        self._drop(rows, self.sides)

    def misstate(self):
        (name, (mu, p)), *rest = self.laser.items()
        if self.every_pulse and self.rng.random() < 0.6:
            more = pick(self.rng, [0.01, 0.05])
            other, (weak, q) = rest[0]
            self.stated[:2] = f"{name}:{mu}:{p + more:.2f}", f"{other}:{weak}:{q - more:.2f}"
        else:
            self.stated = pick(self.rng, [[], [f"{rest[0][0]}:{rest[0][1][0]}:1"]])
            self.alice.meanings.pop("intensity_column", None)

    def clock_for_numbers(self):
        """Both list the same rows, so they need no pulse numbers, and save a clock's ticks."""
        for side in self.sides:
            for name in {*KNOWN["pulse"]} & {*side.columns}:
                side.columns["clk"] = 7 + 40 * side.columns.pop(name)

    def _notes(self):
        link, rng = self.link, self.rng
        notes = {
            "time_ns": lambda: 10 * link.pulse + 3,
            "run": lambda: link.pulse * 3 // link.n + rng.integers(2),
            "frame": lambda: link.pulse // 5000,
            "site": lambda: np.full(link.n, "roof"),
            "temperature": lambda: rng.normal(21, 0.1, link.n).round(1),
            "jitter": lambda: rng.normal(0, 40, link.n).astype(int),
            "power_mW": lambda: rng.normal(1, 0.03, link.n).round(2),
            "dataset": lambda: np.where(link.pulse < link.n // 2, "a", "b"),
            "position in word": lambda: link.pulse % 8,
            "remark": lambda: np.where(link.pulse == link.n // 2, "realigned", ""),
        }
        if "clock_for_numbers" in self.story:  # it then follows from no pulse number
            del notes["position in word"]
        for name in rng.choice([*notes], rng.integers(4), replace=False):
            pick(rng, self.sides).columns[str(name)] = notes[name]()
        if rng.random() < 0.2:
            self.alice.columns["angle"] = np.array([10, 100, 55, 145])[2 * link.x + link.a]

    def save(self, folder):
        """Returns Alice's path and Bob's, which may be the same."""
        if self.shared:
            columns = self.alice.columns | self.bob.columns
            return [self._write(folder / "run", columns, self.alice.rows)] * 2
        return [
            self._write(folder / role, side.columns, side.rows)
            for role, side in zip(ROLES, self.sides, strict=True)
        ]

    def _write(self, path, columns, rows):
        names = [str(name) for name in self.rng.permutation([*columns])]
        arrays = {name: columns[name][rows] for name in names}
        form = pick(
            self.rng, ["npz", ",", ";", "\t", "json"] if rows.sum() < 80_000 else ["npz", ","]
        )
        self.story.append(f"{form!r} {names}")
        if form == "npz":
            with path.open("wb") as file:
                np.savez(file, **arrays)
        elif form == "json":
            path.write_text(json.dumps({name: array.tolist() for name, array in arrays.items()}))
        else:
            cells = zip(*(map(str, array.tolist()) for array in arrays.values()), strict=True)
            path.write_text("\n".join(map(form.join, [names, *cells])) + "\n")
        return path
