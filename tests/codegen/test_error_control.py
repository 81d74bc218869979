"""Error-controlled steps against exact solutions."""

import contextlib

import cuda_shim
import numpy as np
import pytest
from scipy.special import erf
from test_integration_order import SWITCHED, exact_year

import scan
from gpu_kernels.methods import CASH_KARP, RK4
from scan._classify.engine.engine import Engine
from scan._classify.engine.series import time_series
from scan._classify.engine.settings import Settings, resolve_settings, tick_time
from scan._model.binding import Binding

EVERY_BACKEND = pytest.mark.parametrize("backend", ["native", "numpy", "cuda"])


def after(model, columns, time, backend="native", **options):
    """Every quantity after `time`, and that time as it was rounded to ticks."""
    binding = Binding(model, list(columns), {})
    points = binding.points(columns, len(next(iter(columns.values()))))
    with cuda_shim.installed() if backend == "cuda" else contextlib.nullcontext():
        settings = resolve_settings(binding.system, Settings(backend, **options), points)
        ticks = round(time / tick_time(binding.system, settings))
        [end], values = time_series(Engine(binding.system, settings), points, ticks, 1)
    return {name: series[0] for name, series in values.items()}, end


def order_defects(method, weights):
    """How far the conditions of each order, 1 to 5, are from holding. Of the fifth, the extreme ones."""
    size = len(weights)
    a = np.array([[*row, *[0] * (size - len(row))] for row in ((), *method.stages)])
    b, c = np.array(weights), np.array(method.times)
    orders = [
        [(c**0, 1)],
        [(c, 2)],
        [(c**2, 3), (a @ c, 6)],
        [(c**3, 4), (c * (a @ c), 8), (a @ c**2, 12), (a @ a @ c, 24)],
        [(c**4, 5), ((a @ c) ** 2, 20), (a @ c**3, 20), (a @ a @ a @ c, 120)],
    ]
    return [max(abs(b @ tree - 1 / density) for tree, density in trees) for trees in orders]


def test_the_tableaux_have_their_orders():
    fourth = np.subtract(CASH_KARP.weights, CASH_KARP.errors)
    for method, weights, order in (
        (RK4, RK4.weights, 4),
        (CASH_KARP, CASH_KARP.weights, 5),
        (CASH_KARP, fourth, 4),
    ):
        assert [defect < 1e-13 for defect in order_defects(method, weights)] == [k < order for k in range(5)]


@EVERY_BACKEND
def test_the_error_follows_the_tolerance_across_a_switch_and_an_event(backend):
    columns = {"switch": np.array([0.317, 0.713, 0.5]), "harvest": np.array([0.713, 0.317, 0.5])}
    exact, taken = np.transpose([exact_year(*point) for point in zip(*columns.values(), strict=True)])
    errors = []
    for tolerance in (1e-6, 1e-8, 1e-10, 1e-12):
        found, _ = after(SWITCHED, columns, 1, backend, tolerance=tolerance)
        errors.append(max(abs(found["x"] / exact - 1).max(), abs(found["taken"] / taken - 1).max()))
        assert errors[-1] < 10 * tolerance
        assert found["late"] == pytest.approx(1 - columns["switch"], rel=1e-12)
    assert errors[0] > 1e3 * errors[-1]  # or some short step, and not the tolerance, decided


@EVERY_BACKEND
def test_a_rare_population_is_as_accurate_as_a_common_one(backend):
    rates = {"common": "common*(1 - common)", "rare": "-k*rare", "seeds": "rare - 3*k*seeds"}
    state = {"common": 0.1, "rare": 1e-30, "seeds": 0}
    model = scan.Model.from_dict(kind="flow", parameters={"k": 1}, state=state, rates=rates)
    k = np.array([0.5, 20])
    found, time = after(model, {"k": k}, 4, backend, tolerance=1e-9)
    rare = 1e-30 * np.exp(-k * time)
    assert found["common"] == pytest.approx(1 / (1 + 9 * np.exp(-time)), rel=1e-8)
    assert found["rare"] == pytest.approx(rare, rel=1e-6, abs=0)
    assert found["seeds"] == pytest.approx(rare * -np.expm1(-2 * k * time) / (2 * k), rel=1e-6, abs=0)


@pytest.mark.parametrize(
    ("rate", "gain"),
    [
        ("1 if sin(2*pi*t) > p else 0", lambda p: 0.5 - np.arcsin(p) / np.pi),
        ("1 if (t + p) % 0.25 < 0.004 else 0", lambda p: 0.016 + 0 * p),
        ("exp(-((t - p)/0.002)^2)", lambda p: 0.002 * np.pi**0.5 * erf(p / 0.002)),
        ("exp(-((t % 0.25 - p/5)/0.002)^2)", lambda p: 0.008 * np.pi**0.5 + 0 * p),
    ],
    ids=["curved", "repeated", "narrow", "narrow and repeated"],
)
def test_no_step_passes_over_a_pulse_that_has_no_break_point(rate, gain):
    model = scan.Model.from_dict(
        kind="seasonal", parameters={"p": 0.5}, state={"x": 1}, rates={"x": f"x*({rate})"}
    )
    p = np.array([0.31, 0.62, 0.99])
    found, _ = after(model, {"p": p}, 1, tolerance=1e-9)
    assert np.log(found["x"]) == pytest.approx(gain(p), rel=1e-3)


@pytest.mark.parametrize("backend", ["native", "numpy"])
def test_a_chain_that_starts_empty_does_not_stall(backend):
    # The last cell leaves zero like t^7, with the same relative error at any step.
    chain = scan.Model.from_dict(
        kind="seasonal",
        parameters={"k": 1},
        state={"n": {"size": 8, "initial": "lambda i: 1 if i == 0 else 0"}},
        rates={"n": "lambda i: k*((n[i - 1] if i else 0) - n[i])"},
        outputs={"last": "n[7]"},
    )
    k = np.array([0.5, 9])
    assert after(chain, {"k": k}, 1, backend)[0]["last"] == pytest.approx(k**7 * np.exp(-k) / 5040, rel=1e-4)


def test_an_angle_stays_accurate_as_it_winds():
    model = scan.Model.from_dict(kind="flow", parameters={"a": 2}, state={"x": 0}, rates={"x": "a + cos(x)"})
    turns = 1e6 * 2 * np.pi
    found, time = after(model, {"x": np.array([0, turns])}, 30, tolerance=1e-8)
    exact = 2 * np.arctan(3**0.5 * np.tan(3**0.5 * time / 2))
    assert np.cos(found["x"]) == pytest.approx(np.cos(exact), abs=1e-5)
