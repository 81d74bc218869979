"""`scan.summary`, `scan.export` and `scan.models`, and messages in the caller's own words."""

import numpy as np
import pandas as pd
import pytest

import scan
from scan._errors import with_keywords
from scan._model.display import equations

# Two independent populations: a logistic map, and one that dies out if g < 1.
PAIR = """kind = "map"
parameters = { r = 2.5, g = 0.5 }
state = { x = 0.3, y = 0.3 }
next = { x = "r*x*(1 - x)", y = "g*y/(1 + y)" }
populations = { moth = "x", wasp = "y" }
"""


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    store = tmp_path_factory.mktemp("pair") / "pair.zarr"
    axes = {"r": [0.5, 2.5, 2.8, 3.2, 3.9, 5], "g": [0.5, 2]}
    return scan.run(scan.Model(PAIR), axes, out=store, backend="numpy", effort="quick"), store


def test_a_summary_says_who_died_and_what_the_survivors_do(pair):
    ds, store = pair
    table = scan.summary(ds)
    assert table.points.to_dict() == {
        "moth + wasp extinct": 1,
        "moth extinct; survivors: equilibrium": 1,
        "wasp extinct; survivors: equilibrium": 2,
        "wasp extinct; survivors: cycle": 1,
        "wasp extinct; survivors: chaos": 1,
        "equilibrium": 2,
        "cycle": 1,
        "chaos": 1,
        "divergent": 2,
    }
    assert table.share.tolist() == pytest.approx(table.points / 12)
    assert table.equals(scan.summary(store))
    assert int((ds.regime == scan.Regime.CHAOS).sum()) == 1


def test_a_summary_of_a_selection_counts_only_that(pair):
    ds, _ = pair
    assert scan.summary(ds.sel(r=3.2, g=2)).share.to_dict() == {"cycle": 1}
    assert scan.summary(ds.where(ds.r == 3.2)).share.to_dict() == {
        "wasp extinct; survivors: cycle": 0.5,
        "cycle": 0.5,
    }
    assert scan.summary(ds.isel(r=[])).empty
    with pytest.raises(scan.InputError, match="Dataset"):
        scan.summary(ds.regime)


def test_a_flows_survivors_can_cycle_with_period_one(pair):
    ds = pair[0].sel(r=[2.5, 2.8], g=0.5).assign(peaks=("r", [0, 1])).assign_attrs(kind="flow")
    assert [name.split()[-1] for name in scan.summary(ds).index] == ["equilibrium", "cycle"]


def test_export_writes_what_the_command_does(pair, tmp_path, command):
    ds, store = pair
    assert command(f"export {store} --out {tmp_path}/a.csv --field regime --sel r=2:4")[0] == 0
    for source in (store, ds, ds.compute()):
        scan.export(source, tmp_path / "b.csv", field="regime", sel={"r": (2, 4)})
        assert (tmp_path / "b.csv").read_bytes() == (tmp_path / "a.csv").read_bytes()
    scan.export(ds.sel(g=2), tmp_path / "b.csv")
    assert pd.read_csv(tmp_path / "b.csv").regime.tolist()[-3:] == ["cycle", "chaos", "divergent"]
    with pytest.raises(scan.InputError, match=r'sel={"r": \(7, 8\)}: the scan has no value'):
        scan.export(ds, tmp_path / "b.nc", sel={"r": (7, 8)})


def test_the_catalogue_is_a_table_and_a_model_shows_its_equations():
    assert scan.models().loc["lorenz", "kind"] == "flow"
    assert all(equations(scan.models(name).text) for name in ("abel-phenology-ode", "gourley-liu-unreduced"))
    page = scan.Model(f'doc = "<script>"\n{PAIR}')._repr_html_()
    assert "next x = r*x*(1 - x)" in page and "&lt;script&gt;" in page and "<script>" not in page
    with pytest.raises(scan.InputError, match="did you mean 'lorenz'"):
        scan.models("lorentz")


@pytest.mark.parametrize(
    ("flags", "keywords"),
    [
        ("raise --max-time or --effort", "raise max_time= or effort="),
        ("use --effort quick; --tolerance 1e-5.", 'use effort="quick"; tolerance=1e-5.'),
        ("add --sel a=1 --sel b=-2.5, or --overwrite", 'add sel={"a": 1, "b": -2.5}, or overwrite=True'),
        ("`regimescan run a --out NEW` or g++ --install", "`regimescan run a --out NEW` or g++ --install"),
    ],
)
def test_python_is_told_of_keywords(flags, keywords):
    assert with_keywords(flags) == keywords


def test_each_caller_gets_its_own_words(command):
    assert "--max-time must be" in command("run ricker --max-time -1")[2]
    with pytest.raises(scan.InputError, match=r"^max_time must be"):
        scan.run("ricker", max_time=-np.inf)
