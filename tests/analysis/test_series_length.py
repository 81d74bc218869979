"""A time series is long enough to show the outcome that its title names."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import scan

ALLEE = scan.Model.from_dict(
    kind="flow",
    state={"N": 1, "P": 0.3},
    rates={"N": "N*(1 - N/4)*(N - 0.2) - N*P/(1 + N)", "P": "0.5*N*P/(1 + N) - 0.35*P"},
    populations={"N": "N", "P": "P"},
)


def collapse_time():
    def rates(t, y):
        eaten = y[0] * y[1] / (1 + y[0])
        return y[0] * (1 - y[0] / 4) * (y[0] - 0.2) - eaten, 0.5 * eaten - 0.35 * y[1]

    times = np.linspace(0, 200, 2001)
    predators = solve_ivp(rates, (0, 200), [1, 0.3], t_eval=times, rtol=1e-10, atol=1e-12).y[1]
    return times[predators > 0.01 * predators.max()][-1]


def course(kind, state, equations, **keys):
    section = "next" if kind == "map" else "rates"
    return scan.trajectory(scan.Model.from_dict(kind=kind, state=state, **{section: equations}, **keys))


@pytest.mark.parametrize("skip", [0, 20])
def test_a_late_collapse_is_drawn(skip):
    ds = scan.trajectory(ALLEE, skip=skip)
    assert (ds.summary, ds.remark) == ("extinction of N and P", "")
    assert 1.1 < ds.time[-1] / collapse_time() < 2


def test_the_title_of_a_shorter_series_says_when_the_outcome_comes():
    ds = scan.trajectory(ALLEE, time=40)
    assert ds.time[-1] == pytest.approx(40, abs=0.2)
    assert float(ds.remark.split()[-1]) == pytest.approx(collapse_time(), rel=0.02)
    assert ds.remark in scan.plot(ds).figure.get_suptitle()
    assert scan.trajectory(ALLEE, time=100).remark == ""


@pytest.mark.parametrize(
    ("kind", "equation"),
    [("map", "0.999*x"), ("seasonal", "-0.002*x*(t < 0.5)"), ("delay", "-0.001*x(t - 1)")],
)
def test_a_slow_extinction_is_drawn(kind, equation):
    ds = course(kind, {"x": 1}, {"x": equation}, populations={"x": "x"})
    assert ds.summary == "extinction of x"
    assert ds.x[-1] < 0.01 and ds.settled_x.max() < 0.011


def test_a_late_invasion_is_drawn():
    ds = course("flow", {"x": 1e-30}, {"x": "x*(1 - x)"})
    assert 1.1 < ds.time[-1] / np.log(1e30) < 2 and ds.x[-1] == pytest.approx(1, rel=1e-3)


def test_a_cycle_that_grows_slowly_is_drawn():
    rates = {"x": "0.04*x - y - x*(x^2 + y^2)", "y": "x + 0.04*y - y*(x^2 + y^2)"}
    ds = course("flow", {"x": 1e-12, "y": 0}, rates)
    assert np.hypot(ds.x, ds.y).sel(time=ds.time[-1] - 20, method="nearest") == pytest.approx(0.2, rel=0.02)


def test_late_chaos_is_drawn():
    ds = course("map", {"x": 1e-200}, {"x": "3.9*x*(1 - x)"})
    assert ds.summary == "chaos" and np.ptp(ds.x.values[-30:]) > 0.7
    assert ds.time[-1] < 3 * np.log(1e200) / np.log(3.9)
    lorenz = course(
        "flow", dict.fromkeys("xyz", 1), {"x": "10*(y - x)", "y": "x*(28 - z) - y", "z": "x*y - 8/3*z"}
    )
    assert np.ptp(np.sign(lorenz.x.where(lorenz.time > 2, drop=True).values)) == 2  # both wings


def test_a_late_escape_is_drawn():
    ds = course("map", {"x": 0.5}, {"x": "x^2 + 0.25001"})
    assert ds.summary == "divergent" and ds.x.max() > 1e6


def test_a_prompt_outcome_keeps_a_short_series():
    assert scan.trajectory("ricker").time[-1] == 100
