"""A state that the equations keep positive cannot escape through zero."""

import numpy as np
import pytest
from label_tools import model, regimes
from scipy.integrate import solve_ivp

import scan


@pytest.mark.parametrize(
    ("kind", "crowding", "options"),
    [("flow", "x", {}), ("flow", "x", {"step": 0.02}), ("seasonal", "x", {}), ("delay", "x(t - 0.1)", {})],
)
def test_a_harvest_like_a_root_ends_a_stock_just_beyond_its_greatest_yield(kind, crowding, options):
    rates = {"x": f"x*(1 - {crowding}) - h*x^q"}
    stock = model(kind, {"h": 0.1, "q": 0.5}, {"x": 1.0}, rates, populations={"stock": "x"})
    found = scan.run(stock, {"q": [0.3, 0.5, 0.8], "h": [0.2, 0.35, 0.5, 0.9]}, **options)
    peak = (1 - found["q"]) / (2 - found["q"])
    collapses = (peak ** (1 - found["q"]) * (1 - peak) < found["h"]).transpose("q", "h").values.ravel()
    assert regimes(found) == ["extinction" if c else "equilibrium" for c in collapses]


def test_the_time_series_of_such_a_stock_ends_at_zero():
    stock = model("flow", {"h": 0.9}, {"x": 1.0}, {"x": "x*(1 - x) - h*sqrt(x)"}, populations={"stock": "x"})
    assert scan.trajectory(stock)["x"].values[-1] == 0


def test_a_relaxation_cycle_through_a_deep_trough_has_the_period_of_its_logarithms():
    rates = {"x": "x*(1 - x/4) - y*(1 - exp(-2*x))", "y": "eps*y*(1 - exp(-2*x) - m)"}
    ivlev = model("flow", {"eps": 1e-3, "m": 0.2}, {"x": 1.0, "y": 0.3}, rates)

    def in_logs(_, z):
        x, y = np.exp(z)
        eaten = 2.0 if x < 1e-100 else -np.expm1(-2 * x) / x
        return [1 - x / 4 - y * eaten, 1e-3 * (x * eaten - 0.2)]

    def outbreak(_, z):
        return z[0]

    outbreak.direction = 1
    run = solve_ivp(in_logs, (0, 1e5), np.log([1, 0.3]), "LSODA", events=outbreak, rtol=1e-9, atol=1e-9)
    assert run.y[0].min() < -1000
    found = scan.run(ivlev)
    assert regimes(found) == ["cycle"]
    assert float(found["cycle_time"]) == pytest.approx(np.diff(run.t_events[0])[-1], rel=0.005)


@pytest.mark.parametrize("rate", ["a*x^2/(1 + 1/x)", "a*x^1.5"])
def test_a_true_escape_is_still_divergent(rate):
    assert regimes(scan.run(model("flow", {"a": 1.0}, {"x": 1.0}, {"x": rate}))) == ["divergent"]


@pytest.mark.parametrize("loss", ["sqrt(max(x, 0))", "min(sqrt(x), 1)", "1 - exp(-sqrt(x))"])
def test_a_root_ends_a_stock_however_it_is_wrapped(loss):
    stock = model(
        "flow", {"h": 0.9}, {"x": 1.0}, {"x": f"x*(1 - x) - h*({loss})"}, populations={"stock": "x"}
    )
    assert regimes(scan.run(stock)) == ["extinction"]  # the loss exceeds the growth at every size
