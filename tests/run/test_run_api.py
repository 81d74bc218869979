import numpy as np
import pytest
import xarray as xr
from scan_helpers import SMALL_KEYWORDS, assert_same_bits

import scan
from scan._run.request.spec import ScanSpec

TWO_WELLS = """
name = "two-wells"
kind = "map"
[parameters]
period = 0.25
[state]
x = { initial = 0.5, range = [-1.5, 1.5] }
[next]
x = "x + period*x*(1 - x*x)"
"""


def test_each_point_has_the_label_that_theory_gives_its_coordinates(finished):
    ds = scan.open(finished).load()
    r = (ds.a * ds.b).values
    assert ds.regime.dims == ("a", "b")
    assert (ds.period.values[r < 1.99] == 1).all() and (ds.period.values[(r > 2.01) & (r < 2.52)] == 2).all()
    stable = (r > 1.05) & (r < 1.99)
    np.testing.assert_allclose(ds.lyapunov.values[stable], np.log(r[stable] - 1), atol=1e-5)


@pytest.mark.filterwarnings("error")
def test_xarray_alone_reads_a_store(finished):
    for consolidated in (None, False):
        plain = xr.open_zarr(finished, consolidated=consolidated)
        assert_same_bits(plain, scan.open(finished))
    assert plain.regime.dtype == np.uint8 and plain.regime.attrs["flag_meanings"].split()[5] == "chaos"
    assert (plain.attrs["format_version"], plain.attrs["kind"]) == (1, "map")
    assert scan.Model.from_toml(plain.attrs["model"]).name == "ricker"


@pytest.mark.parametrize("workers", [1, 5])
def test_workers_tiles_and_memory_change_no_bit(finished, workers):
    ds = scan.run("ricker", **SMALL_KEYWORDS, workers=workers)
    assert_same_bits(ds, scan.open(finished))
    assert ds.attrs == scan.open(finished).attrs


@pytest.mark.parametrize("stored", [False, True])
def test_no_axes_give_one_point(tmp_path, stored, capsys):
    ds = scan.run("ricker", params={"r": np.float32(2.25)}, out=tmp_path / "one.zarr" if stored else None)
    assert ds.regime.dims == () and (int(ds.regime), int(ds.period)) == (3, 2)
    assert capsys.readouterr() == ("", "")


def test_a_copy_made_by_xarray_opens_but_is_not_resumed(finished, tmp_path):
    scan.open(finished).to_zarr(tmp_path / "copy.zarr", consolidated=False)
    assert_same_bits(scan.open(tmp_path / "copy.zarr"), scan.open(finished))
    with pytest.raises(scan.InputError, match="read but not resumed"):
        scan.run(tmp_path / "copy.zarr")


def test_a_selection_still_describes_its_points(finished):
    spec = ScanSpec.from_dataset(scan.open(finished).isel(a=0, b=[0, -1]))
    row = spec.binding.system.parameters.index("r")
    assert spec.points_at([0, 1]).parameters[row].tolist() == [1.1 * 0.9, 1.1 * 1.05]


def test_a_long_axis_is_opened_without_being_loaded(finished, monkeypatch):
    monkeypatch.setattr("scan._store.reading._LONGEST_INDEX", 100)
    ds = scan.open(finished)
    assert list(ds.indexes) == ["a"] and ds.b.chunks is not None and float(ds.b[-1]) == 1.05


def test_many_unresolved_points_bring_a_warning_with_advice():
    with pytest.warns(UserWarning, match=r"(?s)unresolved.*raise max_time="):
        scan.run("ricker", {"r": "2.6923:2.6925:50"}, max_time=64)  # where the doublings accumulate


def test_starts_and_basins_are_stored_and_mended(tmp_path):
    model, path = scan.Model.from_toml(TWO_WELLS), tmp_path / "wells.zarr"
    keywords = {"axes": {"s": "-1.2:1.2:40"}, "initial": {"x": "s"}, "starts": 4}
    ds = scan.run(model, **keywords, out=path, workers=3).load()
    assert ds.attrs["state_axes"] == ["s"] and ds.start_regime.dims == ("s", "start")
    assert ds.basin.values.tolist() == [1] * 20 + [2] * 20  # x = -1 and x = 1 attract their own sides
    assert (ds.attractors == 2).all()
    assert_same_bits(ds, scan.run(model, **keywords))
    (path / "basin/c.1").write_bytes(b"")
    (path / "start_regime/c.2.0").unlink()
    assert_same_bits(ds, scan.run(path))


def test_an_axis_named_like_a_result_is_refused_and_the_advice_works(tmp_path):
    model = scan.Model.from_toml(TWO_WELLS)
    with pytest.raises(scan.InputError, match=r'params=\{"period": "period_in"\}'):
        scan.run(model, {"period": [0.1, 0.25]}, out=tmp_path / "s.zarr")
    assert not list(tmp_path.iterdir())
    ds = scan.run(model, {"period_in": [0.1, 0.25]}, params={"period": "period_in"})
    np.testing.assert_allclose(ds.lyapunov, np.log([0.8, 0.5]), atol=1e-6)


def test_names_that_differ_in_case_survive_a_file_system_that_ignores_it(tmp_path, monkeypatch):
    monkeypatch.setattr("scan._run.driver.ignores_case", lambda folder: True)
    keywords = {"axes": {"A": [1.0, 1.1], "a": [1.2, 1.4, 2.1]}, "params": {"r": "a*A"}}
    scan.run("ricker", **keywords, out=tmp_path / "s.zarr")
    names = [path.name.casefold() for path in (tmp_path / "s.zarr").iterdir()]
    assert len(set(names)) == len(names)
    (tmp_path / "s.zarr/period/c.0.0").unlink()
    assert_same_bits(scan.run("ricker", **keywords, out=tmp_path / "s.zarr"), scan.run("ricker", **keywords))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"axes": [("r", [1])]}, "must be a dict"),
        ({"axes": {"r": [1]}, "points": {"r": [1]}}, "not both"),
        ({"initial": {"r": 1}}, "is a parameter"),
        ({"params": {"r": None}}, "number or an expression"),
        ({"params": {"r": float("nan")}}, "finite"),
        ({"params": {"r": 10**400}}, "finite"),
        ({"starts": 0}, "starts"),
        ({"starts": 2.5}, "starts"),
        ({"workers": 0}, "workers"),
        ({"workers": 2, "scheduler": "tcp://127.0.0.1:1"}, "not both"),
        ({"out": 3}, "path or a URL"),
        ({"out": "nosuchprotocol://a/b"}, "URL"),
        ({"axes": {"a": "0:1:100000", "b": "0:1:100000"}, "params": {"r": "a*b"}}, "with out="),
        ({"axes": {"r": "0:1:9e9"}}, "with out="),
        ({"axes": {"a": "0:1:1e9", "b": "0:1:1e9"}, "params": {"r": "a*b"}}, "limit"),
        ({"axes": {f"a{k}": [1] for k in range(31)}}, "limit"),
    ],
)
def test_mistakes_raise_one_family(keywords, message):
    with pytest.raises(scan.InputError, match=message):
        scan.run("ricker", **keywords)


def test_every_public_name_resolves():
    assert all(callable(getattr(scan, name)) for name in scan.__all__)
    assert not hasattr(scan, "no_such_name")
