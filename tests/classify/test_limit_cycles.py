"""Newton's method on the cycles of flows."""

import numpy as np
import pytest
from label_tools import model, regimes
from scipy.integrate import solve_ivp

import scan

WEAK = model(
    "flow",
    {"a": 1},
    {"x": 1.02, "y": 0},
    {"x": "a*x*(1 - x^2 - y^2) - 2*y", "y": "2*x + a*y*(1 - x^2 - y^2)"},
)


@pytest.mark.parametrize("stepping", [{"step": 0.05}, {"tolerance": 1e-6}])
def test_a_weak_cycle_is_known_before_the_run_has_reached_it(stepping):
    ds = scan.run(WEAK, params={"a": 1e-3}, **stepping)
    assert regimes(ds) == ["cycle"] and int(ds["period"]) == int(ds["peaks"]) == 1
    assert 0.02 * np.exp(-2e-3 * float(ds["elapsed"])) > 1e-3  # how far off the run still was
    assert [float(ds[name]) for name in ("cycle_time", "max_x", "min_y")] == pytest.approx(
        [np.pi, 1, -1], rel=3e-4
    )


def test_pictures_show_the_cycle_and_not_the_way_there():
    ds = scan.orbit(WEAK, {"a": [1e-3, 2e-3]}, samples=4)
    assert np.nanmax(abs(ds["x"] - 1)) < 1e-3
    settled = scan.trajectory(WEAK, params={"a": 1e-3})
    assert np.hypot(settled["settled_x"], settled["settled_y"]).values == pytest.approx(1, abs=1e-3)


def test_a_run_that_passes_close_by_an_unstable_cycle_is_not_on_it():
    """Within 1e-4 of a cycle of 12 loops its multiplier seems to be -0.8, and is -1.2."""
    a, c = 0.25, 5.361702127659575

    def rates(t, s):
        return [-s[1] - s[2], s[0] + a * s[1], 0.2 + s[2] * (s[0] - c)]

    def crossing(t, s):
        return s[0]

    crossing.direction = 1
    [hits] = solve_ivp(
        rates, (0, 2000), [1, 1, 0.1], "DOP853", rtol=1e-8, atol=1e-10, events=crossing
    ).y_events
    period = next(p for p in range(1, 49) if abs(hits[-48:, 1] - hits[-48 - p : -p, 1]).max() < 1e-4)
    assert int(scan.run("rossler", params={"a": a, "c": c})["period"]) == period == 24


@pytest.mark.parametrize("stepping", [{}, {"step": 0.05}, {"tolerance": 1e-5}])
def test_a_peak_that_touches_the_section_makes_no_torus_and_no_long_period(stepping):
    """x tends to cos(t) + a*cos(2*t), whose lower peak lies at its mean where a = 1."""
    du, dv = "(u*(1 - u^2 - v^2) - v)", "(v*(1 - u^2 - v^2) + u)"
    rates = {"x": f"{du} + 2*a*(u*{du} - v*{dv}) + u + a*(u^2 - v^2) - x", "u": du, "v": dv}
    touching = model("flow", {"a": 1}, {"x": 0.3, "u": 0.5, "v": 0.1}, rates)
    ds = scan.run(touching, {"a": 1 + np.linspace(-1, 1, 121) ** 3 / 100}, **stepping)
    assert set(regimes(ds)) == {"cycle"} and set(ds["period"].values) == {1, 2}
    np.testing.assert_allclose(ds["cycle_time"], 2 * np.pi, rtol=1e-3)
    assert (ds["peaks"] == 2).all()
