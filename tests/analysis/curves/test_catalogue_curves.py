"""The sources' curves, against closed forms and SciPy."""

import numpy as np
import pytest

import scan
from benchmarks import curve_references as references

pytestmark = pytest.mark.filterwarnings("ignore:.*unresolved")


def curves_of(plane, size, max_period=1, **keywords):
    return scan.curves(scan.run(plane.model, plane.axes(size), **keywords), max_period=max_period)


def kinds(table):
    return sorted(table.groupby("curve")["type"].first())


def test_schouten(schouten):
    _, table = schouten
    assert max(dict(references.schouten(table)).values()) < 1e-6
    simple = table[table["period"] == 1]
    assert kinds(simple) == ["branch", "neimark-sacker"] and set(simple["orbit"]) == {"equilibrium"}
    [root] = simple[simple["special"] == "resonance 1:4"][["delta", "theta"]].to_numpy()
    assert root == pytest.approx([0.6895, 11.537], rel=1e-4)
    edges = table[(table["type"] == "fold") & (table["period"] == 4)].groupby("curve")
    assert [np.hypot(*(edge[["delta", "theta"]] - root).to_numpy().T).min() < 1e-3 for _, edge in edges] == [
        True
    ] * 2


def test_an_invasion_threshold_is_no_fold():
    """On this grid, walks land so near the threshold that they seem to turn there."""
    axes = {"delta": np.linspace(0.1, 1, 512)[::4], "theta": np.linspace(0.5, 30, 512)[::4]}
    table = scan.curves(scan.run(references.SCHOUTEN.model, axes), max_period=1)
    assert kinds(table) == ["branch", "neimark-sacker"]


def test_abel_under_the_coexisting_cycle_too():
    table = curves_of(references.ABEL, 32)
    assert kinds(table) == ["branch", "flip", "neimark-sacker"]
    assert max(dict(references.abel(table)).values()) < 1e-6
    torus = table[table["type"] == "neimark-sacker"]
    assert np.interp(0.5, torus["mu"], torus["alpha"]) == pytest.approx(6.747, abs=2e-3)
    assert torus[["mu", "alpha"]].iloc[-1].tolist() == pytest.approx([0.765, 10.94], rel=1e-3)
    assert torus["special"].iloc[-1] == "resonance 1:2"


def test_a_tongue_has_two_edges_from_its_root():
    """Abel's 3:7 tongue is thinner than a pixel. At its root the multipliers are exp(+-6 pi i/7)."""
    table = curves_of(references.ABEL, 32, max_period=7)
    for turns, period in [(2, 5), (2, 7), (3, 7)]:
        root = references.abel_resonance(turns / period)
        edges = table[(table["type"] == "fold") & (table["period"] == period)].groupby("curve")
        gaps = [abs(edge[["mu", "alpha"]] / root - 1).max(axis=1).min() for _, edge in edges]
        assert sum(gap < 2e-3 for gap in gaps) == 2


def test_donohues_folds_meet_in_a_cusp():
    table = curves_of(references.GENERALIST, 8, effort="quick")
    assert kinds(table) == ["branch", "fold"]
    folds = table[table["type"] == "fold"].reset_index()
    [cusp] = np.flatnonzero(folds["special"] == "cusp")
    assert folds.loc[cusp, ["P", "c2"]].tolist() == pytest.approx([0.0224, 0.01204], abs=1e-5)
    c2 = [0, 0.001, 0.004, 0.008]
    low, high = folds[:cusp], folds[cusp:][::-1]
    assert np.interp(c2, low["c2"], low["P"]) == pytest.approx([0.1294, 0.1210, 0.0963, 0.0620], abs=1.5e-4)
    assert np.interp(c2, high["c2"], high["P"]) == pytest.approx([0.8299, 0.6995, 0.3831, 0.1275], abs=1.5e-4)


def test_donohues_specialist():
    table = curves_of(references.SPECIALIST, 8, effort="quick", max_time=512)
    assert kinds(table) == ["branch", "neimark-sacker"]
    branch, torus = (table[table["type"] == kind] for kind in kinds(table))
    assert np.interp([0, 0.006, 0.01], branch["e1"], branch["eB"]) == pytest.approx(
        [0.2654, 0.0319, 0.0129], abs=2e-4
    )
    assert np.interp([0, 0.02, 0.1], torus["e1"], torus["eB"]) == pytest.approx(
        [0.3657, 0.1007, 0.0318], abs=2e-4
    )


def test_bazykins_homoclinic_curve_runs_from_the_bogdanov_takens_point_to_the_edge():
    table = curves_of(references.BAZYKIN, 32, max_period=8)
    assert kinds(table) == ["fold", "homoclinic", "hopf"]
    errors = dict(references.bazykin(table))
    assert errors.pop("homoclinic") < 1e-4 and max(errors.values()) < 1e-6
    assert (table["special"] == "bogdanov-takens").sum() == 3  # once on each
    assert set(table[table["type"] == "hopf"]["criticality"][:-1]) == {"super"}
    loop = table[table["type"] == "homoclinic"]
    assert loop["mu"].iloc[[0, -1]].tolist() == pytest.approx([0.005, 1 / 15]) and loop["stable"].all()
    assert table.attrs["explained"] > 0.99


def test_gourley_and_liu():
    with pytest.warns(UserWarning, match="only equilibria are followed"):
        table = curves_of(references.GOURLEY_LIU, 8, effort="quick")
    assert kinds(table) == ["branch", "hopf"]
    assert max(dict(references.gourley_liu(table)).values()) < 1e-6
    assert table[table["type"] == "hopf"]["r"].iloc[[0, -1]].tolist() == pytest.approx(
        [2.424, 16.21], rel=3e-4
    )
