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
