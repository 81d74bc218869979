"""Events that a state fires."""

import numpy as np
import pytest
from label_tools import model, reasons, regimes

import scan

pytestmark = pytest.mark.filterwarnings("ignore:.*unresolved")
CULLED = model(
    "flow",
    {"ET": 0.5, "p": 0.5},
    {"x": 0.05},
    {"x": "x*(1 - x)"},
    events=[{"when": "x >= ET", "set": {"x": "(1 - p)*x"}}],
)


@pytest.mark.parametrize("options", [{}, {"step": 0.1}, {"precision": 32}, {"backend": "numpy"}])
def test_a_culled_population_cycles_however_close_the_threshold_is_to_its_equilibrium(options):
    thresholds = np.array([0.1, 0.5, 0.9, 0.995])
    results = scan.run(CULLED, {"ET": [*thresholds, 1.01], "p": [0.02, 0.6]}, **options)
    assert regimes(results) == ["cycle"] * 8 + ["equilibrium"] * 2
    high = np.broadcast_to(thresholds[:, None], (4, 2))
    low, cycles = high * (1 - results["p"].values), results.isel(ET=slice(4))
    time = np.log(high * (1 - low) / (low * (1 - high)))
    assert cycles["cycle_time"].values == pytest.approx(time, rel=2e-3)
    assert cycles["mean_x"].values == pytest.approx(np.log((1 - low) / (1 - high)) / time, rel=2e-3)
    assert cycles["max_x"].values == pytest.approx(high, rel=1e-5)
    assert cycles["min_x"].values == pytest.approx(low, rel=1e-5)
    assert (cycles["period"] == 1).all() and (cycles["peaks"] == 1).all()


def test_an_orbit_diagram_has_the_peaks_at_the_jumps():
    peaks = scan.orbit(CULLED, {"ET": [0.6, 0.7]}, samples=8, step=0.1)["x"].values
    assert np.nanmin(peaks, axis=1) == pytest.approx([0.6, 0.7]) == np.nanmax(peaks, axis=1)


def test_a_population_that_an_event_removes_is_extinct():
    rates = {"x": "x*(1 - x/K) - x*y/(1 + x)", "y": "y*(0.5*x/(1 + x) - 0.1)"}
    events = [{"when": "x < 1e-4", "set": {"x": "0"}}]
    enriched = model(
        "flow", {"K": 1}, {"x": 0.3, "y": 0.9}, rates, events=events, populations={"x": "x", "y": "y"}
    )
    results = scan.run(enriched, {"K": [1, 20]})
    assert (regimes(results), results["extinct"].values.tolist()) == (["equilibrium", "extinction"], [0, 3])


def test_the_tangent_follows_an_event():
    # The reset is the logistic map at r, once in each time of 2. It is no counter, as the event sets it back.
    events = [{"when": "s >= 2", "set": {"s": "0", "y": "r*y*(1 - y)"}}]
    kicked = model("flow", {"r": 4}, {"y": 0.3, "s": 0}, {"y": "0", "s": "1"}, events=events)
    results = scan.run(kicked, {"r": [3.2, 4]})
    assert regimes(results) == ["cycle", "chaos"]
    assert float(results["cycle_time"][0]) == pytest.approx(4)
    assert float(results["lyapunov"][1]) == pytest.approx(np.log(2) / 2, rel=0.03)


@pytest.mark.parametrize(("backend", "step"), [("native", None), ("native", 0.01), ("numpy", None)])
def test_a_fishery_closes_at_its_quota(backend, step):
    # Fishing at rate 2 takes exactly Q, and then the stock is recruited: x -> R*(x - Q)/(1 + x - Q).
    fishery = model(
        "seasonal",
        {"Q": 0.5, "R": 4},
        {"x": 2.5, "taken": 0, "effort": 2},
        {"x": "-effort*x", "taken": "effort*x", "effort": "0"},
        events=[
            {"when": "taken >= Q", "set": {"effort": "0"}},
            {"at": 1, "set": {"x": "R*x/(1 + x)", "taken": "0", "effort": "2"}},
        ],
    )
    quota = np.array([0.2, 0.5, 0.9])
    results = scan.run(fishery, {"Q": quota}, backend=backend, step=step)
    left = (3 - quota + np.sqrt((3 - quota) ** 2 - 4 * quota)) / 2
    assert regimes(results) == ["equilibrium"] * 3
    assert results["mean_x"].values == pytest.approx(left + quota, rel=1e-5)
    assert results["lyapunov"].values == pytest.approx(np.log(4 / (1 + left) ** 2), rel=1e-3)


@pytest.mark.parametrize("backend", ["native", "numpy"])
def test_a_birth_pulse_sets_off_an_event(backend):
    events = [{"at": 1, "set": {"x": "x + 2"}}, {"when": "x > 1.5", "set": {"x": "x/4"}}]
    results = scan.run(model("seasonal", {}, {"x": 0.1}, {"x": "-x"}, events=events), backend=backend)
    assert float(results["mean_x"]) == pytest.approx(2 / (4 - np.exp(-1)), rel=1e-5)


def test_a_threshold_that_is_only_grazed_fires():
    # The circle's radius is 1, and the count shows how often x has passed c.
    rates = {"x": "x*(1 - x^2 - y^2) - y", "y": "y*(1 - x^2 - y^2) + x", "n": "0"}
    events = [{"when": "x > c", "set": {"n": "n + 1"}}]
    circle = model("flow", {"c": 0.9999}, {"x": 0, "y": -1, "n": 0}, rates, events=events)
    assert float(scan.trajectory(circle, time=63)["n"][-1]) == 10


@pytest.mark.parametrize("options", [{}, {"step": 0.01}, {"backend": "numpy"}])
def test_events_that_pile_up_are_reported(options):
    events = [{"when": "x <= floor_at", "set": {"v": "-e*v"}}]
    ball = model("flow", {"e": 0.5, "floor_at": 0}, {"x": 2, "v": 0}, {"x": "v", "v": "-9.8"}, events=events)
    results = scan.run(ball, {"e": [0.05, 0.5, 0.9], "floor_at": [0, 1]}, **options)
    assert (set(regimes(results)), set(reasons(results))) == ({"unresolved"}, {"events_pile_up"})


def test_events_that_set_each_other_off_for_ever_are_reported():
    events = [{"when": "x > 1", "set": {"x": "-2"}}, {"when": "x < -1", "set": {"x": "2"}}]
    results = scan.run(model("seasonal", {}, {"x": 0}, {"x": "3"}, events=events))
    assert reasons(results) == ["events_pile_up"]


def test_an_event_can_be_written_in_python():
    events = [{"when": lambda x: x >= 1, "set": lambda x: {"x": 0 * x}}]
    neuron = scan.Model.from_function(
        lambda x, drive=2.0: drive - x, kind="flow", state={"x": 0}, events=events
    )
    assert float(scan.run(neuron, backend="numpy")["cycle_time"]) == pytest.approx(np.log(2), rel=1e-4)


@pytest.mark.parametrize(
    ("kind", "event", "message"),
    [
        ("map", {"when": "x > 1"}, 'only for kind = "seasonal", "flow" or "delay"'),
        ("flow", {"at": 1}, '`at` is only for kind = "seasonal"'),
        ("flow", {}, "when is missing"),
        ("seasonal", {"at": 1, "when": "x > 1"}, "not both"),
        ("flow", {"when": "x == 1"}, "write an inequality"),
        ("flow", {"when": "x - 1"}, "write an inequality"),
        ("flow", {"when": "a > 1"}, "depends on no state"),
    ],
)
def test_a_bad_event_is_explained(kind, event, message):
    with pytest.raises(scan.InputError, match=message):
        model(kind, {"a": 1}, {"x": 0}, {"x": "1"}, events=[event | {"set": {"x": "0"}}])
