"""Survival through a stage, as a state of a delay equation, keeps every error of the transient."""

from pathlib import Path

import numpy as np
import pytest
from label_tools import model, regimes
from scipy.optimize import newton

import scan
from scan._integrate.matrices import eigenvalues

MODELS = Path(__file__).parents[1] / "data" / "models"
CANNIBALS = model(
    "delay",
    {"b": 4.0, "A0": 5.0},
    {"A": "A0", "s": "exp(-A0)"},
    {"A": "b*A(t - 1)*s - A", "s": "s*(A(t - 1) - A)"},
    populations={"adults": "A"},
)


def test_the_equilibrium_does_not_depend_on_the_start():
    found = scan.run(CANNIBALS, {"b": [2, 4, 12], "A0": [0.01, 5, 40]})
    assert set(regimes(found)) == {"equilibrium"}
    assert (found["mean_A"] / np.log(found["b"])).values == pytest.approx(1, rel=1e-3)


def test_the_exponent_leaves_out_the_root_of_zero():
    def characteristic(root):
        return root + (1 - np.exp(-root)) * (1 + np.log(4) / root)

    roots = [newton(characteristic, complex(-1, frequency)) for frequency in (0.5, 2, 4, 6)]
    assert float(scan.run(CANNIBALS)["lyapunov"]) == pytest.approx(max(r.real for r in roots), rel=1e-3)


def test_survival_that_underflows_comes_back():
    found = scan.run(CANNIBALS, params={"A0": 600.0, "b": 4.0}, initial={"s": np.exp(-600)})
    assert regimes(found) == ["equilibrium"]
    assert float(found["mean_A"]) == pytest.approx(np.log(4), rel=2e-3)


def test_continuation_warns_that_it_does_not_hold_the_total():
    quick = scan.run(CANNIBALS, {"b": [2, 4], "A0": [1, 2]}, effort="quick")
    with pytest.warns(UserWarning, match="delayed total"):
        scan.curves(quick)
    with pytest.warns(UserWarning, match="delayed total"):
        scan.orbit(CANNIBALS, {"b": [2, 3, 4]}, branches=True, effort="quick")


def test_a_matrix_that_has_no_eigenvalues_stops_no_other():
    matrices = np.array([np.diag([1.0, 2]), np.full((2, 2), np.inf), np.diag([3.0, 4])])
    np.testing.assert_array_equal(eigenvalues(matrices), [[1, 2], [np.nan, np.nan], [3, 4]])


def test_a_cycle_is_not_described_while_its_pulses_still_sharpen():
    """The values are model-labelled, from separate runs of Heun's method at steps of 0.002 and 0.001."""
    found = scan.run(MODELS / "food-limited-maturation.toml", params={"q": 8, "dA": 1})
    assert regimes(found) == ["cycle"]
    assert [float(found[name]) for name in ("min_A", "max_A", "cycle_time")] == pytest.approx(
        [2.510e-7, 2.8839, 42.615], rel=1e-3
    )


def test_point_lists_no_root_of_zero(command):
    _, report, _ = command(f"point {MODELS / 'food-limited-maturation.toml'} --set q=1")
    words = report.split()
    assert float(words[words.index("eigenvalues") + 1]) == pytest.approx(
        float(words[words.index("lyapunov") + 1]), rel=1e-4
    )
