"""A workbook's columns are numbered from A, and no sheet with data is passed over."""

import numpy as np
import pytest
from openpyxl import Workbook

from winnow_qkd import api

BITS, BASES, OTHER = np.random.default_rng(1).integers(0, 2, (3, 300)).tolist()


def table(**columns):
    return [[*columns], *zip(*columns.values(), strict=True)]


@pytest.fixture
def workbook(tmp_path):
    def save(empty_columns=0, **sheets):
        book = Workbook(write_only=True)
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append([None] * empty_columns + [*row])
        book.save(path := tmp_path / "run.xlsx")
        return path

    return save


def rows(path, **options):
    return [bits.to_array().tolist() for bits in api.read_record(path, **options)._rows.strings()]


@pytest.mark.parametrize("empty_columns", [0, 1, 3])
@pytest.mark.parametrize("header", [True, False])
def test_columns_are_numbered_from_a(workbook, empty_columns, header):
    path = workbook(empty_columns, Run=[[], *table(first=BITS, second=OTHER)[not header :]])
    assert api.read_key(path, column=empty_columns + 1).tolist() == BITS
    assert api.read_key(path, column=empty_columns + 2).tolist() == OTHER
    with pytest.raises(api.InputError, match=rf"{empty_columns + 1}\b.*, {empty_columns + 2}\b"):
        api.read_key(path)


@pytest.mark.parametrize(
    ("sheet", "expected"),
    [
        (table(bit=BITS), [BITS]),
        (table(bit=BITS)[1:], [BITS]),
        ([BITS], [BITS]),
        (np.reshape(BITS, (-1, 10)).tolist(), [BITS]),
        (table(bit=BITS, basis=BASES), [BITS, BASES]),
        ([["bit", *BITS], ["basis", *BASES]], [BITS, BASES]),
    ],
    ids=["column", "bare column", "row", "wrapped", "table", "sideways"],
)
def test_an_empty_first_column_needs_no_option(workbook, sheet, expected):
    assert rows(workbook(1, Run=sheet)) == expected


def test_a_single_column_in_b_is_column_2(workbook):
    assert api.read_key(workbook(1, Run=table(bit=BITS)), column=2).tolist() == BITS


def test_a_note_far_from_a_long_table(workbook):
    sheet = table(bit=BITS * 34, basis=BASES * 34)
    sheet[2] = [*sheet[2], *[None] * 27, "realigned after lunch"]
    assert rows(workbook(Run=sheet)) == [BITS * 34, BASES * 34]


def test_the_sheet_with_data_is_read_and_the_notes_are_named(workbook):
    notes = [["Tuesday"], *[[]] * 50, [None] * 9 + ["checked"]]
    path = workbook(About=notes, Run=table(bit=BITS))
    assert "sheet 'Run' (notes in 'About')" in api.read_record(path).form
    assert rows(path) == [BITS]


def test_a_sheet_of_notes_that_speaks_of_decoys_is_heeded(workbook):
    alice, bob = api.simulate(8000, 0.01, seed=1)
    path = workbook(Run=table(bit=alice), About=[["decoy intensity", 0.1]])
    hers = api.read_record(path.rename(path.with_stem("hers")))
    with pytest.raises(api.WinnowError, match="laser"):
        api.distil(hers, api.read_record(workbook(Run=table(bit=bob))))


def test_each_side_reads_its_own_sheet(workbook):
    path = workbook(Bob=table(bit=OTHER), Alice=table(bit=BITS))
    assert (rows(path, side="alice"), rows(path, side="bob")) == ([BITS], [OTHER])
    assert api.read_record(path, side="alice").form != api.read_record(path, side="bob").form


@pytest.mark.parametrize("names", [("Run", "Bases"), ("Alice", "Bob", "Bases")])
def test_a_further_sheet_with_data_is_refused_by_name(workbook, names):
    path = workbook(**dict.fromkeys(names, table(bit=BITS)))
    with pytest.raises(api.InputError, match=r"several sheets.*'Bases'"):
        api.read_record(path, side="alice")
