"""Curves of homoclinic loops. Bazykin's is with the catalogue's curves."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from small_models import curves_of, curves_of_file, only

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
    with pytest.warns(UserWarning, match="an orbit could not be followed further"):
        table = curves_of("flow", {"x": 0.3, "y": 0}, rates, {"a": "0.1:0.4:4", "b": "0:0.05:3"}, 1, QUICK)
    assert table.empty


@pytest.mark.parametrize("sign", "-+")
def test_the_loop_of_the_bogdanov_takens_normal_form(sign):
    """Near the point it lies on a = -6 b^2/25. The sign decides whether the cycle attracts."""
    rates, axes = {"x": "y", "y": f"a + b*x + x^2 {sign} x*y"}, {"a": "-0.3:0.1:8", "b": "-1:0.5:8"}
    loop = only(curves_of("flow", {"x": -0.3, "y": 0}, rates, axes, 1, QUICK), "homoclinic")
    near = loop[loop["b"] > -0.05]
    assert len(near) > 3 and near.eval("a + 0.24*b**2").values == pytest.approx(0, abs=1e-5)
    assert loop["special"].iloc[-1] == "bogdanov-takens" and set(loop["stable"]) == {sign == "-"}


def test_sandstedes_loop_is_known_exactly():
    """At b = 0 the curve y^2 = x^2 (1 - x) is invariant, whatever a is."""
    rates = {"x": "a*(x^2 - x) + y", "y": "x - a*y - 1.5*x^2 + 1.5*a*x*y + 2*b*y"}
    table = curves_of("flow", {"x": 0.7, "y": 0.05}, rates, {"a": "0.2:0.6:5", "b": "-0.1:0.1:6"}, 1, QUICK)
    loop = only(table, "homoclinic")
    assert abs(loop["b"]).max() < 2e-5 and np.ptp(loop["a"]) == pytest.approx(0.4) and loop["stable"].all()


def test_fitzhugh_nagumo_has_a_loop_round_each_focus():
    """They mirror each other in I = 0.7/b. A loop round both foci lies within 1e-4 of the plane of each."""

    def gap(current, b, side):
        """Between the saddle's unstable manifold on one side and its stable one, beneath the left focus."""
        v = np.sort(np.roots([-1 / 3, 0, 1 - 1 / b, current - 0.7 / b]).real)
        roots, vectors = np.linalg.eig([[1 - v[1] ** 2, -1], [0.08, -0.08 * b]])

        def field(_, u):
            return u[0] - u[0] ** 3 / 3 - u[1] + current, 0.08 * (u[0] + 0.7 - b * u[1])

        def section(_, u):
            return u[0] - v[0]

        heights, section.terminal = [], True
        for section.direction, way in ((1, side), (-1, -1)):
            vector = vectors[:, (section.direction * roots).argmax()]
            start = [v[1], (v[1] + 0.7) / b] + 1e-7 * way * vector / vector[0]
            span = (0, 3000 * section.direction)
            heights.append(
                solve_ivp(field, span, start, "DOP853", events=section, rtol=1e-10, atol=1e-12).y[1, -1]
            )
        return heights[0] - heights[1]

    loops = curves_of_file("fhn", {"I": "0:2:24", "b": "0.1:2:24"}).query("type == 'homoclinic'")
    right, left = (rows.sort_values("b") for _, rows in loops.groupby("curve"))
    for b, side in ((1.38, -1), (1.38, 1), (1.9, -1)):
        current = np.interp(b, left["b"], left["I"])
        assert gap(current - 2e-4, b, side) * gap(current + 2e-4, b, side) < 0
        assert np.interp(b, right["b"], right["I"]) == pytest.approx(1.4 / b - current, abs=2e-4)


def test_a_saddle_may_have_a_state_at_zero_that_never_turns_negative():
    rates = {"x": "y", "y": "x - x^2 - y*(y^2/2 - x^2/2 + x^3/3 - a + b^2)", "z": "x^2 - 3*z"}
    axes = {"a": "-0.1:0.1:5", "b": "-0.25:0.25:4"}
    loop = only(curves_of("flow", {"x": 1.1, "y": 0, "z": 0.3}, rates, axes, 1, QUICK), "homoclinic")
    assert loop.eval("a - b**2").values == pytest.approx(0, abs=2e-5)


def test_gray_and_scotts_loop_comes_once_though_it_is_found_from_both_ends():
    """The Bogdanov-Takens point is at (1/16, 1/16). The Bautin point is at (9/256, 3/256)."""
    rates = {"u": "b*(1 - u) - u*v^2", "v": "u*v^2 - (a + b)*v"}
    table = curves_of(
        "flow", {"u": 0.3, "v": 0.3}, rates, {"a": "0.01:0.07:12", "b": "0.002:0.1:12"}, 1, QUICK
    )
    assert only(table, "homoclinic")[["a", "b"]].values[-1] == pytest.approx([1 / 16, 1 / 16])
    fold = only(table, "fold", orbit="cycle")
    assert fold[["a", "b"]].values[-1] == pytest.approx([9 / 256, 3 / 256], abs=1e-5)
