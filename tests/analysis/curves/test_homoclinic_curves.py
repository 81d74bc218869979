"""Curves of homoclinic loops. Bazykin's is with the catalogue's curves."""

import numpy as np
import pytest
from small_models import curves_of, only

import scan

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:.*unresolved")
QUICK = {"effort": "quick"}


def test_an_unstable_cycle_leads_to_lorenzs_loop():
    """It lies at rho = 13.92656 for sigma = 10, far from the Hopf curve and from any boundary of the scan."""
    ds = scan.run("lorenz", {"rho": "10:26:4", "sigma": "10:11:2"}, effort="quick")
    loop = only(scan.curves(ds, max_period=1), "homoclinic").sort_values("sigma")
    assert loop["sigma"].iloc[[0, -1]].tolist() == pytest.approx([10, 11]) and not loop["stable"].any()
    assert loop["rho"].iloc[0] == pytest.approx(13.92656, abs=2e-4)


def test_a_loop_of_a_saddle_focus_is_exact_between_its_points_too():
    """The cycle is the level a - b^2 of the energy, and the loop is its level zero."""
    energy = "(y^2/2 - x^2/2 + x^3/3)"
    rates = {"x": "y", "y": f"x - x^2 - y*({energy} - a + b^2)", "u": "x - u/2 - 2*v", "v": "2*u - v/2"}
    start, axes = {"x": 1.1, "y": 0, "u": 0, "v": 0}, {"a": "-0.1:0.1:5", "b": "-0.25:0.25:4"}
    loop = only(curves_of("flow", start, rates, axes, 1, QUICK), "homoclinic")
    a, b = (np.r_[loop[name], loop[name].rolling(2).mean()[1:]] for name in "ab")
    assert a == pytest.approx(b**2, abs=2e-5) and np.ptp(b) == pytest.approx(0.5)
    assert not loop["stable"].any()  # the focus is approached at half the rate at which it is left


def test_a_driven_pendulums_loop_goes_over_the_top_and_ends_on_the_fold():
    """At small damping the torque is 4/pi times it. The loop meets the fold at a damping of 1.19."""
    state, rates = {"x": {"initial": 0, "wrap": "2*pi"}, "y": 3}, {"x": "y", "y": "a - sin(x) - b*y"}
    table = curves_of("flow", state, rates, {"a": "0:1.2:6", "b": "0.02:1.5:6"}, 1, QUICK)
    loop = only(table, "homoclinic")
    assert loop[["a", "b"]].iloc[0].tolist() == pytest.approx([0.08 / np.pi, 0.02], rel=1e-3)
    assert loop["a"].iloc[-1] == pytest.approx(1, abs=1e-3) and loop["b"].iloc[-1] == pytest.approx(
        1.19, abs=0.03
    )
    assert loop["stable"].all()


def test_a_cycle_that_ends_on_two_saddles_gets_a_warning_and_no_curve():
    rates = {"x": "y", "y": "x^3 - x - y*(y^2/2 + x^2/2 - x^4/4 - a - b)"}
    with pytest.warns(UserWarning, match="a stable cycle could not be followed further"):
        table = curves_of("flow", {"x": 0.3, "y": 0}, rates, {"a": "0.1:0.4:4", "b": "0:0.05:3"}, 1, QUICK)
    assert table.empty
