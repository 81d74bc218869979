"""Chaos is waited out cheaply, and its exponent comes with an honest error."""

import gc
from collections import Counter

import numpy as np
import pytest
from label_tools import model, regimes

import scan
from scan._classify.stages.results import ResultBuffer
from scan._integrate.kernels import ModelKernels

pytestmark = pytest.mark.filterwarnings("ignore:.*unresolved")

# Its branches are visited independently, so the exponent and its variance are known.
SKEW_TENT = model("map", {"p": 0.2}, {"x": 0.3}, {"x": "x/p if x < p else (1 - x)/(1 - p)"})
STARTS = {"x": np.linspace(0.01, 0.99, 600) + 1e-4 * 2**0.5}


@pytest.mark.parametrize("effort", ["quick", "standard", "thorough"])
def test_the_standard_error_is_that_of_theory(effort):
    results = scan.run(SKEW_TENT, STARTS, effort=effort)
    assert set(regimes(results)) == {"chaos"}
    misses = results["lyapunov"].values + 0.2 * np.log(0.2) + 0.8 * np.log(0.8)
    errors = results["lyapunov_error"].values
    assert 0.8 < np.sqrt((errors**2).mean() / (misses**2).mean()) < 1.6
    assert (abs(misses) > 3 * errors).mean() < 0.04
    assert misses.std() < {"quick": 0.04, "standard": 0.013, "thorough": 0.005}[effort]


def test_the_error_shows_a_sticky_orbit():
    let = {"p": "(y + sin(x)) % (2*pi)"}
    standard = model("map", {}, {"x": 0, "y": 6}, {"x": "(x + p) % (2*pi)", "y": "p"}, let=let)
    x, y, u, v, grown = np.linspace(0, 1e-3, 200), np.full(200, 6.0), 1, 1, 0
    results = scan.run(standard, {"x": x})
    for _ in range(50_000):
        v = v + np.cos(x) * u
        y = (y + np.sin(x)) % (2 * np.pi)
        x, u = (x + y) % (2 * np.pi), u + v
        size = abs(u) + abs(v)
        u, v, grown = u / size, v / size, grown + np.log(size)
    exponent, chaotic = grown.mean() / 50_000, results["regime"].values == 5
    misses = abs(results["lyapunov"].values - exponent)[chaotic]
    far = misses > 0.25 * exponent
    assert far.mean() > 0.2, "these orbits are not sticky"
    assert (misses > 3 * results["lyapunov_error"].values[chaotic])[far].mean() < 0.25


def test_confirmed_orbits_have_no_error_and_are_the_same_at_any_effort():
    axes = {"mu": [1.5, 1.0], "alpha": [2, 8, 12]}
    exact = scan.run("abel-pachepsky", axes)
    quick = scan.run("abel-pachepsky-ode", axes, effort="quick")
    periodic = exact["period"].values > 0
    assert len(set(exact["period"].values[periodic])) > 1 and (quick["period"] == exact["period"]).all()
    assert (quick["lyapunov_error"].values[periodic] == 0).all()
    assert quick["mean_consumer"].values[periodic] == pytest.approx(
        exact["mean_consumer"].values[periodic], 2e-5
    )


def test_most_of_the_wait_has_no_tangent(monkeypatch):
    ticks, run = Counter(), ModelKernels._run

    def counted(self, kernel, batch, arrays, numbers, length, search):
        ticks[kernel] += length * len(batch)
        run(self, kernel, batch, arrays, numbers, length, search)

    monkeypatch.setattr(ModelKernels, "_run", counted)
    results = scan.run("logistic", {"r": "3.9:4:50"})
    assert results["elapsed"].where(results["regime"] == 5).min() == 8192
    assert ticks["measure"] < 0.5 * ticks.total()


@pytest.mark.parametrize(("end", "effort"), [(7900, "standard"), (900, "quick"), (60_000, "thorough")])
def test_a_transient_that_ends_late_in_the_wait_is_no_chaos(end, effort):
    # A fuse that shrinks at a steady rate holds the logistic map at r = 4, and then lets it fall to 2.5.
    equations = {"x": "(4 if fuse > 1.5 else 2.5)*x*(1 - x)", "fuse": "max(fuse*q, 1)"}
    fused = model("map", {"q": (1.5 / 1.6) ** (1 / end)}, {"x": 0.3, "fuse": 1.6}, equations)
    results = scan.run(fused, effort=effort)
    assert regimes(results) in (["equilibrium"], ["unresolved"])  # the fuse may still be burning down
    assert float(results["mean_x"]) == pytest.approx(0.6, rel=1e-6)


def test_a_collapse_during_the_wait_is_not_overlooked():
    # The follower lives off the chaos until the fuse has burnt, and then sinks by 1 % a year.
    equations = {
        "x": "4*x*(1 - x)",
        "fuse": "max(fuse*q, 1)",
        "y": "y*exp(0.1*(x - y)) if fuse > 1.5 else 0.99*y",
    }
    state = {"x": 0.3, "fuse": 1.6, "y": 0.5}
    late = model("map", {"q": (1.5 / 1.6) ** (1 / 6000)}, state, equations, populations={"y": "y"})
    assert regimes(scan.run(late)) == ["extinction"]


def test_a_finished_task_leaves_no_arrays_to_the_garbage_collector():
    def alive():
        return [found for found in gc.get_objects() if isinstance(found, ResultBuffer)]

    gc.collect()
    gc.disable()
    try:
        # Other tests of this process may still hold theirs, as in the traceback of an exception.
        earlier = alive()
        scan.run("ricker", {"r": "2:4:600"})
        assert [found for found in alive() if not any(found is other for other in earlier)] == []
    finally:
        gc.enable()
