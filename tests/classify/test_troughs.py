"""States that sink out of a float's range, in models that say nothing of logarithms."""

import math
from pathlib import Path

import numpy as np
import pytest
from label_tools import extinct, model, regimes
from scipy.integrate import solve_ivp

import scan
from scan._codegen.algebra.cancellation import without_cancellation
from scan._codegen.structure.positivity import loggings
from scan._model.binding import Binding
from scan._model.graph import evaluate
from scan._model.load import load_model

pytestmark = pytest.mark.filterwarnings("ignore:.*unresolved")
MODELS = Path(__file__).parents[1] / "data" / "models"
RICKER = model("map", {"r": 8}, {"x": 0.3}, {"x": "x*exp(r*(1 - x))"}, populations={"x": "x"})


@pytest.mark.parametrize("backend", ["native", "numpy"])
def test_year_classes_come_back_from_their_troughs(backend):
    axes, params = {"R0": [148.25223645142214, 300]}, {"c": 1.9382978723404256}
    results = scan.run(MODELS / "biennial.toml", axes, params=params, backend=backend)
    assert regimes(results) == ["chaos"] * 2
    assert results["lyapunov"].values == pytest.approx([0.229, 0.187], rel=0.1)  # iterated in logarithms


@pytest.mark.parametrize(("r", "precision"), [(8, 64), (6.2, 32)])
def test_rickers_population_never_dies(r, precision):
    # Its logarithm is bounded, so the mean of r*(1 - x) is zero.
    results = scan.run(RICKER, params={"r": r}, precision=precision)
    assert regimes(results)[0] in ("cycle", "chaos") and float(results["mean_x"]) == pytest.approx(
        1, rel=0.05
    )


def test_a_time_series_comes_back_too():
    series = scan.trajectory(RICKER, time=2000)["x"].values
    assert series.min() == 0 and series[1000:].max() > 1


def test_an_enriched_predator_and_prey_have_the_period_that_scipy_finds_in_logarithms():
    def rates(t, z):
        n, p = np.exp(np.minimum(z, 50))
        return [1 - n / 400 - p / (1 + n), 0.5 * n / (1 + n) - 0.1]

    def rising(t, z):
        return z[0]

    rising.direction = 1
    run = solve_ivp(rates, (0, 9000), [0, 0], "DOP853", rtol=1e-10, atol=1e-10, events=rising, max_step=1)
    assert run.y[0].min() < math.log(1e-320)
    equations = {"N": "N*(1 - N/400) - N*P/(1 + N)", "P": "0.5*N*P/(1 + N) - 0.1*P"}
    enriched = model("flow", {}, {"N": 1, "P": 1}, equations, populations={"N": "N", "P": "P"})
    results = scan.run(enriched, max_time=2e5)
    assert regimes(results) == ["cycle"]
    assert float(results["cycle_time"]) == pytest.approx(np.diff(run.t_events[0])[-1], rel=0.005)


def test_the_delayed_logistic_equation_cycles_through_deep_troughs():
    results = scan.run(MODELS / "delayed-logistic.toml", params={"r": 2, "tau": 3.6})
    assert (regimes(results), float(results["cycle_time"])) == (["cycle"], pytest.approx(670, rel=0.005))


def test_logarithms_do_not_hide_a_cycle_of_one_year_class():
    # The lone class is Ricker's map over two years; the other declines by R0^(1 - c) in that time.
    results = scan.run(MODELS / "biennial-log.toml", params={"c": 1.5, "R0": 5})
    assert (regimes(results), int(results["period"]), extinct(results)) == (["cycle"], 2, set())


def logged(system):
    return [sorted(system.states[k].name for k in logging.states) for logging in loggings(system)]


def test_only_states_that_stay_positive_and_are_trapped_by_zero_can_be_logged():
    assert logged(load_model("lorenz")._system) == logged(load_model("logistic")._system) == []
    rates = {"S": "m - m*S - f*S*I", "E": "f*S*I - (m + 3)*E", "I": "3*E - 5*I", "P": "P*(I - 1)"}
    state = {"S": 1, "E": 0.1, "I": 0.1, "P": 1}
    epidemic = model("seasonal", {"m": 0.1, "b": 0.5}, state, rates, let={"f": "9*(1 + b*cos(2*pi*t))"})
    assert logged(epidemic._system) == [["E", "I", "P"], ["P"]]
    columns = {
        "b": np.array([0.5, 1.5, 0.5, 0.5]),
        "E": np.array([1, 1, 0, 1.0]),
        "P": np.array([1, 1, 1, -1.0]),
    }
    points = Binding(epidemic, list(columns), {}).points(columns, 4)
    assert loggings(epidemic._system)[0].suits(points).tolist() == [True, False, False, False]


def test_logging_a_state_or_adding_a_redundant_one_changes_no_label():
    def labels(state, **more):
        equations = {"H": "H*exp(r*(1 - H) - a*P)", "P": "H*(1 - exp(-a*P))", **more}
        system = model("map", {"r": 1, "a": 1}, state, equations, populations={"H": "H", "P": "P"})
        random = np.random.default_rng(3)
        results = scan.run(
            system, points={"r": random.uniform(0.2, 2.4, 200), "a": random.uniform(0.3, 3.5, 200)}
        )
        assert not (results["lyapunov"].where(results["period"] > 0) > 1e-6).any()
        return list(zip(regimes(results), results["period"].values, results["extinct"].values, strict=True))

    plain = labels({"H": 0.5, "P": 0.1})
    assert len(set(plain)) >= 4
    assert labels({"H": {"initial": 0.5, "log": True}, "P": {"initial": 0.1, "log": True}}) == plain
    assert labels({"H": 0.5, "P": 0.1, "both": 0.6}, both="H + P") == plain


def test_ivlevs_response_keeps_its_small_prey():
    results = scan.run(MODELS / "ivlev.toml", params={"K": 15})
    assert (regimes(results), float(results["cycle_time"])) == (["cycle"], pytest.approx(151.573, rel=0.005))


@pytest.mark.parametrize(
    "births", ["H*(1 - exp(-2*P))", "H - H*exp(-2*P)", "-1 + exp(H*log(1 + 2*P)/(1 + 9*P))"]
)
def test_a_parasitoid_invades_from_below_the_rounding_of_one(births):
    # Beside a host at 1, each doubles when rare.
    equations = {"H": "H*exp(1 - H - 2*P)", "P": births}
    results = scan.run(model("map", {}, {"H": 1, "P": 1e-20}, equations, populations={"P": "P"}))
    assert regimes(results) == ["equilibrium"] and float(results["mean_P"]) > 0.05


def test_a_host_and_parasitoid_map_as_it_is_printed_loses_no_parasitoid():
    equations = {"H": "R*H*exp(-P)/(1 + H*exp(-P)/K)", "P": "H*(1 - exp(-P))"}
    plain = model("map", {"R": 3.0, "K": 14.0}, {"H": 3, "P": 0.5}, equations, populations={"P": "P"})
    found = scan.run(plain, {"R": [3, 4, 6]})  # a rare parasitoid multiplies by (R - 1)*K
    assert regimes(found) == ["chaos"] * 3


@pytest.mark.parametrize("log", [False, True])
def test_nor_does_one_with_negative_binomial_attacks(log):
    equations = {"H": "H*exp(1.1*(1 - H/20))*f", "P": "H*(1 - f)"}
    state = {"H": {"initial": 3, "log": log}, "P": {"initial": 0.5, "log": log}}
    clumped = model("map", {"k": 30.0}, state, equations, let={"f": "(1 + P/k)^-k"}, populations={"P": "P"})
    found = scan.run(clumped)  # a rare parasitoid multiplies 20-fold
    assert regimes(found) == ["chaos"] and float(found["min_P"]) < 1e-16


@pytest.mark.parametrize(
    "share", ["(1 + x/k)^-k", "1/(1 + x/k)^k", "(k/(k + x))^k", "1/(1 + x)", "k/(k + k*x)"]
)
@pytest.mark.parametrize("attacked", ["1 - f", "(y - y*f)/y"])
def test_the_share_attacked_keeps_its_digits_at_a_low_density(share, attacked):
    system = model("map", {"k": 2.5}, {"x": 1, "y": 1}, {"x": attacked, "y": "y"}, let={"f": share})._system
    inputs = {"param": [2.5], "state": [np.array([1e-40, 0.7]), 3.0]}
    [[low, usual]] = evaluate(without_cancellation(system).equations[:1], inputs)
    assert low / 1e-40 == pytest.approx(1)
    assert usual == pytest.approx(evaluate(system.equations[:1], inputs)[0][1], rel=1e-12)


def test_a_power_whose_base_may_be_negative_is_left_as_it_is():
    system = model("map", {"p": 2.0}, {"x": 1}, {"x": "(1 + x)^p - 1"})._system
    assert evaluate(without_cancellation(system).equations, {"param": [2.0], "state": [-3.0]}) == [3]
