"""The steppers against exact solutions."""

import numpy as np
import pytest

import scan
from scan._classify.engine.engine import Engine
from scan._classify.engine.series import time_series
from scan._classify.engine.settings import Settings
from scan._model.binding import Binding

BOTH = pytest.mark.parametrize("backend", ["native", "numpy"])

# Logistic growth until `switch`, then decay at a rate that rises with time, and a harvest at any time.
SWITCHED = scan.Model.from_dict(
    kind="seasonal",
    parameters={"switch": 0.5, "harvest": 0.5},
    state={"x": 0.2},
    rates={"x": "3*x*(1 - x) if t - switch < 0 else -2*t*x"},
    events=[{"at": "harvest", "set": {"x": "x*x"}}],
    outputs={
        "taken": {"value": "x - x*x", "at": "harvest", "before": True},
        "late": {"value": "t > switch", "average": True},
    },
)


def samples(model, columns, backend, step, ticks):
    binding = Binding(model, list(columns), {})
    points = binding.points(columns, len(next(iter(columns.values()))))
    _, values = time_series(Engine(binding.system, Settings(backend, step=step)), points, ticks, 1)
    return {name: series[0] for name, series in values.items()}


def exact_year(switch, harvest):
    def carried(x, start, end):
        grown = max(min(end, switch) - start, 0)
        x = x / (x + (1 - x) * np.exp(-3 * grown))
        return x * np.exp(min(max(start, switch) ** 2 - end**2, 0))

    before = carried(0.2, 0, harvest)
    return carried(before**2, harvest, 1), before - before**2


@BOTH
def test_fourth_order_across_a_switch_and_an_event_in_either_order(backend):
    columns = {"switch": np.array([0.317, 0.713, 0.5]), "harvest": np.array([0.713, 0.317, 0.5])}
    exact, taken = np.transpose([exact_year(*point) for point in zip(*columns.values(), strict=True)])
    coarse, fine = (samples(SWITCHED, columns, backend, step, 1) for step in (1 / 40, 1 / 320))
    order = np.log2(abs(coarse["x"] - exact) / abs(fine["x"] - exact)) / 3
    assert order == pytest.approx(4, abs=0.2)
    assert fine["taken"] == pytest.approx(taken, rel=1e-8)
    assert coarse["late"] == pytest.approx(1 - columns["switch"], rel=1e-12)


@BOTH
def test_the_past_is_interpolated_to_fourth_order(backend):
    # x is forced by the past of y = t^4 exp(-t), which leaves its constant history smoothly.
    rates = {"s": "1", "y": "s^3*(4 - s)*exp(-s)", "x": "y(t - tau)"}
    model = scan.Model.from_dict(
        kind="delay", parameters={"tau": 1}, state={"s": 0, "y": 0, "x": 0}, rates=rates
    )
    errors = []
    for step in (1 / 4, 1 / 32):
        tau = np.array([1 + 0.3 * step, 1 + 0.8 * step])  # at the same place between two steps
        end = 4 - tau
        exact = 24 - np.exp(-end) * (end**4 + 4 * end**3 + 12 * end**2 + 24 * end + 24)
        errors.append(abs(samples(model, {"tau": tau}, backend, step, round(4 / step))["x"] - exact))
    assert (np.log2(errors[0] / errors[1]) / 3 > 3.7).all()
