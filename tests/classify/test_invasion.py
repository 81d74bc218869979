"""Growth rates when rare."""

import numpy as np
import pytest
from scipy.optimize import brentq

import scan
from benchmarks.curve_references import gourley_liu_ratio


def model(kind, parameters, state, equations, populations):
    key = "next" if kind == "map" else "rates"
    return scan.Model.from_dict(
        kind=kind, parameters=parameters, state=state, populations=populations, **{key: equations}
    )


def test_two_ricker_maps_on_an_equilibrium_a_cycle_and_chaos():
    """A resident's mean is 1, however it moves."""
    equations = {"x": "x*exp(r*(1 - x - 0.4*y))", "y": "y*exp(1.5*(1 - y - a*x))"}
    pair = model("map", {"r": 1, "a": 1}, {"x": 0.5, "y": 0.4}, equations, {"x": "x", "y": "y"})
    ds = scan.run(pair, {"r": [1, 2.3, 3], "a": [0.5, 1.3]}, invasion=True)
    assert ds["invasion_y"].values == pytest.approx(np.tile([0.75, -0.45], (3, 1)), abs=1e-4)
    assert ds["invasion_x"].values == pytest.approx(0.6 * np.repeat([[1], [2.3], [3]], 2, axis=1))
    assert ((ds["invasion_y"] < 0) == (ds["regime"] == 1)).all()


@pytest.mark.parametrize("name", ["abel-pachepsky", "abel-pachepsky-ode"])
def test_abels_threshold(name):
    alpha = np.array([0.5, np.expm1(1.5), 10])
    ds = scan.run(name, {"alpha": alpha}, params={"rho": 8}, invasion=True)
    assert ds["invasion_consumer"].values == pytest.approx(np.log1p(alpha) - 1.5, abs=1e-5)
    assert ds["invasion_resource"].values == pytest.approx(8, abs=1e-5)


def test_gourley_and_lius_r0():
    rates = np.array([0.5, 1, 4]) / gourley_liu_ratio(0.05, 1).real
    ds = scan.run("gourley-liu-migration", {"r": rates}, invasion=True, effort="quick")
    exact = [
        brentq(lambda s, r=r: gourley_liu_ratio(0.05, r, s).real - 1, -0.0015, 0.01, xtol=1e-14)
        for r in rates
    ]
    assert ds["invasion_adults"].values == pytest.approx(exact, abs=1e-9) and exact[1] == pytest.approx(
        0, abs=1e-12
    )


def test_the_exposed_invade_with_the_infectious_and_the_total_stays():
    rates = {"S": "R/100 - b*S*I", "E": "b*S*I - 2*E", "I": "2*E - I", "R": "I - R/100"}
    seir = model("flow", {"b": 1}, {"S": 0.5, "E": 0.2, "I": 0.3, "R": 0}, rates, {"I": "I"})
    ds = scan.run(seir, {"b": [0.1, 3]}, invasion=True)
    assert ds["invasion_I"].values == pytest.approx([max(np.roots([1, 3, 2 - 2 * b])) for b in (0.1, 3)])


@pytest.mark.filterwarnings("ignore:.*unresolved")
def test_a_total_that_is_a_sum_of_stages():
    """The rates are Floquet exponents from SciPy."""
    force = "beta*(1 + 0.3*cos(2*pi*t))*I/(S + E + I + R)"
    rates = {
        "S": f"0.02*(E + I + R) - {force}*S",
        "E": f"{force}*S - 35.862*E",
        "I": "35.842*E - 100.02*I",
        "R": "100*I - 0.02*R",
    }
    seir = model("seasonal", {"beta": 1}, {"S": 5e6, "E": 2500, "I": 1000, "R": 0}, rates, {"I": "I"})
    ds = scan.run(seir, {"beta": [50, 110, 1200]}, invasion=True, max_time=256)
    assert ds["invasion_I"].values == pytest.approx([-14.94755, 2.31687, 140.76563], abs=2e-3)


def test_hosts_and_vectors_that_each_have_a_total():
    """The infected vectors come first, and invade with the infected hosts."""
    bites, bitten = "b*V*S/(S + I)", "2*U*I/(S + I)"
    rates = {
        "V": f"{bitten} - V",
        "U": f"(U + V)*(2 - U - V) - U - {bitten}",
        "S": f"I - {bites}",
        "I": f"{bites} - I",
    }
    malaria = model("flow", {"b": 1}, {"V": 0.1, "U": 0.9, "S": 0.8, "I": 0.2}, rates, {"I": "I"})
    ds = scan.run(malaria, {"b": [0.125, 2]}, invasion=True)
    assert ds["invasion_I"].values == pytest.approx([-0.5, 1], abs=1e-5)


def test_a_flows_cycle_gives_the_mean_rate():
    rates = {"x": "x*(1 - x^2 - y^2) - y", "y": "x + y*(1 - x^2 - y^2)", "n": "n*(x^2 - d - n)"}
    ds = scan.run(
        model("flow", {"d": 1}, {"x": 0.5, "y": 0, "n": 1}, rates, {"n": "n"}),
        {"d": [0.2, 0.7]},
        invasion=True,
    )
    assert ds["invasion_n"].values == pytest.approx([0.3, -0.2], abs=1e-5)


def test_what_cannot_be_left_out_gets_a_warning_and_no_number():
    fed = model("map", {}, {"x": 1, "y": 1}, {"x": "x/2 + 1", "y": "y/2"}, {"x": "x", "y": "y"})
    with pytest.warns(UserWarning, match="x gets no invasion rate"):
        ds = scan.run(fed, invasion=True)
    assert np.isnan(ds["invasion_x"]) and float(ds["invasion_y"]) == pytest.approx(np.log(0.5))
    with pytest.raises(scan.InputError, match="populations="):
        scan.run("henon", invasion=True)
