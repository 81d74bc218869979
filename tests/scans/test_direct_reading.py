"""`info` and `plot` read a store without xarray, and must find just what `scan.open` finds."""

import json
import subprocess
import sys

import numpy as np
import pytest
from scan_helpers import cli, marks

import scan
from scan._store.direct import open_directly
from scan._store.folder import open_folder

REQUESTS = {
    "cube": {
        "axes": {"growth": [2.6, 1.5, 2.2], "x": "0.1:2:5:log", "toll": "1:2:7"},
        "params": {"r": "growth - toll/10"},
        "starts": 2,
    },
    "table": {"points": {"r": [1.5, np.nan, 2.2, 2.6, 1.9], "x": [0.1, 0.2, 0.3, 0.4, 0.5]}},
    "point": {},
}


@pytest.fixture(scope="module")
def stores(tmp_path_factory):
    folder = tmp_path_factory.mktemp("direct")
    for name, request in REQUESTS.items():
        scan.run("ricker", **request, out=folder / name, workers=3)
    return folder


def assert_alike(ours, theirs):
    assert (list(ours.data_vars), ours.sizes) == (list(theirs.data_vars), dict(theirs.sizes))
    assert (set(ours.coords), ours.attrs) == (set(theirs.coords), theirs.attrs)
    for name in {*theirs.variables, *theirs.sizes}:
        one, other = ours[name], theirs[name]
        assert (one.dims, one.dtype, one.attrs) == (other.dims, other.dtype, other.attrs), name
        np.testing.assert_array_equal(one.values, other.values, strict=True)
    assert all(set(ours[name].coords) == set(theirs[name].coords) for name in theirs.data_vars)


@pytest.mark.parametrize(
    ("name", "selections"),
    [
        *((name, []) for name in REQUESTS),
        ("cube", [{"start": 1, "x": slice(1, None, 2)}, {"growth": np.array([2, 0]), "x": 1}]),
        ("table", [{"point": slice(None, None, 2)}]),
    ],
)
def test_both_readers_find_the_same(stores, name, selections):
    ours, theirs = open_directly(open_folder(stores / name)).results, scan.open(stores / name)
    for selection in selections:
        ours, theirs = ours.isel(selection), theirs.isel(selection)
    assert_alike(ours, theirs)


@pytest.mark.parametrize(
    "arguments",
    [
        "info cube",
        "info table",
        "info point",
        "plot cube --sel toll=1.4 --x x",
        "plot cube --sel toll=2 --sel start=1 --field start_regime",
        "plot cube --sel toll=2 --sel x=1 --field start_lyapunov",
        "plot table --field lyapunov",
    ],
)
def test_a_command_gives_the_same_through_either(stores, arguments, capsys, monkeypatch, tmp_path):
    command, name, *options = arguments.split()
    monkeypatch.chdir(tmp_path)

    def outcome():
        printed = cli(capsys, command, stores / name, *options, *["--dpi=50"] * (command == "plot"))
        return printed, [picture.read_bytes() for picture in tmp_path.iterdir()]

    direct = outcome()
    monkeypatch.setattr("scan._store.direct.open_directly", lambda folder: None)
    assert direct[0][0] == 0 and direct == outcome()


def test_lost_and_damaged_chunks_are_pending_for_both(store, capsys, monkeypatch):
    lost, damaged, *_ = marks(store)
    lost.unlink()
    damaged.write_bytes(damaged.read_bytes()[:-1] + b"??")
    code, report, errors = cli(capsys, "info", store)
    assert code == 0 and "pending" in report and "regime has a damaged chunk" in errors
    monkeypatch.setattr("scan._store.direct.open_directly", lambda folder: None)
    assert cli(capsys, "info", store)[1] == report


@pytest.mark.parametrize(
    "change", [{"shape": [14, 299]}, {"dimension_names": ["b", "a"]}, {"fill_value": "0"}, {"codecs": []}]
)
def test_anything_unusual_is_left_to_the_general_reader(store, change):
    root = json.loads((store / "zarr.json").read_text())
    root["consolidated_metadata"]["metadata"]["period"] |= change
    (store / "zarr.json").write_text(json.dumps(root))
    assert open_directly(open_folder(store)) is None


@pytest.mark.parametrize("command", ["info", "plot"])
def test_a_command_imports_only_what_it_needs(finished, command, tmp_path):
    line = [sys.executable, "-X", "importtime", "-m", "scan", command, finished]
    done = subprocess.run(line, cwd=tmp_path, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip().partition(".")[0] for line in done.stderr.splitlines()}
    assert ("matplotlib" in imported) == (command == "plot")
    assert not imported & {"xarray", "pandas", "dask", "distributed", "zarr", "scipy", "cupy"}
