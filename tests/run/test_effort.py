"""Efforts, integrators, and building on a store."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from scan_helpers import assert_same_bits, cli, contents

import scan
from scan._run.job import ScanClassifier

pytestmark = pytest.mark.filterwarnings("ignore:.*unresolved")

RICKER = ["ricker", "--axis", "r=1.5:3.6:3000"]
DECAY = {"kind": "flow", "state": {"x": 1}, "rates": {"x": "1 - 2*x"}}


@pytest.fixture
def computed(monkeypatch):
    """The places of all points that are computed from here on."""
    places, classify = [], ScanClassifier.classify

    def counting(self, wanted, monitor):
        places.extend(wanted.tolist())
        return classify(self, wanted, monitor)

    monkeypatch.setattr(ScanClassifier, "classify", counting)
    return places


@pytest.mark.parametrize(
    ("defaults", "options", "step", "tolerance"),
    [
        ({}, {}, None, 1e-6),
        ({}, {"effort": "quick"}, None, 5e-4),
        ({}, {"step": 0.1}, 0.1, None),
        ({"step": 0.2}, {}, 0.2, None),
        ({"step": 0.2}, {"effort": "thorough"}, 0.2, None),
        ({"step": 0.2}, {"effort": "quick"}, 0.2, None),
        ({"step": 0.2}, {"tolerance": 1e-7}, None, 1e-7),
        ({"step": 0.2}, {"step": 0.1, "effort": "quick"}, 0.1, None),
        ({"tolerance": 1e-8}, {}, None, 1e-8),
        ({"tolerance": 1e-8}, {"step": 0.1}, 0.1, None),
    ],
)
def test_which_integrator(defaults, options, step, tolerance):
    results = scan.run(scan.Model.from_dict(DECAY, defaults=defaults), **options)
    assert results.attrs.get("tolerance") == tolerance
    assert results.attrs["step"] == step if step else results.attrs["step"] > 0
    assert float(results["lyapunov"]) == pytest.approx(-2, rel=1e-3)


def test_a_step_beats_a_tolerance_with_a_warning():
    with pytest.warns(UserWarning, match="tolerance is not used"):
        assert "tolerance" not in scan.run(scan.Model.from_dict(DECAY), step=0.1, tolerance=1e-6).attrs


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["lorenz", "--effort=quik"], "quick, standard or thorough"),
        (["lorenz", "--tolerance=0"], "above zero"),
        (["lorenz", "--tolerance=0.5"], "between 1e-13 and 0.01"),
        (["lorenz", "--tolerance=1e-9", "--precision=32"], "between 1e-07"),
        (["ricker", "--tolerance=1e-6"], "a map has no tolerance"),
    ],
)
def test_a_bad_setting_is_named(capsys, arguments, message):
    code, _, errors = cli(capsys, "run", *arguments)
    assert code == 2 and message in errors


@pytest.mark.parametrize("more", [["--effort=thorough"], ["--max-time=300000"]])
@pytest.mark.parametrize("starts", [1, 3])
def test_more_effort_keeps_what_is_confirmed(tmp_path, capsys, computed, more, starts):
    quick, final, fresh = (tmp_path / name for name in ("quick.zarr", "final.zarr", "fresh.zarr"))
    assert cli(capsys, "run", *RICKER, "--starts", starts, "--effort=quick", "--out", quick)[0] == 0
    before, first = contents(quick), scan.open(quick).load()
    computed.clear()
    assert cli(capsys, "run", quick, *more, "--out", final)[0] == 0
    confirmed = (first["period"] if starts == 1 else first["start_period"].min("start")).values > 0
    assert sorted(computed) == np.flatnonzero(~confirmed).tolist() and 0.3 < confirmed.mean() < 0.7
    assert contents(quick) == before

    assert cli(capsys, "run", *RICKER, "--starts", starts, "--effort=quick", *more, "--out", fresh)[0] == 0
    found, expected = scan.open(final).load(), scan.open(fresh).load()
    assert found.attrs == expected.attrs
    assert_same_bits(found.isel(r=confirmed), first.isel(r=confirmed))
    assert_same_bits(found.isel(r=~confirmed), expected.isel(r=~confirmed))


def test_an_upgrade_resumes_bit_for_bit_without_its_source(tmp_path, capsys, monkeypatch):
    quick, whole, cut = (tmp_path / name for name in ("quick.zarr", "whole.zarr", "cut.zarr"))
    cli(capsys, "run", *RICKER, "--effort=quick", "--out", quick)
    cli(capsys, "run", quick, "--effort=standard", "--out", whole)

    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(ScanClassifier, "classify", interrupt)
        assert cli(capsys, "run", quick, "--effort=standard", "--out", cut)[0] == 130
    assert set(np.unique(scan.open(cut)["regime"])) == {0, 2, 3}
    shutil.rmtree(quick)
    code, summary, _ = cli(capsys, "run", cut)
    assert code == 0 and "3,000 points" in summary and "pending" not in summary
    assert_same_bits(scan.open(cut), scan.open(whole))


def test_a_damaged_tile_of_the_source_is_not_copied(tmp_path):
    quick = tmp_path / "quick.zarr"
    whole = scan.run("ricker", {"r": "1.5:2.6:3000"}, effort="quick", out=quick).load()
    (quick / "mean_x" / "c.0").unlink()
    found = scan.run(quick, effort="standard", out=tmp_path / "new.zarr")
    known = whole["period"].values > 0
    assert found["mean_x"].values[known] == pytest.approx(whole["mean_x"].values[known])


def test_another_integrator_keeps_nothing_and_says_so(tmp_path, capsys, computed):
    quick = tmp_path / "quick.zarr"
    cli(
        capsys,
        "run",
        "abel-pachepsky-ode",
        "--axis=alpha=0.5:1:5",
        "--set=mu=0.2",
        "--effort=quick",
        "--out",
        quick,
    )
    computed.clear()
    code, _, errors = cli(capsys, "run", quick, "--effort=standard", "--out", tmp_path / "a.zarr")
    assert code == 0 and "fixed steps of 0.0078125" in errors and len(computed) == 5
    assert "tolerance" not in scan.open(tmp_path / "a.zarr").attrs
    computed.clear()
    cli(capsys, "run", quick, "--effort=standard", "--tolerance=5e-4", "--out", tmp_path / "b.zarr")
    assert not computed and (scan.open(tmp_path / "b.zarr")["regime"] == 2).all()


def test_a_store_is_not_changed_in_place(tmp_path, capsys):
    quick = tmp_path / "quick.zarr"
    cli(capsys, "run", *RICKER, "--effort=quick", "--out", quick)
    before = contents(quick)
    for target in ([], ["--out", quick], ["--out", f"{quick}/", "--overwrite"]):
        code, _, errors = cli(capsys, "run", quick, "--effort=thorough", *target)
        assert code == 2 and "another --out" in errors
    code, _, errors = cli(capsys, "run", *RICKER, "--out", quick)
    assert code == 2 and "effort: quick in the store, standard now" in errors
    assert cli(capsys, "run", quick, "--effort=quick")[0] == 0 and contents(quick) == before


def test_a_scan_under_error_control_resumes_bit_for_bit(tmp_path):
    options = {"axes": {"mu": "1:2:6", "alpha": "2:25:9"}, "effort": "quick", "out": tmp_path / "ode.zarr"}
    whole = scan.run("abel-pachepsky-ode", **options).load()
    for resume in (lambda: scan.run("abel-pachepsky-ode", **options), lambda: scan.run(options["out"])):
        next(options["out"].glob("regime/c*")).unlink()
        assert_same_bits(resume(), whole)


def test_a_store_from_before_error_control_resumes_with_its_own_step(tmp_path):
    old = shutil.copytree(Path(__file__).parents[1] / "data" / "format-1-pilot.zarr", tmp_path / "old.zarr")
    attrs = json.loads((old / "zarr.json").read_text())["attributes"]
    assert (attrs["version"], attrs["defaulted"]) == ("0.1.0", ["step", "max_time"])
    model = scan.Model(attrs["model"], default_name=attrs["model_name"])
    for resume in (lambda: scan.run(old), lambda: scan.run(model, {"a": "1:2:4"}, out=old)):
        next(old.glob("regime/c*")).unlink()
        with pytest.warns(UserWarning, match="begun by regimescan 0.1.0"):
            results = resume()
        assert results.attrs["step"] == attrs["step"] and not {"tolerance", "lyapunov_error"} & {
            *results.attrs,
            *results,
        }
        assert results["lyapunov"].values == pytest.approx(-results["a"].values, rel=1e-3)
    with pytest.raises(scan.InputError, match="tolerance: not set in the store"):
        scan.run(model, {"a": "1:2:4"}, out=old, tolerance=1e-6)
    longer = scan.run(old, effort="thorough", out=tmp_path / "new.zarr")
    assert longer.attrs["step"] == attrs["step"] and (longer["lyapunov_error"] == 0).all()


def test_a_new_result_gives_way_to_a_name_of_the_users(tmp_path):
    names = {"lyapunov_error": 0.5, "tolerance": 1, "effort": 1}
    model = scan.Model.from_dict(
        kind="map", parameters=names, state={"x": 1}, next={"x": "lyapunov_error*x + tolerance*effort"}
    )
    axes = {"lyapunov_error": [0.2, 0.5], "tolerance": [1, 2], "effort": [1]}
    for results in (scan.run(model, axes), scan.run(model, axes, out=tmp_path / "s.zarr")):
        assert results["lyapunov_error"].values.tolist() == [0.2, 0.5]
        assert results["mean_x"].values.ravel() == pytest.approx([1.25, 2.5, 2, 4])
    assert scan.orbit(model, {"lyapunov_error": [0.2, 0.5]})["x"].values[:, 0] == pytest.approx([1.25, 2])
    state = scan.Model.from_dict(
        kind="map", state={"lyapunov_error": 1}, next={"lyapunov_error": "lyapunov_error/2"}
    )
    assert scan.trajectory(state)["lyapunov_error"].values[:3].tolist() == [1, 0.5, 0.25]
