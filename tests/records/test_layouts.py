"""Other names, marks and shapes for the same run: each is read exactly, or refused."""

import json

import numpy as np
import pytest
from laboratory import Run, hdf5_of, hers, saved, table

from winnow_qkd import api

RUN = Run(12_000)
CLICKS = {"pulse": RUN.pulse, "bit": RUN.his_bit, "basis": RUN.his_basis}
HIS_BITS = np.where(RUN.click, RUN.his_bit, None)
ZEROED = {"basis": RUN.his_basis, "bit": RUN.his_bit * RUN.click}
DOUBLES = RUN.click & (RUN.pulse % 90 == 0)


@pytest.fixture
def read(tmp_path):
    def read(content, side="bob", **options):
        (path := tmp_path / side).write_bytes(content)
        return api.read_record(path, side=side, **options)

    return read


@pytest.fixture
def exact(read):
    def exact(his, alice=None, **options):
        result = api.distil(read(alice or hers(RUN), "alice", **options), read(his))
        assert result.sifted_bits == RUN.sifted_bits and result.error_rate < 0.025

    return exact


def marked(mark):
    return np.where(RUN.click, RUN.his_bit.astype(str), mark)


def both(names, mark=""):
    return dict(zip(names, (RUN.bit, RUN.basis, marked(mark), RUN.his_basis), strict=True))


def objects(columns):
    rows = zip(*(values.tolist() for values in columns.values()), strict=True)
    return [dict(zip(columns, row, strict=True)) for row in rows]


def as_lines(items):
    return "\n".join(map(json.dumps, items)).encode()


def savetxt(columns, header=""):
    return saved(lambda file: np.savetxt(file, np.transpose(columns), header=header))[0]


@pytest.mark.parametrize(
    "name", ["Pulse #", "trigger", "clock_cycle", "time_slot", "timebin", "seq_no", "bit_index"]
)
def test_names_of_pulse_numbers(exact, name):
    exact(table(",", RUN.click, **{name: RUN.pulse}, **ZEROED))


def test_pulse_numbers_beside_an_index_of_the_rows(exact):
    exact(table(",", RUN.click, index=np.cumsum(RUN.click) - 1, **CLICKS))


@pytest.mark.parametrize("group", ["detections", "run1/bob"])
def test_pulse_numbers_within_a_group(exact, group):
    exact(*hdf5_of({f"{group}/{name}": values[RUN.click] for name, values in CLICKS.items()}))


def test_the_floats_of_savetxt(exact):
    exact(savetxt([values[RUN.click] for values in CLICKS.values()], "pulse bit basis"))
    exact(savetxt([np.where(RUN.click, RUN.his_bit, -1), RUN.his_basis], "bit basis"))


@pytest.mark.parametrize("mark", ["<NA>", "missing", "no detection", "\u2014"])
def test_marks_of_lost_pulses(exact, mark):
    exact(table(basis=RUN.his_basis, bit=marked(mark)))


@pytest.mark.parametrize("mark", ["2", "255"])
def test_an_unknown_mark_may_be_a_double_click(read, mark):
    with pytest.raises(api.InputError, match=r"--lost\. A double click is not lost"):
        read(table(basis=RUN.his_basis, bit=marked(mark)))


@pytest.mark.parametrize(
    "column",
    [
        {"clicks": RUN.click * (1 + DOUBLES)},
        {"event": np.where(DOUBLES, "double", np.where(RUN.click, "click", "no_click"))},
    ],
)
def test_a_column_that_tells_none_one_and_two_clicks_apart(exact, read, column):
    exact(content := table(**column, **ZEROED))
    assert read(content)._rows.doubles.count() == DOUBLES.sum()


def test_a_public_row_stays_out_though_it_is_a_double_click(read):
    record = read(table(revealed=1 * DOUBLES, double=1 * DOUBLES, **ZEROED))
    assert len(record._rows) == (~DOUBLES).sum()


@pytest.mark.parametrize(
    "names",
    [
        "D_H D_V D_+ D_-",
        "H_click V_click D_click A_click",
        "det0 det90 det45 det135",
        "counts_H counts_V counts_D counts_A",
        "detectors/H detectors/V detectors/D detectors/A",
    ],
)
def test_names_of_detectors(exact, names):
    state = RUN.states(names.split())[1]
    exact(table(**{name: 1 * (RUN.click & (state == name)) for name in names.split()}))


@pytest.mark.parametrize(
    "names",
    [
        "abit abasis bbit bbasis",
        "alicebits alicebases bobbits bobbases",
        "TXBit TXBasis RXBit RXBasis",
        "prep_bit prep_basis meas_bit meas_basis",
    ],
)
def test_names_of_the_sides(exact, names):
    exact(content := table(**both(names.split())), content)


def test_the_sides_in_a_row_above_the_header(exact):
    content = table(**both("pqrs")).replace(b"p,q,r,s", b"Alice,,Bob,\nbit,basis,bit,basis")
    exact(content, content)


def test_a_row_of_units(exact):
    exact(table(",", RUN.click, **CLICKS).replace(b"\n", b"\n[-],[0/1],[Z/X]\n", 1))


def test_a_side_never_takes_the_bits_of_the_other(read):
    with pytest.raises(api.InputError, match=r"other side's bits.*--column"):
        read(table(**both(["alice_bit", "alice_basis", "bob_click", "bob_basis"])))


def test_named_columns_are_not_offered_as_one_key(read):
    with pytest.raises(api.InputError, match="--column") as refusal:
        read(table(**both(["bit1", "basis1", "bit2", "basis2"])))
    assert "--format text" not in str(refusal.value)


@pytest.mark.parametrize(
    ("name", "separator", "cell", "mark"),
    [
        ("{}'s {},", ",", "{}", ""),
        ("{} {} ", " ", "{}", "-"),
        ("{} {} = ", ", ", "{}", "-1"),
        ("{} {}|", "|", "{}", "-"),
        ('"{} {}",', ",", '"{}"', ""),
        ("{} {} me\u0301sure\u0301;", ";", "{}", ""),
    ],
)
def test_sideways_tables(exact, name, separator, cell, mark):
    rows = both([(who, what) for who in ("Alice", "Bob") for what in ("bit", "basis")], mark)
    content = "".join(
        name.format(*words) + separator.join(map(cell.format, values)) + "\n"
        for words, values in rows.items()
    ).encode()
    exact(content, content)


def test_a_sideways_table_from_pandas(exact):
    rows = {"": RUN.pulse, "bit": marked(""), "basis": RUN.his_basis}
    exact("".join(",".join([name, *map(str, row)]) + "\n" for name, row in rows.items()).encode())


def test_json_from_pandas(exact):
    columns = {"bit": HIS_BITS, "basis": RUN.his_basis}
    for document in (
        {name: dict(enumerate(values.tolist())) for name, values in columns.items()},
        dict(enumerate(objects(columns))),
        {"columns": [*columns], "data": np.transpose([*columns.values()]).tolist()},
    ):
        exact(json.dumps(document).encode())


def test_json_lines_with_settings_or_comments(exact):
    rows = as_lines(objects({"bit": HIS_BITS, "basis": RUN.his_basis}))
    exact(b'{"run": 7}\n' + rows)
    exact(b"# run 7\n" + rows + b"\n# end\n")


def test_json_lines_whose_settings_speak_of_a_laser(exact):
    rows = as_lines([{"decoy": 0.1}, *objects({"bit": RUN.bit, "basis": RUN.basis})])
    with pytest.raises(api.WinnowError, match="laser"):
        exact(table(",", RUN.click, **CLICKS), rows)


def test_json_lines_with_null_for_a_lost_pulse(exact):
    sides = zip(
        objects({"bit": RUN.bit, "basis": RUN.basis}), objects(ZEROED), RUN.click, strict=True
    )
    content = as_lines({"alice": a, "bob": b if click else None} for a, b, click in sides)
    exact(content, content)


@pytest.mark.parametrize(
    "write",
    [
        lambda bases: table(**{"": RUN.pulse, "0": bases}),
        lambda bases: (bases * 1.0).tobytes(),
        lambda bases: np.packbits(bases).tobytes().hex().encode(),
        lambda bases: savetxt([bases]),
    ],
)
def test_forms_of_a_file_of_bases(exact, tmp_path, write):
    (path := tmp_path / "choices").write_bytes(write(RUN.basis))
    exact(table(",", RUN.click, **CLICKS), table(bit=RUN.bit), basis_file=path)


def test_a_sideways_table_with_each_sides_name_before_its_rows(tmp_path):
    rows = np.random.default_rng(1).integers(0, 2, (4, 500))
    names = ["Alice,basis", ",bit", "Bob,basis", ",bit"]
    lines = [",".join([name, *map(str, row)]) for name, row in zip(names, rows, strict=True)]
    (path := tmp_path / "run.csv").write_text("\n".join(lines))
    for side, (bases, bits) in ("alice", rows[:2]), ("bob", rows[2:]):
        found = api.read_record(path, side=side)._rows
        assert np.array_equal([found.bases.to_array(), found.bits.to_array()], [bases, bits])
