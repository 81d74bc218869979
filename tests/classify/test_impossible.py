"""Verdicts that rounding, or the steps, would otherwise pass off as the model's."""

from pathlib import Path

import numpy as np
import pytest
from label_tools import model, reasons, regimes

import scan

pytestmark = pytest.mark.filterwarnings("ignore:.*unresolved")
MODELS = Path(__file__).parents[1] / "data" / "models"


def test_the_instability_of_rk4_is_not_chaos():
    params = {"D": 0.4913043478260869, "Nin": 149.1304347826087}  # LSODA finds a cycle
    results = scan.run(MODELS / "stiff-chemostat.toml", params=params, step=0.001)
    assert (regimes(results), reasons(results)) == (["unresolved"], ["step_too_long"])


def test_true_chaos_survives_a_long_step_that_is_stable():
    results = scan.run("lorenz", {"rho": np.linspace(28, 45, 16)}, step=0.025)
    assert regimes(results) == ["chaos"] * 16


@pytest.mark.parametrize("distance", [4e-5, 4e-6, 4e-7])
def test_a_slow_spiral_is_no_torus(distance):
    # The delayed logistic map's equilibrium has multipliers of modulus sqrt(r - 1), and is stable below 2.
    delayed = model("map", {"r": 2}, {"x": 0.5, "y": 0.5}, {"x": "r*x*(1 - y)", "y": "x"})
    results = scan.run(delayed, {"x": 0.5 + np.geomspace(1e-4, 3e-2, 12)}, params={"r": 2 - distance})
    assert set(regimes(results)) <= {"equilibrium", "unresolved"}
    assert regimes(scan.run(delayed, params={"r": 2.01}, initial={"x": 0.4})) == ["quasiperiodic"]


def test_a_state_that_rounding_has_frozen_is_no_equilibrium():
    start = {"x": 1, "y": 1, "z": 1}
    results = scan.run(MODELS / "lorenz-frozen.toml", initial=start, precision=32, step=1e-8)
    assert (regimes(results), reasons(results)) == (["unresolved"], ["rounding"])
    # Here the exponent is negative, and only the rate gives it away.
    results = scan.run(model("flow", {}, {"x": 1}, {"x": "2 - x"}), precision=32, step=1e-8)
    assert (regimes(results), reasons(results)) == (["unresolved"], ["rounding"])


def test_a_flow_on_a_line_has_no_cycle():
    axes = {"q": np.linspace(0.5, 0.9, 9)}
    results = scan.run(MODELS / "threshold-harvest.toml", axes, params={"ET": 0.6}, step=0.05, max_time=2000)
    assert set(regimes(results)) <= {"equilibrium", "unresolved"}


def random_points(seed, names, low, high, count=2000):
    return dict(zip(names, np.random.default_rng(seed).uniform(low, high, (len(names), count)), strict=True))


@pytest.mark.parametrize("precision", [64, 32])
def test_no_periodic_orbit_of_a_random_map_repels(precision):
    steps = {"x": "x*exp(a*(1 - x) - b*y)", "y": "c*x*(1 - exp(-d*y))"}
    pair = model("map", dict.fromkeys("abcd", 1), {"x": 0.5, "y": 0.2}, steps)
    results = scan.run(pair, points=random_points(11, "abcd", 0, 7), precision=precision, effort="quick")
    periodic = results["period"].values > 0
    assert periodic.sum() > 100 and (results["lyapunov"].values[periodic] < 1e-3).all()


@pytest.mark.parametrize("options", [{}, {"step": 0.6}])
def test_a_random_flow_on_a_line_only_rests_or_escapes(options):
    line = model("flow", dict.fromkeys("abcd", 1), {"x": 0.5}, {"x": "a + b*x + c*sin(3*x) - d*d*x^3"})
    results = scan.run(line, points=random_points(12, "abcd", -3, 3, 500), max_time=2000, **options)
    assert {"equilibrium"} <= set(regimes(results)) <= {"equilibrium", "divergent", "unresolved"}
