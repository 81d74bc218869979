import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from label_tools import model, reasons, regimes, without_logs

import scan

RICKER = "x*exp(r*(1 - x))"
BOTH = pytest.mark.parametrize("backend", ["native", "numpy"])


@BOTH
def test_a_stable_equilibrium_is_not_reported_from_another_basin(backend):
    starts = {"v": [0.5, 0.19], "w": [0.5, 3.67]}
    results = scan.run("abel-pachepsky", points=starts, params={"mu": 0.5, "alpha": 6.2}, backend=backend)
    assert results["period"].values.tolist() == [3, 1]


def test_long_periods_are_the_least_ones():
    # Superstable parameters of the logistic map's cascade.
    r = [3.5699134654, 3.5699387742, 3.5699441946]
    assert scan.run("logistic", {"r": r})["period"].values.tolist() == [128, 256, 512]


def test_a_start_on_an_unstable_orbit_is_pushed_off_it():
    results = scan.run("ricker", {"r": [1.5, 2.3, 3]}, initial={"x": 1})
    assert regimes(results) == ["equilibrium", "cycle", "chaos"]


def test_a_chaotic_transient_that_ends_in_a_cycle_is_a_cycle():
    # In the period-3 window almost every start wanders on a chaotic repeller first.
    results = scan.run("logistic", {"x": np.linspace(0.01, 0.99, 500)}, params={"r": 3.84})
    assert set(results["period"].values) == {3}


def test_a_focus_has_its_damped_period():
    results = scan.run("henon", params={"a": 0, "b": -0.64})  # multipliers of 0.8i and -0.8i
    assert float(results["cycle_time"]) == pytest.approx(4)
    assert float(results["lyapunov"]) == pytest.approx(math.log(0.8))


def test_the_rotation_number_of_a_torus():
    turn = "(1.2 - 0.2*(x^2 + y^2))*({}*cos(2*pi/T) {}*sin(2*pi/T))"
    circle = model(
        "map", {"T": 5}, {"x": 0.3, "y": 0}, {"x": turn.format("x", "- y"), "y": turn.format("y", "+ x")}
    )
    times = [math.sqrt(4.3), math.e, math.pi**2, 50 * math.sqrt(2)]
    results = scan.run(circle, {"T": times}, backend="numpy")
    assert set(regimes(results)) == {"quasiperiodic"}
    assert results["cycle_time"].values == pytest.approx(times, rel=0.005)


@pytest.mark.parametrize(
    ("state", "equations"),
    [
        ({"k": 0, "harvest": 0}, {"k": "k + 1", "harvest": "harvest + x/10"}),
        ({"k": 300}, {"k": "max(k - 1, 0)", "x": "x*exp((1 if k > 0 else r)*(1 - x))"}),
        ({"k": 0}, {"k": "k + 1", "x": "x*exp((1 if k < 500 else r)*(1 - x))"}),
        ({"a": 1, "b": 2}, {"a": "a + (b - x*a)/5", "b": "b - (b - x*a)/5"}),
    ],
    ids=["tallies", "countdown", "clock", "conserved total"],
)
def test_neutral_directions_change_no_label(state, equations):
    system = model("map", {"r": 1}, {"x": 0.3, **state}, {"x": RICKER, **equations})
    results = scan.run(system, {"r": [1.5, 2.3, 3]}, backend="numpy")
    assert regimes(results) == ["equilibrium", "cycle", "chaos"]
    if "a" in state:
        assert (results["mean_a"] + results["mean_b"]).values == pytest.approx(3)


def test_a_point_on_a_boundary_is_unresolved_and_says_why():
    with pytest.warns(UserWarning, match="max_time="):
        results = scan.run("ricker", {"r": [2]}, max_time=5000)
    assert (regimes(results), reasons(results)) == (["unresolved"], ["still_settling"])
    assert float(results["elapsed"][0]) == 5000


def test_float32_finds_chaos_although_its_orbits_repeat():
    results = scan.run(without_logs("ricker"), {"r": [1.5, 2.3, 3]}, precision=32)
    assert regimes(results) == ["equilibrium", "cycle", "chaos"]


GRAZER = model(
    "seasonal",
    {"alpha": 10, "mu": 1, "F": 1, "C": 1, "T": 1},
    {"f": "0.5*F", "c": "0.5*C", "b": 0},
    {"f": "f*(20*(1 - f/F) - alpha*c/C)/T", "c": "-mu*c/T", "b": "alpha*f/F/T"},
    year="T",
    events=[{"at": "T", "set": {"c": "(1 + b)*c", "b": 0}}],
    populations={"resource": "f", "consumer": "c"},
)
FOOD_CHAIN = model(
    "flow",
    {"k": 3, "F": 1, "C": 1, "T": 1},
    {"x": "0.8*F", "y": "0.2*C", "z": 8},
    {
        "x": "x*(1 - x/F - 5*y/C/(1 + k*x/F))/T",
        "y": "y*(5*x/F/(1 + k*x/F) - 0.1*z/(1 + 2*y/C) - 0.4)/T",
        "z": "z*(0.1*y/C/(1 + 2*y/C) - 0.01)/T",
    },
    populations={"x": "x", "y": "y", "z": "z"},
)
unit = st.floats(-6, 6).map(lambda power: 10**power)


@settings(max_examples=6, derandomize=True, deadline=None, database=None)
@given(F=unit, C=unit, T=unit)
@pytest.mark.parametrize(
    ("system", "points", "step", "expected"),
    [
        (
            GRAZER,
            {"alpha": [2, 10, 11, 2.88, 31], "mu": [1.5, 1.5, 0.81, 0.1, 2]},
            1 / 128,
            ["extinction", "equilibrium", "cycle", "quasiperiodic", "chaos"],
        ),
        (FOOD_CHAIN, {"k": [20, 2, 2.2, 3]}, 0.125, ["extinction", "equilibrium", "cycle", "chaos"]),
    ],
    ids=["seasonal", "flow"],
)
def test_units_change_no_label(system, points, step, expected, F, C, T):
    assert (
        regimes(scan.run(system, points=points, params={"F": F, "C": C, "T": T}, step=step * T)) == expected
    )


@pytest.mark.filterwarnings("ignore:.*unresolved")
def test_a_slow_drift_along_a_cycle_is_no_torus():
    # The rare y grows by 1e-5 a year until it reaches 1; x is on a 2-cycle all the while.
    state = {"x": 0.3, "y": {"initial": 1e-6, "log": True}}
    drift = model("map", {"r": 2.3}, state, {"x": RICKER, "y": "y*exp(1e-5*(1 - y))"})
    assert regimes(scan.run(drift, max_time=2048, backend="numpy")) == ["unresolved"]
