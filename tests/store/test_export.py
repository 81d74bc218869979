"""`regimescan export`, read back by other programs' readers."""

import csv
import json
import re
import shutil
import tempfile
import tracemalloc
from pathlib import Path
from types import SimpleNamespace

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scan_helpers import cli

import scan
from scan._store.export import csv_file, netcdf_file, subset

DATA = Path(__file__).parents[1] / "data"

# Beverton and Holt's map twice: each state goes to its growth factor less 1, or to zero.
PAIR = scan.Model.from_dict(
    kind="map",
    parameters={"a": 2, "β": 2},
    state={"x": 0.3, "y": 0.3},
    next={"x": "a*x/(1 + x)", "y": "β*y/(1 + y)"},
    populations={"prey": "x", "räuber": "y"},
)
EXACT = ("lyapunov", "cycle_time", "mean_x", "period")  # pandas' own parser may be out by a bit
A, B = [0.5, 2, 3, 4], [0.25, 5, 1.5]


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    path = tmp_path_factory.mktemp("export") / "pair.zarr"
    scan.run(PAIR, {"a": A, "β": B}, starts=2, backend="numpy", out=path)
    return path


@pytest.fixture
def export(capsys, tmp_path):
    def run(store, name, *options):
        code, _, error = cli(capsys, "export", store, "--out", tmp_path / name, *options)
        assert code == 0 and "endian" not in error, error
        if name.endswith(".nc"):
            return xr.load_dataset(tmp_path / name)
        return pd.read_csv(
            tmp_path / name, converters=dict.fromkeys(EXACT, lambda cell: float(cell or "nan"))
        )

    return run


@pytest.mark.parametrize("block", [2, 5, 1000])
def test_one_row_a_point_with_words_and_exact_numbers(store, export, monkeypatch, block):
    monkeypatch.setattr(subset, "_BLOCK_POINTS", block)
    table, ds = export(store, "all.csv"), scan.open(store)
    assert list(table.columns[:3]) == ["a", "β", "regime"]
    assert list(zip(table.a, table["β"], strict=True)) == [(a, b) for a in A for b in B]
    assert list(table.extinct[:6]) == ["prey+räuber", "prey", "prey", "räuber", "none", "none"]
    assert list(table.regime[3:6]) == ["extinction", "equilibrium", "equilibrium"]
    assert list(table["start_extinct.1"]) == list(table.extinct)
    assert table["start_mean_y.1"].values == pytest.approx(np.maximum(table["β"] - 1, 0))
    for name in EXACT:
        np.testing.assert_array_equal(table[name], ds[name].values.ravel())


@pytest.mark.parametrize("block", [2, 1000])
def test_netcdf_holds_the_scan_with_cf_flags(store, export, monkeypatch, tmp_path, block):
    monkeypatch.setattr(subset, "_BLOCK_POINTS", block)
    read, ds = export(store, "all.nc"), scan.open(store)
    xr.testing.assert_equal(read, ds)
    assert read.attrs["model"] == PAIR.text and json.loads(read.attrs["axes"]) == ["a", "β"]
    with netCDF4.Dataset(tmp_path / "all.nc") as file:
        regime, extinct = file["regime"], file["extinct"]
        assert (regime.flag_values.dtype, extinct.flag_masks.dtype) == (regime.dtype, extinct.dtype)
        assert regime.flag_meanings.split()[list(regime.flag_values).index(5)] == "chaos"
        assert (list(extinct.flag_masks), extinct.flag_meanings) == ([1, 2], "prey räuber")


def test_fields_values_and_ranges_choose_a_part(store, export):
    options = ("--field", "mean_y,regime", "--field", "start_mean_x", "--sel", "a=2.9", "--sel", "β=0:2")
    table = export(store, "part.csv", *options, "--sel", "start=1")
    assert list(table.columns) == ["a", "β", "start", "mean_y", "regime", "start_mean_x"]
    assert table.drop(columns="regime").values == pytest.approx(
        np.array([[3, 0.25, 1, 0, 2], [3, 1.5, 1, 0.5, 2]])
    )
    read = export(store, "part.nc", *options)
    assert (read.a.item(), dict(read.sizes)) == (3, {"β": 2, "start": 2})
    assert read.mean_y.values == pytest.approx([0, 0.5])


def test_tables_and_single_points(export, tmp_path):
    scan.run(PAIR, points={"a": [2, np.nan, 4], "β": [3, 3, 6]}, backend="numpy", out=tmp_path / "t.zarr")
    table = export(tmp_path / "t.zarr", "t.csv", "--sel", "point=1:2")
    assert list(table.regime) == ["invalid", "equilibrium"]
    assert table[["a", "mean_y"]].values == pytest.approx(np.array([[np.nan] * 2, [4, 5]]), nan_ok=True)
    xr.testing.assert_equal(export(tmp_path / "t.zarr", "t.nc"), scan.open(tmp_path / "t.zarr"))
    scan.run(PAIR, backend="numpy", out=tmp_path / "one.zarr")
    assert list(export(tmp_path / "one.zarr", "one.csv").mean_x) == pytest.approx([1])
    assert export(tmp_path / "one.zarr", "one.nc").mean_x.item() == pytest.approx(1)


def test_stores_of_format_1_finished_or_not(export, capsys, tmp_path):
    table = export(DATA / "format-1.zarr", "old.csv")
    assert list(table.regime) == ["equilibrium"] * 3 + ["pending"] * 3
    assert table.lyapunov[:3].values == pytest.approx(np.log(0.5))
    assert table[3:].drop(columns=["r", "x", "regime"]).isna().all(axis=None)
    assert (
        "3 of 6 points are pending"
        in cli(capsys, "export", DATA / "format-1.zarr", "--out", tmp_path / "a.nc")[2]
    )
    pilot = export(DATA / "format-1-pilot.zarr", "pilot.nc")
    assert pilot.lyapunov.values == pytest.approx(-pilot.a.values, rel=1e-3)


def test_half_a_tile_is_not_taken_for_results(store, export, tmp_path):
    cut_short = shutil.copytree(store, tmp_path / "cut.zarr")
    for mark in cut_short.glob("regime/c*"):
        mark.unlink()
    assert export(cut_short, "a.csv").mean_x.isna().all() and export(cut_short, "a.nc").mean_x.isnull().all()


def saved_copy(ds, path):
    ds.to_zarr(path, consolidated=False)
    return path


def test_any_further_dimension_and_numbers_that_are_not_finite(store, export, tmp_path):
    spectrum = np.broadcast_to([np.inf, -1e-300, np.nan, -np.inf], (4, 3, 4))
    ds = scan.open(store).load().assign(spectrum=(("a", "β", "exponent"), spectrum))
    copy = saved_copy(ds.assign_coords(exponent=[1, 2, 3, 4]), tmp_path / "copy.zarr")
    export(copy, "s.csv", "--field", "spectrum")
    lines = (tmp_path / "s.csv").read_text(encoding="utf-8-sig").splitlines()
    assert lines[:2] == ["a,β,spectrum.1,spectrum.2,spectrum.3,spectrum.4", "0.5,0.25,Inf,-1e-300,,-Inf"]
    np.testing.assert_array_equal(export(copy, "s.nc").spectrum, spectrum)


def test_no_word_of_a_store_becomes_a_formula(store, export, tmp_path):
    ds = scan.open(store).load()
    ds.extinct.attrs["flag_meanings"] = '=SUM(1,2);=3 @A1"'
    ds.regime.attrs["flag_meanings"] = 'pending -1+1 "+1 a b c d e f'
    export(saved_copy(ds, tmp_path / "hostile.zarr"), "h.csv", "--field", "regime,extinct")
    text = (tmp_path / "h.csv").read_text(encoding="utf-8-sig").splitlines()
    assert {len(row) for row in csv.reader(text)} == {4} and "SUM(1,2)" in text[1]
    for delimiter in ",;\t":
        assert not [c for row in csv.reader(text, delimiter=delimiter) for c in row if c[:1] in "=+-@"]


@pytest.mark.parametrize("name", ["old.csv", "old.nc"])
@pytest.mark.parametrize(
    ("failure", "code"), [(OSError(28, "No space left on device"), 1), (KeyboardInterrupt(), 130)]
)
def test_a_failure_leaves_the_earlier_file_and_no_other(
    store, capsys, tmp_path, monkeypatch, name, failure, code
):
    regions = subset.Subset.regions

    def failing(self):
        yield next(regions(self))
        raise failure

    monkeypatch.setattr(subset.Subset, "regions", failing)
    (tmp_path / name).write_text("earlier")
    assert cli(capsys, "export", store, "--out", tmp_path / name)[0] == code
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {name: "earlier"}


@pytest.fixture
def windows(tmp_path, monkeypatch):
    """The NetCDF library as on Windows, where it reads a path's UTF-8 in the code page. Gives its paths."""
    opened, working_folder = [], Path.cwd()

    def misreading(path, *arguments, **options):
        assert Path.cwd() == working_folder  # which other threads rely on
        opened.append(path)
        return netCDF4.Dataset(str(path).encode().decode("latin-1"), *arguments, **options)

    monkeypatch.setattr(netcdf_file, "netCDF4", SimpleNamespace(Dataset=misreading))
    monkeypatch.setattr(netcdf_file, "_NEEDS_ASCII_PATH", True)
    for name in ("Jürgen", "数据", "public"):
        (tmp_path / name).mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "Jürgen"))
    monkeypatch.setenv("PUBLIC", str(tmp_path / "missing"))
    monkeypatch.setenv("PROGRAMDATA", str(tmp_path / "public"))
    return opened


def paths_in(folder):
    return {path.relative_to(folder).as_posix() for path in folder.rglob("*")}


@pytest.mark.parametrize("name", ["größe.nc", "数据/map.nc", "Jürgen/größe.nc"])
def test_netcdf_on_windows_takes_any_path(store, export, windows, tmp_path, name):
    before = paths_in(tmp_path)
    xr.testing.assert_equal(export(store, name), scan.open(store))
    assert paths_in(tmp_path) == before | {name}
    assert (windows[0].parent == tmp_path) == (name == "größe.nc")  # no copy where none is needed


@pytest.mark.parametrize("fault", ["full while writing", "full while copying", "no ASCII folder"])
def test_a_failure_on_windows_leaves_only_the_earlier_file(
    store, windows, capsys, tmp_path, monkeypatch, fault
):
    def full(*arguments):
        if fault == "full while copying":
            arguments[1].write_text("half")
        raise OSError(28, "No space left on device")

    if fault == "no ASCII folder":
        monkeypatch.delenv("PROGRAMDATA")
    elif fault == "full while copying":
        monkeypatch.setattr(shutil, "copyfile", full)
    else:
        monkeypatch.setattr(subset.Subset, "regions", full)
    target = tmp_path / "数据" / "map.nc"
    target.write_text("earlier")
    before = paths_in(tmp_path)
    code, _, error = cli(capsys, "export", store, "--out", target)
    assert code == 1 and ("set TEMP" if fault == "no ASCII folder" else "No space left") in error
    assert (paths_in(tmp_path), target.read_text()) == (before, "earlier")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--out a.xlsx", "must end in .csv"),
        ("--out nowhere/a.csv", "there is no folder"),
        ("--out a.csv --field lyapunof", "did you mean 'lyapunov'"),
        ("--out a.csv --sel c=1", "no axis 'c'"),
        ("--out a.csv --sel a=9", "outside the scan"),
        ("--out a.csv --sel a=2.1:2.9", "no value in that range"),
        ("--out a.csv --sel a=3:2", "the lower first"),
    ],
)
def test_mistakes_are_named_and_write_nothing(store, capsys, tmp_path, monkeypatch, options, message):
    monkeypatch.chdir(tmp_path)
    code, _, error = cli(capsys, "export", store, *options.split())
    assert (code, message in error, list(tmp_path.iterdir())) == (2, True, [])


@pytest.mark.parametrize("name", ["big.csv", "big.nc"])
def test_memory_does_not_grow_with_the_scan(capsys, tmp_path, monkeypatch, name):
    monkeypatch.setattr(subset, "_BLOCK_POINTS", 8192)
    monkeypatch.setattr(csv_file, "_CELLS_AT_ONCE", 4096)
    small = scan.run(PAIR, {"a": [2], "β": [2]}, backend="numpy")[["regime", "reason", "mean_x"]]
    peaks = []
    for rows in (16, 16, 96):  # the first pays for the imports
        big = small.isel({"a": [0] * rows, "β": [0] * 1024}).chunk(a=8)
        copy = saved_copy(big, tmp_path / f"{len(peaks)}.zarr")
        tracemalloc.start()
        assert cli(capsys, "export", copy, "--out", tmp_path / name)[0] == 0
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] - peaks[1] < 80 * 1024 * 8  # less than one more variable


def test_a_store_that_is_named_like_a_table_points_to_export(capsys, tmp_path):
    code, _, error = cli(capsys, "run", "ricker", "--backend=numpy", "--out", tmp_path / "x.csv")
    assert code == 0 and "warning" in error and "regimescan export" in error
    assert scan.open(tmp_path / "x.csv").regime > 0


def test_the_manuals_line_for_to_netcdf(store, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = (DATA.parents[1] / "docs" / "export.md").read_text(encoding="utf-8")
    [code] = re.findall(r"^```python\n(.*?)^```", page, re.DOTALL | re.MULTILINE)
    for ds in (scan.open(store), scan.run("logistic", {"r": [2, 2.5]}, backend="numpy")):
        exec(code, {"ds": ds})
        read = xr.load_dataset("map.nc")
        xr.testing.assert_equal(read, ds)
        assert read.attrs["model"] == ds.attrs["model"]
