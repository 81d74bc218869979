"""`info` and `plot` on stores of every layout, on damaged ones and on large ones."""

import json
import re
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
import xarray as xr
from scan_helpers import cli, marks

import scan
from scan._classify.outcomes import Regime
from scan._run.record import describe, make_layout
from scan._run.request.checking import make_spec
from scan._store.folder import DiskFolder, open_folder
from scan._store.lease import lease
from scan._store.tiling import Tiling
from scan._store.writing import StoreWriter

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
    folder = tmp_path_factory.mktemp("layouts")
    for name, request in REQUESTS.items():
        scan.run("ricker", **request, out=folder / name, workers=3)
    return folder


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
def test_every_layout_can_be_summarised_and_drawn(stores, arguments, capsys, monkeypatch, tmp_path):
    command, name, *options = arguments.split()
    monkeypatch.chdir(tmp_path)
    code, printed, errors = cli(capsys, command, stores / name, *options, *["--dpi=50"] * (command == "plot"))
    assert (code, errors) == (0, "")
    if command == "info":
        points = scan.open(stores / name).regime.size
        assert f"{points} of {points} points; complete" in printed
    else:
        assert (tmp_path / printed.strip()).read_bytes().startswith(b"\x89PNG")


def test_lost_and_damaged_chunks_are_pending(store, capsys):
    lost, damaged, *_ = marks(store)
    lost.unlink()
    damaged.write_bytes(damaged.read_bytes()[:-1] + b"??")
    code, report, errors = cli(capsys, "info", store)
    assert code == 0 and "pending" in report and "regime has a damaged chunk" in errors
    done = 4200 - 2 * scan.open(store).regime.data.blocks[0, 0].size
    assert f"{done:,} of 4,200 points" in report


@pytest.mark.parametrize("change", [{"shape": [14, 299]}, {"dimension_names": ["b", "a"]}, {"codecs": []}])
@pytest.mark.parametrize("command", ["info", "plot"])
def test_damaged_metadata_is_named(store, command, change, capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    root = json.loads((store / "zarr.json").read_text())
    root["consolidated_metadata"]["metadata"]["period"] |= change
    (store / "zarr.json").write_text(json.dumps(root))
    code, _, errors = cli(capsys, command, store)
    assert code == 2 and "the store's metadata is damaged" in errors


def store_of_equal_tiles(path, side, tiles=None):
    """A square scan whose labels are all `equilibrium`, written without computing it, or those `tiles`."""
    spec = make_spec("ricker", {"r": f"1:2:{side}", "x": f"0.1:1:{side}"}).resolved()
    layout, folder = make_layout(spec, Tiling.of_size(spec.shape, 2**17)), open_folder(path)
    with lease(folder, print) as token:
        writer = StoreWriter(folder, layout, token)
        writer.begin({**describe(spec), "backend": "numpy"}, replacing=None)
        values = writer.pending_values(layout.tiling.tile_points)
        values["regime"][:] = Regime.EQUILIBRIUM
        for tile in tiles or range(layout.tiling.count):
            writer.write(tile, values)
    return path


@pytest.mark.parametrize("command", ["info", "plot"])
def test_memory_does_not_grow_with_the_store(command, capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("scan._plot.view.MOST_CELLS", 256)
    peaks = []
    for side in (256, 2048, 6144):  # the first pays for the imports
        store = store_of_equal_tiles(tmp_path / f"{side}.zarr", side)
        tracemalloc.start()
        code = cli(capsys, command, store, *["--dpi=50"] * (command == "plot"))[0]
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert code == 0
    assert peaks[2] - peaks[1] < (6144**2 - 2048**2) / 4  # the labels alone take a byte a point


def test_info_reads_only_the_tiles_that_are_there(capsys, monkeypatch, tmp_path):
    side = 2**15  # so a tile is four rows
    store = store_of_equal_tiles(tmp_path / "billion.zarr", side, tiles=[0, 4000, 8191])
    keys, read = [], DiskFolder.read
    monkeypatch.setattr(DiskFolder, "read", lambda self, key: keys.append(key) or read(self, key))
    code, report, errors = cli(capsys, "info", store)
    assert (code, errors) == (0, "") and f"{12 * side:,} of {side**2:,} points" in report
    assert re.search(rf"pending .* {side**2 - 12 * side:,}\n", report)
    assert {key for key in keys if key.startswith("regime/c")} == {f"regime/c.{k}.0" for k in (0, 4000, 8191)}


def test_info_counts_another_programs_copy(store, capsys, tmp_path):
    xr.open_zarr(store).to_zarr(tmp_path / "copy.zarr", consolidated=False)
    assert not list((tmp_path / "copy.zarr/extinct").glob("c*"))  # xarray leaves out chunks of fill values
    reports = [cli(capsys, "info", path)[1:] for path in (store, tmp_path / "copy.zarr")]
    assert "4,200 of 4,200" in reports[1][0] and reports[1][1] == ""
    assert reports[0][0].partition("computed")[2] == reports[1][0].partition("computed")[2]


def test_info_imports_nothing_for_pictures_or_clusters(finished):
    line = [sys.executable, "-X", "importtime", "-m", "scan", "info", finished]
    done = subprocess.run(line, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip().partition(".")[0] for line in done.stderr.splitlines()}
    assert not imported & {"matplotlib", "distributed"}
