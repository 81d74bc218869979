"""Lists at an index that depends on the time, a state or a parameter."""

from contextlib import nullcontext

import cuda_shim
import numpy as np
import pytest

import scan
from scan import Regime
from scan._classify.outcomes import Reason

model = scan.Model.from_dict
RATES = [0.5, 2.0, 1.25, 3.0]


@pytest.mark.parametrize("backend", ["native", "numpy", "shim"])
def test_an_index_that_follows_the_time_and_a_parameter(backend):
    filling = model(
        kind="seasonal",
        parameters={"k": 0, "pace": 4},
        state={"x": 0},
        let={"rate": RATES, "share": ["k", 1, "2*k"]},
        rates={"x": "rate[pace*t]*share[k]"},
        events=[{"at": 0, "set": {"x": 0}}],
    )
    points = {"k": [0.5, 1.9, 2, 3, -0.1, 1], "pace": [4, 4, 2, 4, 4, 4.1]}
    with cuda_shim.installed() if backend == "shim" else nullcontext():
        ds = scan.run(filling, points=points, step=0.3, backend=backend.replace("shim", "cuda"))
    np.testing.assert_allclose(ds.mean_x[:3], [0.5 * np.mean(RATES), np.mean(RATES), 4 * np.mean(RATES[:2])])
    assert ds.regime.values.tolist() == [Regime.EQUILIBRIUM] * 3 + [Regime.UNRESOLVED] * 3
    assert ds.reason.values.tolist()[3:] == [Reason.INDEX_OUT_OF_RANGE] * 3


@pytest.mark.parametrize("kind", ["map", "flow", "delay"])
def test_an_index_that_follows_a_state(kind):
    # The comparison would hide a NaN. The rest is at `goal`, which for 4.5 lies beyond the list.
    pull = "(0.5 if rate[x] > 0 else 0.25)*(goal - x)"
    keys = {"next": {"x": f"x + {pull}"}} if kind == "map" else {"rates": {"x": pull}}
    ds = scan.run(
        model(kind=kind, parameters={"goal": 1}, state={"x": 0.2}, let={"rate": [1, -1, 1, 1]}, **keys),
        {"goal": [1.5, 3.5, 4.5]},
    )
    np.testing.assert_allclose(
        ds.lyapunov[:2], np.log([0.75, 0.5]) if kind == "map" else [-0.25, -0.5], rtol=1e-4
    )
    assert ds.reason.values.tolist() == [Reason.NONE, Reason.NONE, Reason.INDEX_OUT_OF_RANGE]


def test_only_a_branch_that_is_taken_counts():
    guarded = model(
        kind="map",
        parameters={"k": 0},
        state={"x": 1},
        let={"rate": [RATES, RATES[::-1]]},
        next={"x": "0.5*x + (rate[k, 1] if k < 2 else 7) + (k < 2 and rate[k][0] > 1)"},
    )
    np.testing.assert_allclose(scan.run(guarded, {"k": [0, 1, 2]}).mean_x, [4, 4.5, 14])


@pytest.mark.parametrize(
    "keys",
    [{"events": [{"at": 1, "set": {"x": "x + rate[4*t]"}}]}, {"outputs": {"y": "rate[x + 4]"}}],
)
def test_events_and_outputs_are_checked_too(keys):
    ds = scan.run(model(kind="seasonal", state={"x": 1}, let={"rate": RATES}, rates={"x": "1 - x"}, **keys))
    assert (int(ds.regime), int(ds.reason)) == (Regime.UNRESOLVED, Reason.INDEX_OUT_OF_RANGE)


def test_the_slope_of_a_table_is_in_the_tangent():
    knots = np.linspace(0, 1, 2001) ** 2
    logistic = model(
        kind="map",
        parameters={"r": 2},
        state={"x": 0.3},
        let={"xs": knots, "ys": knots * (1 - knots)},
        next={"x": "r*interp(x, xs, ys)"},
    )
    ds = scan.run(logistic, {"r": [2.5, 3.2]})
    assert ds.period.values.tolist() == [1, 2]
    np.testing.assert_allclose(ds.lyapunov, [np.log(0.5), np.log(0.16) / 2], atol=0.02)


def test_a_slow_approach_to_the_cycle_of_a_clock_is_no_torus():
    # These births lie just either side of a doubling of the annual cycle.
    ds = scan.run("tsir", {"births": np.linspace(0.0078, 0.008, 24)}, params={"amplitude": 0.48})
    assert {26, 52} <= set(ds.period.values.tolist())
    assert not (ds.regime == Regime.QUASIPERIODIC).any()
