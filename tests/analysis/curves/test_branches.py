"""Unstable branches and bifurcation points in orbit diagrams."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

import scan


def points(ds, kind):
    return sorted(ds["branch_at"].values[ds["branch_type"].values == kind])


def test_the_logistic_map():
    ds = scan.orbit("logistic", {"r": "0.5:3.5:40"}, branches=True, samples=8)
    assert points(ds, "branch") == pytest.approx([1] * len(points(ds, "branch"))) and points(ds, "branch")
    assert points(ds, "flip") == pytest.approx([3, 1 + 6**0.5])
    r, x, stable = ds["branch_at"].values, ds["branch_x"].values, ds["branch_stable"].values
    living = (ds["branch_period"].values == 1) & (x[:, 0] > 1e-6)
    assert x[living, 0] == pytest.approx(1 - 1 / r[living], abs=1e-8) and r[living].max() == 3.5
    clear = living & (abs(r - 3) > 1e-6)
    assert (stable[clear] == (r[clear] < 3)).all()
    two = ds["branch_period"].values == 2
    assert x[two, :2].sum(axis=1) == pytest.approx(1 + 1 / r[two]) and np.isnan(x[two, 2:]).all()
    ax = scan.plot(ds)
    words = {text.get_text() for text in ax.get_legend().get_texts()}
    assert {"unstable equilibrium", "unstable cycle", "flip"} <= words
    assert any(line.is_dashed() for line in ax.lines)
    plt.close("all")


def test_a_cycle_that_no_run_reaches():
    radial = "(a + 2*(x^2 + y^2) - (x^2 + y^2)^2)"
    rates = {"x": f"{radial}*x - y", "y": f"x + {radial}*y"}
    model = scan.Model.from_dict(kind="flow", parameters={"a": 0}, state={"x": 0.01, "y": 0}, rates=rates)
    ds = scan.orbit(model, {"a": "-1.5:-0.1:8"}, branches=True, samples=4)
    assert set(ds["branch_orbit"].values) == {"equilibrium"}
    ds = scan.orbit(model, {"a": "-1.5:0.5:8"}, branches=True, samples=4)
    assert points(ds, "hopf") == pytest.approx([0], abs=1e-9) and points(ds, "fold") == pytest.approx(
        [-1], abs=1e-5
    )
    cycle = ds.isel(branch_point=(ds["branch_orbit"] == "cycle").values & (ds["branch_at"] > -0.99).values)
    radius = np.sqrt(1 + np.where(cycle["branch_stable"], 1, -1) * np.sqrt(1 + cycle["branch_at"].values))
    assert cycle["branch_x"].values[:, 0] == pytest.approx(radius, abs=2e-4)
    assert len(set(cycle["branch_number"].values)) == 1 and not cycle["branch_stable"].all()


def test_the_predator_pit_has_its_yearly_average():
    ds = scan.orbit("donohue-generalist", {"P": "0.05:1:6"}, branches=True, samples=2, effort="quick")
    assert points(ds, "fold") == pytest.approx([0.1210, 0.6995], abs=1e-4)
    middle = ds.isel(branch_point=~ds["branch_stable"].values & (ds["branch_Mbar"][:, 0] > 0).values)
    order = np.argsort(middle["branch_at"].values)
    assert np.interp(0.5, middle["branch_at"][order], middle["branch_Mbar"][order, 0]) == pytest.approx(
        20.14, rel=2e-3
    )


def test_a_cycle_stays_stable_up_to_a_homoclinic_loop():
    """The cycle that is born at a Bogdanov-Takens point keeps its stability until the loop ends it."""
    ds = scan.orbit(
        "vancoller-bazykin-predator", {"alpha": "0.005:0.3:32"}, params={"mu": 0.06}, branches=True, samples=8
    )
    cycle = ds["branch_orbit"].values == "cycle"
    assert ds["branch_at"].values[cycle].max() > 0.129 and ds["branch_stable"].values[cycle].all()


def test_a_start_has_no_branches():
    with pytest.raises(scan.InputError, match="range of a parameter"):
        scan.orbit("logistic", {"x": "0.1:0.9:4"}, branches=True)
