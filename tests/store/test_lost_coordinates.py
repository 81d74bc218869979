"""A coordinate that is not what the store recorded is restored, or named. It is never computed with."""

import shutil

import numpy as np
import pytest
import xarray as xr
from scan_helpers import assert_same_bits, cli, contents

import scan

REQUESTS = {
    "list": lambda last: {"axes": {"r": [1.5, 1.8, last]}},
    "table": lambda last: {"points": {"r": [1.5, np.nan, last]}},
    "range": lambda last: {"axes": {"r": f"1.5:{last}:3:log"}, "starts": 2},
}
DAMAGE = {
    "missing": lambda path, other: path.unlink(),
    "empty": lambda path, other: path.write_bytes(b""),
    "another scan's": lambda path, other: shutil.copy(other, path),
}


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    folder = tmp_path_factory.mktemp("originals")
    for kind, request in REQUESTS.items():
        scan.run("ricker", **request(2.2), out=folder / kind, workers=1)
        scan.run("ricker", **request(2.3), out=folder / f"other-{kind}", workers=1)
    return folder


@pytest.fixture
def damaged(originals, tmp_path):
    def make(kind, damage="missing"):
        store = shutil.copytree(originals / kind, tmp_path / "s.zarr")
        DAMAGE[damage](store / "r/c.0", originals / f"other-{kind}/r/c.0")
        return store

    return make


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("kind", ["list", "table"])
def test_lost_values_are_named_and_the_first_command_restores_them(
    damaged, originals, tmp_path, capsys, kind, damage
):
    store, new = damaged(kind, damage), tmp_path / "new.zarr"
    for command, *options in (["run", "--out", new], ["run"], ["audit"], ["info"]):
        code, _, errors = cli(capsys, command, store, *options)
        assert code == 2 and "error: the stored values of r are lost or damaged" in errors
    assert not new.exists()
    code, _, errors = cli(capsys, "plot", store, "--out", tmp_path / "map.svg")
    assert code in (0, 2) and "values of r are lost or damaged" in errors

    with pytest.warns(UserWarning, match="values of r are lost or damaged.*SHA-256"):
        ds = scan.open(store)
    assert ds.period[-1] == 2 and ds.r.isnull().all()
    with pytest.raises(scan.InputError, match="lost or damaged"):
        scan.audit(ds.isel({ds.regime.dims[0]: [0, 2]}))

    scan.run("ricker", **REQUESTS[kind](2.2), out=store)
    assert contents(store) == contents(originals / kind)


@pytest.mark.parametrize("kind", ["list", "table"])
def test_the_loss_is_found_in_what_xarray_opened(damaged, kind):
    with pytest.raises(scan.InputError, match="values of r are lost or damaged"):
        scan.audit(xr.open_zarr(damaged(kind)))


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_column_too_long_to_load_is_checked_when_it_is_read(damaged, originals, monkeypatch, damage):
    monkeypatch.setattr("scan._store.reading._LONGEST_INDEX", 2)
    assert scan.open(originals / "table").r[-1] == 2.2
    ds = scan.open(damaged("table", damage))
    with pytest.raises(scan.InputError, match="values of r are lost or damaged"):
        ds.r[0].load()


@pytest.mark.filterwarnings("ignore:.*not the recorded range")
@pytest.mark.parametrize("longest_index", [2, 100])
@pytest.mark.parametrize("damage", DAMAGE)
def test_a_range_and_the_starts_are_made_again(damaged, originals, monkeypatch, damage, longest_index):
    monkeypatch.setattr("scan._store.reading._LONGEST_INDEX", longest_index)
    store = damaged("range", damage)
    (store / "start/c.0").unlink()
    assert_same_bits(scan.open(store), scan.open(originals / "range"))
    scan.run(store)
    assert contents(store) == contents(originals / "range")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("opener", [scan.open, xr.open_zarr])
@pytest.mark.parametrize("rows", [[2, 1, 0], [1]])
@pytest.mark.parametrize("kind", REQUESTS)
def test_a_saved_selection_is_not_damage(originals, tmp_path, kind, rows, opener):
    whole = opener(originals / kind)
    part = whole.isel({whole.regime.dims[0]: rows}).load()
    part.to_zarr(tmp_path / "part.zarr", consolidated=False)
    assert_same_bits(scan.open(tmp_path / "part.zarr"), part)
    again = scan.run(tmp_path / "part.zarr", out=tmp_path / "again.zarr", workers=1)
    assert again.regime.values.tolist() == part.regime.values.tolist()
