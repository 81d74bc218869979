"""States that wind, and time written as a state."""

import numpy as np
import pytest
from label_tools import model, regimes

import scan
from scan._codegen.lowering import lower
from scan._model.graph import evaluate


@pytest.mark.parametrize("options", [{}, {"step": 0.05}, {"backend": "numpy"}])
def test_adlers_equation_locks_or_slips_at_its_exact_rate(options):
    speeds = np.array([-3, -1.2, 1.2, 3])
    adler = model("flow", {"w": 1}, {"theta": 20}, {"theta": "w - sin(theta)"})
    results = scan.run(adler, {"w": [*speeds, 0, 0.5]}, **options)
    assert regimes(results) == ["cycle"] * 4 + ["equilibrium"] * 2
    assert results["cycle_time"].values[:4] == pytest.approx(2 * np.pi / np.sqrt(speeds**2 - 1), rel=1e-4)
    assert results["mean_theta"].values[4:] == pytest.approx([0, np.pi / 6], abs=1e-6)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_pendulum_has_one_attractor_whatever_turn_it_ends_in(sign):
    state = {"x": {"initial": 1, "range": [-20, 20]}, "y": {"initial": 0, "range": [-5, 5]}}
    pendulum = model("flow", {"g": 1}, state, {"x": "y", "y": "-0.3*y - g*sin(x)"})
    results = scan.run(pendulum, params={"g": sign}, starts=12)
    assert (int(results["attractors"]), regimes(results)) == (1, ["equilibrium"])
    assert results["start_mean_x"].values == pytest.approx(0 if sign > 0 else np.pi, abs=1e-6)


@pytest.mark.parametrize("backend", ["native", "numpy"])
def test_a_declared_angle_is_read_within_its_turn(backend):
    # Only with x in [0, 1) is this the rotation by w that it is meant to be.
    rotation = model(
        "map", {"w": 0.4}, {"x": {"initial": 0.1, "wrap": 1}}, {"x": "x + (w if 0 <= x < 1 else 0)"}
    )
    results = scan.run(rotation, {"w": [0.4, (5**0.5 - 1) / 2]}, backend=backend, effort="quick")
    assert (regimes(results), int(results["period"][0])) == (["cycle", "quasiperiodic"], 5)
    assert results["mean_x"].values == pytest.approx(0.5, abs=0.01)


def test_coupled_phases_with_a_delay_lock_at_their_known_frequency():
    # In phase, each turns at W = 2 - 0.5*sin(W*tau). With tau = pi/3, that is W = 1.5.
    rates = {"a": "2 + 0.5*sin(b(t - pi/3) - a)", "b": "2 + 0.5*sin(a(t - pi/3) - b)"}
    results = scan.run(model("delay", {}, {"a": 0, "b": 0}, rates), max_time=2000)
    assert float(results["cycle_time"]) == pytest.approx(2 * np.pi / 1.5, rel=1e-3)


@pytest.mark.parametrize(
    ("kind", "equation", "turn"),
    [
        ("flow", "sin(x) + cos(3*x)", 2 * np.pi),
        ("flow", "sin(2*x) + cos(3*x + a)", 2 * np.pi),
        ("flow", "tan(x/a)", 2 * np.pi),
        ("flow", "sin(2*pi*x/a) + sin(x*pi/a)^2", 4),
        ("flow", "sin(x + sin(x))", 2 * np.pi),
        ("map", "x + a - sin(2*pi*x)", 1),
        ("flow", "sin(x) + sin(a*x)", None),
        ("flow", "sin(x) + sin(sqrt(2)*x)", None),
        ("flow", "sin(x) - x/9", None),
        ("flow", "sin(x*x)", None),
        ("map", "a*sin(pi*x)", None),
        ("map", "2*x + sin(x)", None),
    ],
)
def test_which_states_are_recognised_as_angles(kind, equation, turn):
    turns = lower(model(kind, {"a": 2}, {"x": 1}, {"x": equation})._system).angle_periods
    assert (evaluate([turns[0]], {"param": [2.0]})[0] if turns else None) == pytest.approx(turn)


def test_a_forced_linear_state_rests_cycles_or_fills_a_torus():
    rates = {"x": "1 - x + a*cos(s) + b*cos(sqrt(2)*s)", "s": "1"}
    forced = model("flow", {"a": 0, "b": 0}, {"x": 0, "s": 0}, rates)
    results = scan.run(forced, points={"a": [0, 1, 1], "b": [0, 0, 1]})
    assert regimes(results) == ["equilibrium", "cycle", "quasiperiodic"]
    assert float(results["cycle_time"][1]) == pytest.approx(2 * np.pi, rel=1e-5)
    assert float(results["max_x"][1]) == pytest.approx(1 + 0.5**0.5, rel=1e-3)


def test_a_forced_map_cycles_or_fills_a_curve():
    forced = model("map", {"w": 1}, {"x": 0.3, "n": 0}, {"x": "x/2 + cos(2*pi*w*n)", "n": "n + 1"})
    results = scan.run(forced, {"w": [1 / 12, (5**0.5 - 1) / 2]})
    assert (regimes(results), int(results["period"][0])) == (["cycle", "quasiperiodic"], 12)


def test_writing_time_as_a_state_changes_no_label():
    drive = {"f": np.random.default_rng(5).uniform(0.9, 1.5, 24)}
    pull = "-y/2 - sin(x) + f*cos(2*{}/3)"
    yearly = scan.run(
        model("seasonal", {"f": 1}, {"x": 0.2, "y": 0}, {"x": "y", "y": pull.format("t")}, year="3*pi"),
        points=drive,
    )
    rates = {"x": "y", "y": pull.format("s"), "s": "1"}
    clocked = scan.run(model("flow", {"f": 1}, {"x": 0.2, "y": 0, "s": 0}, rates), points=drive)
    assert regimes(clocked) == [name.replace("equilibrium", "cycle") for name in regimes(yearly)]
    assert {"cycle", "chaos"} == set(regimes(clocked))
    cycles = yearly["period"].values > 0
    assert clocked["cycle_time"].values[cycles] == pytest.approx(
        3 * np.pi * yearly["period"].values[cycles], rel=1e-4
    )


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"wrap": 0}, "above 0"),
        ({"wrap": True}, "length of one turn"),
        ({"wrap": "x"}, "may not depend"),
        ({"wrap": 1, "log": True}, "not both"),
    ],
)
def test_a_bad_turn_is_explained(entry, message):
    with pytest.raises(scan.InputError, match=message):
        model("flow", {}, {"x": {"initial": 1, **entry}}, {"x": "1"})
