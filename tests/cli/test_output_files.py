"""Pictures and tables are written whole, under names of their own, and never cost the user a table."""

import os
import resource
import shutil
import stat
from pathlib import Path

import pytest
import xarray as xr
from scan_helpers import cli, contents, started

import scan
from scan._explorer.startup import prepare_startup

MINE = "r,period\n1.5,1\n2.2,2\n"  # field data, with the very header of an export
TABLES = {"export": ["--field=period"], "curves": ["--max-period=1"]}


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    (tmp_path / "here").mkdir()
    monkeypatch.chdir(tmp_path / "here")


def test_the_table_that_was_scanned_outlives_its_export(capsys):
    Path("pts.csv").write_text("site,r\nfen,1.5\nmoor,2.2\n")
    assert cli(capsys, "run", "ricker", "--points", "pts.csv", "--out", "pts.zarr")[0] == 0
    code, printed, errors = cli(capsys, "export", "pts.zarr", "--out", "pts.csv")
    assert (code, printed) == (0, "pts.csv\n") and "kept as pts.csv.bak" in errors
    assert cli(capsys, "export", "pts.zarr", "--out", "pts.csv", "--field=period") == (0, "pts.csv\n", "")
    assert Path("pts.csv").read_text() == MINE
    assert Path("pts.csv.bak").read_text() == "site,r\nfen,1.5\nmoor,2.2\n"
    assert sorted(os.listdir()) == ["pts.csv", "pts.csv.bak", "pts.zarr"]


@pytest.mark.parametrize("command", TABLES)
def test_each_table_of_the_users_is_kept_and_none_of_ours(finished, capsys, command):
    def write():
        code, _, errors = cli(capsys, command, finished, "--out", "t.csv", *TABLES[command])
        assert code == 0
        return errors

    mine = b"a,b,period\n1.1,0.9,3\n"
    Path("t.csv").write_bytes(mine)
    assert "kept as t.csv.bak\n" in write()
    ours = Path("t.csv").read_bytes()
    assert "kept" not in write()
    edited = ours.replace(b"1", b"2", 1)
    Path("t.csv").write_bytes(edited)
    assert "kept as t.csv.bak2\n" in write()
    Path("t.csv").write_bytes(mine)
    assert "kept as t.csv.bak\n" in write()
    assert cli(capsys, "export", finished, "--out", "t.csv", "--sel=a=2")[2] == ""
    assert "kept" not in write()
    assert contents(".") == {"t.csv": ours, "t.csv.bak": mine, "t.csv.bak2": edited}


def test_a_netcdf_file_of_the_users_is_kept_too(finished, capsys):
    xr.Dataset({"rain": ("year", [1.0, 2.0])}).to_netcdf("a.nc")
    mine = Path("a.nc").read_bytes()
    for field in ("regime", "period"):
        assert cli(capsys, "export", finished, "--out", "a.nc", "--field", field)[0] == 0
    assert sorted(os.listdir()) == ["a.nc", "a.nc.bak"] and Path("a.nc.bak").read_bytes() == mine


def test_behind_a_link_the_real_table_is_kept(finished, capsys, tmp_path):
    (tmp_path / "data.csv").write_text("mine")
    os.symlink(tmp_path / "data.csv", "t.csv")
    assert f"kept as {tmp_path / 'data.csv.bak'}" in cli(capsys, "export", finished, "--out", "t.csv")[2]
    assert Path("t.csv").is_symlink() and (tmp_path / "data.csv.bak").read_text() == "mine"


def test_a_table_that_cannot_be_kept_is_not_replaced(finished, capsys, monkeypatch):
    def full(table, copy):
        copy.write_text("half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(shutil, "copy2", full)
    Path("t.csv").write_text("mine")
    code, _, errors = cli(capsys, "export", finished, "--out", "t.csv")
    assert code == 1 and "t.csv.bak: No space" in errors and contents(".") == {"t.csv": b"mine"}


@pytest.mark.parametrize(
    "line",
    [
        "plot STORE --out a.png",
        "plot STORE --out a.svg",
        "plot STORE --out a.pdf",
        "run ricker --axis r=1,2.2 --plot a.png",
        "point ricker --plot a.png",
        "orbit ricker --axis r=1,2.2 --out a.png",
        "audit STORE --samples 5 --plot a.png",
        "curves STORE --max-period 1 --out ../t.csv --plot a.png",
    ],
)
def test_a_picture_is_written_whole_or_not_at_all(finished, command, monkeypatch, line):
    def full(path, data):
        with path.open("wb") as file:
            file.write(data[: len(data) // 2])
        raise OSError(28, "No space left on device")

    name = line.split()[-1]
    Path(name).write_text("earlier")
    monkeypatch.setattr(Path, "write_bytes", full)
    code, _, errors = command(line.replace("STORE", str(finished)))
    assert code == 1 and f"cannot write {name}: No space" in errors and contents(".") == {name: b"earlier"}


def test_so_it_is_when_the_system_refuses(finished, capsys):
    assert cli(capsys, "plot", finished, "--out", "a.png", "--dpi=50")[0] == 0
    before = contents(".")

    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (5000, 5000))

    with started("plot", finished, "--out", "a.png", preexec_fn=limit_files) as process:
        errors = process.communicate()[1]
    assert process.returncode == 1 and "cannot write a.png" in errors and contents(".") == before


def test_a_new_picture_keeps_the_link_and_the_permissions(finished, capsys):
    Path("real.png").touch(0o640)
    os.symlink("real.png", "a.png")
    assert cli(capsys, "plot", finished, "--out", "a.png", "--dpi=50")[0] == 0
    assert Path("a.png").is_symlink() and Path("real.png").read_bytes().startswith(b"\x89PNG")
    assert stat.S_IMODE(os.stat("real.png").st_mode) == 0o640


@pytest.mark.parametrize(
    ("name", "stem"), [("k0.5", "k0.5"), ("k0.7/", "k0.7"), ("k0.5.zarr", "k0.5"), ("sub/map.ZARR", "map")]
)
def test_default_names_keep_all_of_the_stores_but_zarr(capsys, name, stem):
    model = scan.Model.from_dict(
        kind="map", parameters={"a": 0, "b": 0}, state={"x": 1}, next={"x": "a*x + b"}
    )
    scan.run(model, {"a": [0.2, 0.5], "b": [1, 2]}, backend="numpy", out=name)
    assert cli(capsys, "plot", name, "--dpi=50")[1] == f"{stem}-regime.png\n"
    assert prepare_startup(name, {}, {}).model_file == f"{stem}-model.toml"
    assert Path(f"{stem}-regime.png").exists()


def test_so_does_the_table_of_curves(finished, capsys):
    shutil.copytree(finished, "k0.5")
    assert cli(capsys, "curves", "k0.5", "--max-period=1")[0] == 0 and Path("k0.5-curves.csv").exists()
