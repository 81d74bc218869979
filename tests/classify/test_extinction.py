import numpy as np
import pytest
from label_tools import extinct, model, reasons, regimes, without_logs

import scan

pytestmark = pytest.mark.filterwarnings("ignore:.*unresolved")

# An invader y that does not affect the resident x, whose mean is 1 on any attractor.
INVASION = model(
    "map",
    {"r": 3, "s": 0},
    {"x": 0.3, "y": 0.1},
    {"x": "x*exp(r*(1 - x))", "y": "y*exp(s + 0.1*(1 - x))/(1 + y)"},
    populations={"resident": "x", "invader": "y"},
)


@pytest.mark.parametrize("backend", ["native", "numpy"])
def test_a_consumer_just_below_its_threshold_is_extinct(backend):
    results = scan.run("schouten-discrete-death", {"theta": [2.499, 2.503]}, backend=backend)
    assert regimes(results) == ["extinction", "equilibrium"]  # the threshold is 2.5005
    assert float(results["max_consumer"][0]) == 0


def test_deep_troughs_are_not_extinction():
    results = scan.run("abel-pachepsky", {"mu": [0.1, 0.02, 0.005]})
    assert set(regimes(results)) <= {"cycle", "chaos"}
    assert float(results["min_v"][0]) < 1e-80
    assert regimes(scan.run("vancoller-budworm", params={"d_SL": 1})) == ["chaos"]


def test_what_grows_when_rare_is_not_extinct_for_having_underflowed():
    results = scan.run(without_logs("abel-pachepsky"), params={"mu": 0.02})
    assert extinct(results) == set() and regimes(results)[0] in ("cycle", "chaos")


def test_an_underflow_that_no_logarithm_can_cure_is_unresolved():
    equations = {"x": "x*exp(3*(1 - x))", "y": "(1 + y*exp(r*(1 - y))) - 1"}  # rounding loses a small y
    pair = model("map", {"r": 1}, {"x": 0.3, "y": 0.3}, equations, populations={"x": "x", "y": "y"})
    results = scan.run(pair, {"r": [30, -3]}, initial={"y": 0.3}, backend="numpy")
    assert (regimes(results), reasons(results)) == (["unresolved", "extinction"], ["underflow", "none"])


def test_the_growth_rate_decides_beside_any_attractor():
    results = scan.run(INVASION, {"r": [1.5, 2.3, 3], "s": [-2, -0.002, 0.002]})
    assert results["extinct"].values.tolist() == [[2, 2, 0]] * 3
    assert results["period"].values[:, 0].tolist() == [1, 2, 0]
    assert float(results["lyapunov"][0, 1]) == pytest.approx(np.log(0.5))  # the resident's, not the invader's
    assert (results["lyapunov"][2] > 0.3).all()


def test_a_rare_invader_is_waited_for():
    results = scan.run(INVASION, params={"r": 1.5, "s": 0.05}, initial={"y": 1e-200})
    assert float(results["mean_y"]) == pytest.approx(np.expm1(0.05))


def test_what_starts_at_zero_is_absent_and_no_underflow():
    results = scan.run(INVASION, {"r": [1.5, 3]}, params={"s": 1}, initial={"y": 0})
    assert (results["extinct"].values.tolist(), reasons(results)) == ([2, 2], ["none", "none"])


def test_a_change_of_sign_is_not_extinction():
    swing = model("map", {"a": 2.2}, {"x": 0.3}, {"x": "x^3 - a*x"}, populations={"x": "x"})
    results = scan.run(swing, {"a": [1.5, 2.8]}, backend="numpy")
    assert regimes(results) == ["cycle", "chaos"]
    assert (results["min_x"] < 0).all()


def test_a_tiny_equilibrium_is_not_extinction():
    sink = model("map", {"inflow": 1}, {"x": 1}, {"x": "x/2 + inflow"}, populations={"x": "x"})
    results = scan.run(sink, {"inflow": [1e-9, 1e-30, 0]}, backend="numpy")
    assert regimes(results) == ["equilibrium", "equilibrium", "extinction"]
    assert results["mean_x"].values == pytest.approx([2e-9, 2e-30, 0], rel=1e-6, abs=0)


def test_a_quasi_extinction_threshold_removes_the_population():
    # The least numbers of budworm are about 3e-5 and 1e-68.
    results = scan.run("vancoller-budworm", {"d_SL": [0.6, 0.9]}, extinct_below=1e-14)
    assert regimes(results) == ["chaos", "extinction"]
    assert float(results["mean_F"][1]) == pytest.approx(3.8)  # the forest recovers


def test_a_threshold_also_marks_a_population_that_is_no_sum_of_states():
    runs = [scan.run("vancoller-genetics", extinct_below=limit, backend="numpy") for limit in (0.01, 0.2)]
    assert [extinct(results) for results in runs] == [set(), {"A2"}]  # A2 cycles between 0.12 and 0.21


def test_a_collapse_into_zero_over_zero_is_not_divergence():
    equations = {"p": "p*N/(p*N + (1 - p)*N)", "N": "N*N"}
    printed = model("map", {}, {"p": 0.5, "N": 0.5}, equations, populations={"all": "N"})
    assert regimes(scan.run(printed, backend="numpy")) == ["extinction"]
    signed = model(
        "map", {}, {"p": 0.5, "N": 0.5}, equations | {"N": "N*N*(1 - N)"}, populations={"all": "N"}
    )
    assert reasons(scan.run(signed, backend="numpy")) == ["underflow"]


def test_numpy_lets_no_population_live_on_the_smallest_numbers():
    rates = {"S": "0.02 - beta*S*I - 0.02*S", "E": "beta*S*I - 35.86*E", "I": "35.84*E - 100.02*I"}
    start, season = {"S": 0.06, "E": 0.001, "I": 0.001}, {"beta": "50*(1 + 0.08*cos(2*pi*t))"}
    seir = model("seasonal", {}, start, rates, let=season, populations={"I": "I"})  # R0 is a half
    assert extinct(scan.run(seir, backend="numpy", max_time=200)) == {"I"}
