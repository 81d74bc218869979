"""Tables of points in .xlsx files."""

import datetime
import zipfile

import numpy as np
import openpyxl
import pytest

import scan
from scan._model.data_files import workbook
from scan._run.request.table import read_points


@pytest.fixture
def saved(tmp_path):
    def save(active=0, **sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        book.active = active
        book.save(tmp_path / "points.xlsx")
        return tmp_path / "points.xlsx"

    return save


def columns(path):
    return {axis.name: axis.at(np.arange(len(axis))).tolist() for axis in read_points(path, ["r", "x"])}


def rewrite(path, old, new):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    assert any(old in data for data in members.values())
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in members.items():
            archive.writestr(name, data.replace(old, new))


def test_a_scan_of_a_workbook(saved):
    ds = scan.run("ricker", points=saved(draws=[["r"], [0.5], [1.234]]), backend="numpy")
    assert ds.lyapunov.values == pytest.approx(np.log([0.5, 0.234]))


def test_titles_margins_labels_gaps_and_numbers_as_text(saved):
    rows = [["Draws, 2024\nsite B"], [], [None, "site", " R", "x"], [None, "a, b", 1.234, 2], []]
    rows += [[None, "c", "#DIV/0!", " 0.5"], [None, "d", None, 1e-300]]
    with pytest.warns(UserWarning, match="ignoring the columns 'site'"):
        found = columns(saved(notes=[["read me"]], data=rows))
    np.testing.assert_equal(found, {"r": [1.234, np.nan, np.nan], "x": [2, 0.5, 1e-300]})


def test_of_several_tables_the_one_in_front_is_read_and_named(saved):
    with pytest.warns(UserWarning, match="reading the sheet 'new', and not 'old'"):
        assert columns(saved(1, old=[["r"], [1]], new=[["r"], [2]])) == {"r": [2]}


def test_a_formula_gives_its_stored_value_and_is_refused_without_one(saved):
    path = saved(data=[["r", "x"], [1, 2], [3, "=A3*2"]])
    with pytest.raises(scan.InputError, match=r"sheet 'data', row 3, column x: '=A3\*2' is not a number"):
        columns(path)
    rewrite(path, b"</f><v", b"</f><v>6</v><unused")
    assert columns(path) == {"r": [1, 3], "x": [2, 6]}


def test_rows_beyond_the_stated_size_are_not_lost(saved):
    rewrite(path := saved(data=[["r"], [1], [2], [3]]), b"A1:A4", b"A1:A2")
    assert columns(path) == {"r": [1, 2, 3]}


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([["r"], [1], [datetime.date(2024, 5, 1)]], "row 3, column r: '2024-05-01"),
        ([["r", "y"], [1, 2.5]], "column 'y' is not a parameter"),
        ([["r"], [1, 2]], "a value without a header"),
        ([], "is empty"),
    ],
)
def test_mistakes_are_named(saved, rows, message):
    with pytest.raises(scan.InputError, match=message):
        columns(saved(data=rows))


def test_damaged_and_oversized_files_are_refused(saved, monkeypatch):
    rewrite(path := saved(data=[["r"], [1]]), b"</sheetData>", b"")
    with pytest.raises(scan.InputError, match="damaged"):
        columns(path)
    monkeypatch.setattr(workbook, "_MOST_UNPACKED_BYTES", 1000)
    with pytest.raises(scan.InputError, match="unpacks to over"):
        columns(saved(data=[["r"], [1]]))
