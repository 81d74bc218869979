"""A tile that lacks any variable is pending for every reader."""

import os
import pickle
import shutil
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scan_helpers import assert_same_bits, cli, contents, marks

import scan
from scan._explorer.startup import prepare_startup
from scan._store import lease, stored_tiles
from scan._store.folder import open_folder
from scan._store.reading import read_store

DAMAGE = {
    "missing": os.unlink,
    "empty": lambda path: path.write_bytes(b""),
    "cut short": lambda path: os.truncate(path, path.stat().st_size - 5),
    "zeroed": lambda path: path.write_bytes(bytes(path.stat().st_size)),
}


def break_tile(store, variable="period", damage="missing"):
    """Spoil a variable's first chunk, and return the mask of that tile's points."""
    ds = xr.open_zarr(store)
    DAMAGE[damage](min((store / variable).glob("c.*")))
    mask = np.zeros(ds.regime.shape, bool)
    mask[tuple(slice(size) for size in ds.regime.encoding["chunks"])] = True
    assert 0 < mask.sum() < mask.size
    return mask


@pytest.mark.parametrize("short", [16, 2**15], ids=["long chunks", "short chunks"])
@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("variable", ["regime", "period", "extinct", "max_x"])
def test_every_variable_of_the_tile_is_pending(store, finished, monkeypatch, variable, damage, short):
    monkeypatch.setattr(stored_tiles, "_SHORT_CHUNK_BYTES", short)
    lost, whole = break_tile(store, variable, damage), xr.open_zarr(finished)
    for name in ("regime", "period", "mean_x"):  # each is read alone
        with pytest.warns(UserWarning, match=f"{variable}.* pending; `regimescan run"):
            values = scan.open(store)[name].values
        np.testing.assert_array_equal(values, np.where(lost, np.nan if name == "mean_x" else 0, whole[name]))


@pytest.mark.parametrize("damage", ["missing", "cut short"])
def test_every_command_says_so_and_a_run_mends_it(store, finished, capsys, tmp_path, damage):
    lost = break_tile(store, damage=damage)

    def output(command, *options):
        code, printed, errors = cli(capsys, command, store, *options)
        assert code == 0 and errors.count(f"warning: {store}: ") == 1 and "period" in errors
        return printed + errors

    report = output("info")
    assert f"{(~lost).sum():,} of 4,200 points" in report and "complete" not in report
    output("export", "--out", tmp_path / "a.csv")
    table = pd.read_csv(tmp_path / "a.csv")
    assert ((table.regime == "pending") == lost.ravel()).all()
    assert (table.period[table.regime == "equilibrium"] == 1).all()
    output("export", "--out", tmp_path / "a.nc", "--field", "regime")
    assert ((xr.load_dataset(tmp_path / "a.nc").regime == 0) == lost).all()
    output("plot", "--out", tmp_path / "a.svg", "--no-detail")
    assert "pending" in (tmp_path / "a.svg").read_text()
    curves = output("curves", "--out", tmp_path / "c.csv", "--max-period=1")
    assert f"{100 * lost.mean():.3g} % of the scan is still pending" in curves
    with pytest.warns(UserWarning, match="period"):
        audit = scan.audit(store, samples=100)
    assert audit.attrs["computed"] == (~lost).sum() and not audit.changed.any()
    with pytest.warns(UserWarning, match="period"):
        shown = prepare_startup(str(store), {}, {}).stored.dataset.regime.values
    assert ((shown == 0) == lost).all()

    code, summary, errors = cli(capsys, "run", store)
    assert code == 0 and f"{lost.sum():,} computed" in summary and "warning" not in errors
    assert contents(store) == contents(finished)


def test_a_variable_that_was_never_copied_leaves_nothing_to_trust(store):
    shutil.rmtree(store / "period")
    with pytest.warns(UserWarning, match=f"{len(marks(store))} of {len(marks(store))} tiles are pending"):
        assert not scan.open(store).regime.values.any()


def test_a_running_scan_is_no_broken_copy_and_its_new_tiles_appear(store, finished):
    mark = marks(store)[0]
    mark.unlink()
    (store / "period" / "comments.txt").write_text("mine")
    with warnings.catch_warnings(action="error"), lease.lease(open_folder(store), print):
        ds = scan.open(store)
        assert ds.regime[0, 0] == 0 and np.isnan(ds.mean_x[0, 0])
        shutil.copy(finished / "regime" / mark.name, mark)
        assert_same_bits(ds, xr.open_zarr(finished))


def test_a_chunk_that_is_lost_after_it_was_checked_is_reported(store):
    ds = scan.open(store)
    assert ds.regime.values.all()
    lost = break_tile(store)
    with pytest.warns(UserWarning, match="period has a missing chunk"):
        ds.period.load()
    assert ((ds.regime == 0) == lost).all()


def test_a_changed_bit_in_a_long_chunk_of_floats_is_never_read_as_a_number(store, monkeypatch):
    monkeypatch.setattr(stored_tiles, "_SHORT_CHUNK_BYTES", 16)
    data = bytearray((store / "mean_x/c.0.0").read_bytes())
    data[len(data) // 2] ^= 1
    (store / "mean_x/c.0.0").write_bytes(data)
    with pytest.warns(UserWarning, match="mean_x has a damaged chunk, which reads as NaN"):
        ds = scan.open(store).load()
    assert np.isnan(ds.mean_x[0, 0]) and ds.period[0, 0] == 1


@pytest.fixture(scope="module")
def basins(tmp_path_factory):
    path = tmp_path_factory.mktemp("basins") / "basins.zarr"
    scan.run("ricker", {"r": "1.2:1.8:7", "x": "0.1:2:11"}, starts=3, out=path, workers=2)
    return path


@pytest.mark.parametrize("variable", ["basin", "start_period"])
def test_basins_and_further_starts_count_too(basins, tmp_path, variable):
    store = shutil.copytree(basins, tmp_path / "s.zarr")
    lost = break_tile(store, variable)
    with pytest.warns(UserWarning, match=f"chunks of {variable} are missing"):
        ds = scan.open(store)
    assert ((ds.regime == 0) == lost).all() and ((ds.start_regime == 0) == lost[..., None]).all()
    assert (scan.run(store).basin == 1).all()


def test_a_scan_whose_basins_are_not_numbered_is_not_complete(basins, tmp_path, capsys):
    store = shutil.copytree(basins, tmp_path / "s.zarr")
    for chunk in store.glob("basin/c*"):
        chunk.unlink()
    _, report, errors = cli(capsys, "info", store)
    assert "77 of 77 points; `regimescan run" in report and "basins are not numbered" in errors


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.tuples(*(st.slices(size) | st.integers(-size, size - 1) for size in (7, 11, 3))))
def test_any_slice_reads_as_zarr_reads_it(basins, region):
    expected = xr.open_zarr(basins).start_mean_x.values[region]
    found = read_store(open_folder(basins)).arrays["start_mean_x"][region]
    np.testing.assert_array_equal(found, expected, strict=True)


def test_a_dataset_can_be_sent_to_a_worker(store):
    lost = break_tile(store)
    with pytest.warns(UserWarning, match="period"):
        ds = pickle.loads(pickle.dumps(scan.open(store)))
    assert ((ds.regime == 0) == lost).all()
