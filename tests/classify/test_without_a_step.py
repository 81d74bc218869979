"""Models that state no step: each point finds its own, or says why it cannot."""

from pathlib import Path

import numpy as np
import pytest
from label_tools import extinct, model, reasons, regimes
from scipy.special import lambertw

import scan
from scan._classify.engine.settings import Settings, resolve_settings
from scan._model.system import Points

pytestmark = pytest.mark.filterwarnings("ignore:.*unresolved")
MODELS = Path(__file__).parents[1] / "data" / "models"


@pytest.mark.parametrize(
    ("name", "exponent"), [("diffusionless-lorenz", 0.2101), ("chua", 0.3271), ("simplest-piecewise", 0.0362)]
)
def test_chaotic_flows_have_sprotts_exponents(name, exponent):
    results = scan.run(MODELS / f"{name}.toml")
    assert regimes(results) == ["chaos"]
    assert float(results["lyapunov"]) == pytest.approx(exponent, rel=0.1)
    assert results.attrs["tolerance"] == 1e-6 and results.attrs["step"] > 0


def test_a_food_chain_loses_its_predator():  # as does a DOP853 run in logarithms
    assert extinct(scan.run(MODELS / "food-chain-crisis.toml", params={"K": 1.0044})) == {"predator"}


def test_a_circle_of_fixed_points_is_an_equilibrium():
    assert regimes(scan.run(MODELS / "stuart-landau.toml", params={"F": 0})) == ["equilibrium"]


def test_a_stiff_cycle_is_right():
    params = {"D": 0.4913043478260869, "Nin": 149.1304347826087}
    results = scan.run(MODELS / "stiff-chemostat.toml", params=params)
    assert (regimes(results), int(results["period"])) == (["cycle"], 1)
    assert float(results["cycle_time"]) == pytest.approx(18.974, rel=0.001)  # by LSODA


def test_points_a_million_times_apart_in_speed_are_both_right():
    rates = {"x": "w*(x*(1 - x^2 - y^2) - y)", "y": "w*(y*(1 - x^2 - y^2) + x)"}
    speeds = np.geomspace(1e-3, 1e3, 7)
    results = scan.run(model("flow", {"w": 1}, {"x": 0.5, "y": 0}, rates), {"w": speeds})
    assert regimes(results) == ["cycle"] * 7
    assert results["cycle_time"].values == pytest.approx(2 * np.pi / speeds, rel=1e-4)
    assert results["max_x"].values == pytest.approx(1, rel=2e-3)
    assert results["mean_x"].values == pytest.approx(0, abs=2e-3)


@pytest.mark.parametrize("kind", ["flow", "seasonal"])
def test_a_stiff_point_is_right_and_one_too_stiff_says_so(kind):
    rates = {"x": "k*(y - x)", "y": "1 - x"}
    results = scan.run(model(kind, {"k": 1}, {"x": 0.3, "y": 0.2}, rates), {"k": [10, 1e4, 1e9, 1e15]})
    assert regimes(results) == ["equilibrium"] * 2 + ["unresolved"] * 2
    assert reasons(results)[2:] == ["too_stiff"] * 2
    k = np.array([10, 1e4])
    assert results["lyapunov"].values[:2] == pytest.approx((np.sqrt(k * k - 4 * k) - k) / 2, rel=1e-4)


def test_what_dies_fast_does_not_spoil_an_equilibrium():
    rates = {"x": "0.01*x*(1 - x)", "y": "-50*y"}
    results = scan.run(model("flow", {}, {"x": 0.01, "y": 1}, rates, populations={"x": "x", "y": "y"}))
    assert (extinct(results), float(results["lyapunov"])) == ({"y"}, pytest.approx(-0.01))


@pytest.mark.parametrize("kind", ["flow", "seasonal", "delay"])
def test_a_blow_up_and_the_edge_of_the_domain_are_divergent(kind):
    past = " + 0.01*x(t - 1)" * (kind == "delay")
    rates = {"x": f"a*x^2 + b*x - c*(1 + sqrt(x - 0.5)){past}"}
    points = {"a": [1, 0, 0], "b": [0, 1, 0], "c": [0, 0, 1]}
    results = scan.run(model(kind, dict.fromkeys("abc", 0), {"x": 1}, rates), points=points)
    assert regimes(results) == ["divergent"] * 3


def test_a_flow_that_stiffens_as_it_escapes_is_divergent():
    # y = exp(t), and x follows it at the rate y. With a ceiling on y, that is only a transient.
    rates = {"x": "y*(1 - x)", "y": "y*(1 - y*crowding)"}
    results = scan.run(model("flow", {"crowding": 0}, {"x": 0.5, "y": 1}, rates), {"crowding": [0, 1e-4]})
    assert regimes(results) == ["divergent", "equilibrium"]


@pytest.mark.parametrize("backend", ["native", "numpy"])
def test_each_point_of_a_delay_equation_gets_a_step_that_suits_it(backend):
    a = np.array([0.1, 1, 300 if backend == "native" else 6])
    decay = model("delay", {"a": 1}, {"x": 2}, {"x": "1 - a*x - 0.3*a*x(t - 1)"})
    results = scan.run(decay, {"a": a}, backend=backend, effort="quick" if backend == "numpy" else None)
    assert regimes(results) == ["equilibrium"] * 3
    assert results["mean_x"].values == pytest.approx(1 / (1.3 * a), rel=1e-3)
    assert results["lyapunov"].values == pytest.approx((lambertw(-0.3 * a * np.exp(a)) - a).real, rel=0.05)


@pytest.mark.parametrize("kind", ["flow", "seasonal", "delay"])
def test_a_time_series_has_the_right_times(kind):
    rates = {"x": "-x" + " + 1e-12*x(t - 1)" * (kind == "delay")}
    series = scan.trajectory(model(kind, {}, {"x": 1}, rates), time=5)
    assert series["x"].values == pytest.approx(np.exp(-series["time"].values), rel=1e-4)
    assert float(series["time"][-1]) >= 5


def test_one_bad_step_at_a_loose_tolerance_is_no_divergence():
    # Births are limited by K, and the predator lives on what is born, so the model is bounded.
    points = {"e1": [0.8362357034130573, 0.8615369762751862], "eB": [0.4848916990364234, 0.0301793010751167]}
    results = scan.run("donohue-specialist", points=points, tolerance=1e-4, max_time=1024)
    assert "divergent" not in regimes(results)


@pytest.mark.parametrize(
    ("rates", "undamped"),
    [
        ({"x": "y", "y": "-x - x^2"}, True),
        ({"x": "x*(1 - y)", "y": "y*(x - 2)"}, True),
        ({"x": "y", "y": "-x*(1 + y^2)/(1 + x^2)"}, True),
        ({"x": "y", "y": "-x - 0.01*y"}, False),
    ],
)
def test_a_flow_without_friction_gets_a_tighter_tolerance(rates, undamped):
    system = model("flow", {}, {"x": 0.3, "y": 0.4}, rates)._system
    sample = Points(np.empty((0, 1)), np.array([[0.3], [0.4]]), np.array([True]))
    settings = resolve_settings(system, Settings(backend="numpy"), sample)
    assert settings.tolerance == (1e-8 if undamped else 1e-6)
