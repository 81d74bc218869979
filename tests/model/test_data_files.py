"""Lists that a model reads from the columns of a CSV or .xlsx file."""

import numpy as np
import openpyxl
import pytest

import scan
from scan._model.load import load_model

MODEL = """
kind = "seasonal"
year = 365
[state]
x = 0
[let]
day = { file = "%s", column = "day" }
celsius = { file = "%s", column = "%s" }
[rates]
x = "interp(t, day, celsius)"
[[events]]
at = 0
set = { x = "0" }
"""
CLIMATE = "date,day,temp,rain\n1 Jan,0,2.5,7\n1 Apr,90,9,1\n19 Jul,200,21.25,0\n31 Dec,365,2.5,7\n"


def model_in(folder, table=CLIMATE, file="climate.csv", column="temp"):
    (folder / "climate.csv").write_text(table, encoding="utf-8")
    (folder / "model.toml").write_text(MODEL % (file, file, column), encoding="utf-8")
    return folder / "model.toml"


def lists_of(path):
    lets = load_model(path)._description.lets
    return [list(lets[name].tree.values) for name in ("day", "celsius")]


def test_a_store_holds_the_numbers_and_needs_no_file(tmp_path):
    days = np.linspace(0, 365, 10_000)
    celsius = 10 + 8 * np.random.default_rng(1).random(len(days))
    table = "day,temp\n" + "\n".join(
        f"{a!r},{b!r}" for a, b in zip(days.tolist(), celsius.tolist(), strict=True)
    )
    ds = scan.run(model_in(tmp_path, table), out=tmp_path / "scan.zarr", step=30, max_time=32)
    assert float(ds.mean_x) == pytest.approx(np.trapezoid(celsius, days), rel=1e-12)
    (tmp_path / "climate.csv").unlink()
    (tmp_path / "model.toml").unlink()
    assert "climate" not in str(ds.attrs)
    assert scan.audit(tmp_path / "scan.zarr") is not None


@pytest.mark.parametrize(
    "table",
    [
        CLIMATE,
        "Station 7\n\nDay;Temp;Rain\n0;2,5;7\n90;9;1\n200;21,25;0\n365;2,5;7\n;;3\n",
        "T\ttemp\tTemp\tday\n1\t2.5\t0\t0\n1\t9\t0\t90\n1\t21.25\t0\t200\n1\t2.5\t0\t365\n",
    ],
)
def test_the_forms_of_a_table_of_points_are_read(table, tmp_path):
    assert lists_of(model_in(tmp_path, table)) == [[0, 90, 200, 365], [2.5, 9, 21.25, 2.5]]


def test_a_workbook_in_a_folder_below(tmp_path):
    book = openpyxl.Workbook()
    for row in (["day", "temp (°C)"], [0, 2.5], [365, 1.234]):
        book.active.append(row)
    (tmp_path / "data").mkdir()
    book.save(tmp_path / "data" / "climate.xlsx")
    path = model_in(tmp_path, file="data/climate.xlsx", column="temp (°C)")
    assert lists_of(path) == [[0, 365], [2.5, 1.234]]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"column": "tmp"}, r"\[let\] celsius: .*no header row names 'tmp'.*did you mean 'temp'"),
        ({"column": "date"}, "row 2, column date: '1 Jan' is not a number"),
        ({"file": "climat.csv"}, "no file 'climat.csv' beside the model; did you mean 'climate.csv'"),
        ({"file": "../climate.csv"}, "outside the model's folder"),
        ({"table": CLIMATE.replace("90,9,", "90,NA,")}, "row 3, column temp: a value is missing"),
        ({"table": CLIMATE.replace(",90,", ",290,")}, "must rise, but 200 follows 290"),
    ],
)
def test_mistakes(changes, message, tmp_path):
    with pytest.raises(scan.InputError, match=message):
        load_model(model_in(tmp_path, **changes))


def test_neither_a_link_nor_a_full_path_leads_out_of_the_folder(tmp_path):
    (tmp_path / "outside.csv").write_text(CLIMATE)
    (tmp_path / "own").mkdir()
    (tmp_path / "own" / "link.csv").symlink_to(tmp_path / "outside.csv")
    for file in ("link.csv", (tmp_path / "outside.csv").as_posix()):
        with pytest.raises(scan.InputError, match="outside the model's folder"):
            load_model(model_in(tmp_path / "own", file=file))


def test_a_model_from_text_reads_no_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(scan.InputError, match="only a model that is loaded from a file"):
        scan.Model.from_toml(model_in(tmp_path).read_text())


def test_a_row_of_totals_is_pointed_out(tmp_path):
    with pytest.warns(UserWarning, match=r"row 6 \('Total'\) looks like a summary, but is read as data"):
        load_model(model_in(tmp_path, CLIMATE + "Total,655,35.25,15\n"))
