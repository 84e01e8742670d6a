"""Records as laboratories might save them. Each writer gives the files, and the options needed."""

import gzip
import io
import json

import numpy as np

WRITERS = {}


class Run:
    """Every pulse of a run. Bob's bit and basis mean nothing where he has no click."""

    def __init__(self, pulses=24_000, seed=0):
        rng = np.random.default_rng(seed)
        self.bit, self.basis, self.his_basis, guess = rng.integers(0, 2, (4, pulses))
        self.click, self.pulse = rng.random(pulses) < 0.7, np.arange(pulses)
        self.his_bit = np.where(
            self.basis == self.his_basis, self.bit ^ (rng.random(pulses) < 0.01), guess
        )

    def lossless(self):
        self.click[:] = True
        return self

    @property
    def sifted_bits(self):
        return int((self.click & (self.basis == self.his_basis)).sum())

    def states(self, codes):
        return [np.array(codes)[2 * basis + bit] for bit, basis in self.sides()]

    def sides(self):
        return (self.bit, self.basis), (self.his_bit, self.his_basis)

    def arrays(self):
        self.lossless()
        return {
            "Alice_bits": self.bit,
            "Alice_bases": self.basis,
            "Bob_bits": self.his_bit,
            "Bob_bases": self.his_basis,
        }


def table(separator=",", rows=slice(None), **columns):
    cells = zip(*(np.asarray(column)[rows].tolist() for column in columns.values()), strict=True)
    return "".join(separator.join(map(str, row)) + "\n" for row in [columns, *cells]).encode()


def hers(run):
    return table(bit=run.bit, basis=run.basis)


def writer(**needed):
    return lambda write: WRITERS.setdefault(write.__name__, (write, needed))


def saved(save):
    save(buffer := io.BytesIO())
    return [buffer.getvalue()]


for mark in ("", "-1", "NaN", "-", "None"):
    WRITERS[f"lost as {mark!r}"] = (
        lambda run, mark=mark: [
            hers(run),
            table(basis=run.his_basis, bit=np.where(run.click, run.his_bit.astype(str), mark)),
        ],
        {},
    )


@writer()
def click_column(run):
    detected = np.where(run.click, "True", "False")
    return [
        hers(run),
        table(";", detected=detected, basis=run.his_basis, result=run.his_bit * run.click),
    ]


@writer()
def clicks_by_number(run):
    return [
        hers(run),
        table("\t", run.click, pulse_index=run.pulse, basis=run.his_basis, bit=run.his_bit),
    ]


@writer()
def both_numbered_from_far(run):
    numbers = run.pulse + 10**12
    return [
        table(slot=numbers, bit=run.bit, basis=run.basis),
        table(",", run.click, slot=numbers, bit=run.his_bit, basis=run.his_basis),
    ]


@writer()
def named_detectors(run):
    state = run.states([*"HVDA"])[1]
    return [
        hers(run),
        table(**{f"det_{name}": (run.click & (state == name)) * 1 for name in "HVDA"}),
    ]


@writer(states="ch3,ch4,ch1,ch2")
def numbered_detectors(run):
    order = ["ch3", "ch4", "ch1", "ch2"]
    sides = zip(run.states(order), (True, run.click), strict=True)
    return [
        table(**{name: (click & (state == name)) * 1 for name in sorted(order)})
        for state, click in sides
    ]


@writer()
def letters_run_together(run):
    return ["".join(side).encode() for side in run.lossless().states([*"HVRL"])]


@writer()
def letters_with_losses(run):
    alice, bob = run.states([*"HVDA"])
    return [" ".join(side).encode() for side in (alice, np.where(run.click, bob, "-"))]


@writer()
def angles(run):
    return [table(polarization=side) for side in run.lossless().states([0, 90, 45, 135])]


@writer(states="1,2,3,4", lost="0")
def codes_in_bytes(run):
    alice, bob = run.states(np.uint8([1, 2, 3, 4]))
    return [alice.tobytes(), (bob * run.click).astype(np.uint8).tobytes()]


@writer(states="00,10,01,11", skip_bytes=16)
def two_bits_a_state(run):
    pairs = (np.stack(side, 1) for side in run.lossless().sides())
    return [b"RUN 7".ljust(16, b"\0") + np.packbits(pair).tobytes() for pair in pairs]


@writer()
def other_labels(run):
    labels = np.array(["X", "H"])
    return [table(bit=bit, basis=labels[basis]) for bit, basis in run.lossless().sides()]


@writer()
def sideways(run):
    def row(name, values):
        return ";".join([name, *map(str, values)]) + "\r\n"

    return [
        (row("Bits", bit) + row("Bases", np.array([*"+x"])[basis])).encode()
        for bit, basis in run.lossless().sides()
    ]


@writer()
def sender_and_receiver(run):
    return [
        table(
            tx_state=run.states([*"HVDA"])[0],
            rx_basis=np.array([*"ZX"])[run.his_basis],
            rx_bit=np.where(run.click, run.his_bit, -1),
        )
    ]


@writer()
def notes_in_gbk(run):
    notes = np.array(["\u6b63\u5e38", "\u6821\u51c6\u540e"])[1 * (run.pulse == 100)]
    return [
        table(bit=bit, basis=basis, note=notes).decode().encode("gbk")
        for bit, basis in run.lossless().sides()
    ]


@writer()
def gzipped(run):
    return [gzip.compress(content) for content in click_column[0](run)]


@writer()
def json_lines(run):
    his_bits = [
        int(bit) if click else None for bit, click in zip(run.his_bit, run.click, strict=True)
    ]
    return [
        "".join(
            json.dumps({"bit": a, "basis": "ZX"[b]}) + "\n"
            for a, b in zip(bits, bases, strict=True)
        ).encode()
        for bits, bases in ((run.bit.tolist(), run.basis), (his_bits, run.his_basis))
    ]


@writer()
def nested_json(run):
    sides = ({"bits": a.tolist(), "bases": b.tolist()} for a, b in run.lossless().sides())
    return [
        json.dumps({"run": 7, **dict(zip(("alice", "bob"), sides, strict=True))}, indent=1).encode()
    ]


@writer()
def npz(run):
    return saved(lambda file: np.savez_compressed(file, **run.arrays()))


@writer()
def matlab(run):
    from scipy.io import savemat

    arrays = {name: values * 1.0 for name, values in run.arrays().items()}
    return saved(lambda file: savemat(file, {"run": arrays}, do_compression=True))


def hdf5_of(arrays, **options):
    import h5py

    def save(file):
        with h5py.File(file, "w", **options) as opened:
            for name, values in arrays.items():
                opened.create_dataset(name, data=values, compression="gzip")

    return saved(save)


@writer()
def hdf5_groups(run):
    return hdf5_of(
        {name.lower().replace("_", "/"): values for name, values in run.arrays().items()}
    )


@writer()
def matlab_on_hdf5(run):
    arrays = {name: values[:, None] * 1.0 for name, values in run.arrays().items()}
    return [b"MATLAB 7.3 MAT-file".ljust(512) + hdf5_of(arrays, userblock_size=512)[0][512:]]


@writer()
def excel(run):
    from openpyxl import Workbook

    sheet = (book := Workbook(write_only=True)).create_sheet()
    sheet.append([name.replace("_", " ") for name in run.arrays()])
    for row in np.transpose([*run.arrays().values()]).tolist():
        sheet.append(row)
    return saved(book.save)


def write(name, folder, run):
    """Returns Alice's path and Bob's, which may be the same."""
    contents = WRITERS[name][0](run)
    paths = [folder / f"record-{number}" for number in range(len(contents))]
    for path, content in zip(paths, contents, strict=True):
        path.write_bytes(content)
    return paths[0], paths[-1]
