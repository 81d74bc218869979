"""Switches in time that repeat within the year, or are curved, against exact integrals."""

import numpy as np
import pytest
from test_error_control import EVERY_BACKEND, after

import scan
from scan._codegen.lowering import lower

STEPPINGS = pytest.mark.parametrize(
    "options", [{"step": 0.3}, {"tolerance": 1e-6, "longest_step": 0.1}], ids=["step", "tolerance"]
)


def integrals(rates, year=1, **parameters):
    """A model whose states are the integrals of the rates."""
    state = dict.fromkeys(rates, 0)
    return scan.Model.from_dict(kind="seasonal", year=year, parameters=parameters, state=state, rates=rates)


def time_on(until, period, width):
    """How long t % period < width holds, from 0 on."""
    return until // period * np.minimum(width, period) + np.minimum(until % period, width)


@EVERY_BACKEND
@STEPPINGS
def test_the_period_the_phase_and_the_year_may_differ_at_every_point(backend, options):
    rates = {"on": "(t + shift) % P < w", "saw": "mod(t, P)", "falling": "mod(-t, P) > P - w"}
    model = integrals(rates, "T", T=1, P=1, w=0.1, shift=0)
    random = np.random.default_rng(0)
    T, P, w, shift = random.uniform([0.5, 0.03, 0.001, 0], [4, 1.5, 0.03, 9], (37, 4)).T
    found, _ = after(model, {"T": T, "P": P, "w": w, "shift": shift}, 2, backend, **options)
    assert found["on"] == pytest.approx(2 * (time_on(T + shift, P, w) - time_on(shift, P, w)), abs=1e-10)
    assert found["saw"] == pytest.approx(T // P * P**2 + (T % P) ** 2, abs=1e-10)
    assert found["falling"] == pytest.approx(2 * time_on(T, P, w), abs=1e-10)
    alone, _ = after(model, {"T": T[:1], "P": P[:1], "w": w[:1], "shift": shift[:1]}, 2, backend, **options)
    assert all(alone[name][0] == found[name][0] for name in rates)


SPELLINGS = {
    "t % 1 < 0.35": 0.35,
    "mod(t, 0.25) < 0.01": 0.04,
    "t - floor(t) < 0.35": 0.35,
    "floor(12*t)": 5.5,
    "ceil(12*t)": 6.5,
    "round(5*t)^2": 8.5,
    "t // 0.3": 1.2,
    "floor(12*t) == 4": 1 / 12,
    "floor(52*t) % 2": 0.5,
    "(365*t) % 7 < 5": 261 / 365,
    "(t % 0.5) % 0.2 < 0.05": 0.3,
    "abs(t % 0.25 - 0.1) < 0.02": 0.16,
    "max(t % 0.25 - 0.2, 0)": 0.005,
    "heaviside(0.01 - t % 0.1)": 0.1,
    "floor(10*abs(t - 0.5))": 2,
    "cos(2*pi*floor(12*t)/12) > 0.1": 5 / 12,
    "t % (0.1 if t < 0.5 else 0.25) < 0.01": 0.07,
    "sin(2*pi*t) > 0.5": 1 / 3,
    "0 > 1 - 2*cos(6*pi*(0.1 - t))": 1 / 3,
    "sign(-sin(4*pi*t)/4 + 0.125)": 1 / 3,
    "sin(2*pi*t) < 1": 1,
    "1 + (1 + off*cos(2*pi*t) > 2)": 1,
    "cos(2*pi*(t % 0.25)) > 0.5": 2 / 3,
    "(t % off < 0.1) if off > 0 else 2": 2,
}


@pytest.mark.parametrize("backend", ["native", "numpy"])
@pytest.mark.parametrize(("precision", "error"), [(64, 1e-10), (32, 1e-4)])
def test_every_spelling_has_break_points(backend, precision, error):
    model = integrals({f"x{k}": rate for k, rate in enumerate(SPELLINGS)}, off=0)
    assert lower(model._system).switching is None
    found, _ = after(model, {"off": np.zeros(1)}, 1, backend, step=0.3, precision=precision)
    by_rate = {rate: found[f"x{k}"][0] for k, rate in enumerate(SPELLINGS)}
    assert by_rate == pytest.approx(SPELLINGS, rel=error)


def test_a_year_of_days():
    model = integrals({"weekdays": "t % 7 < 5", "day": "floor(t)", "month": "t // 30"}, 365, p=0)
    found, _ = after(model, {"p": np.zeros(1)}, 1, step=10)
    assert [found[name][0] for name in model.states] == pytest.approx([261, 364 * 365 / 2, 30 * 66 + 60])


@pytest.mark.parametrize("backend", ["native", "numpy"])
@STEPPINGS
def test_curved_conditions_and_those_with_a_state_are_located(backend, options):
    rates = {"x": "sin(2*pi*t)^3 > p^3", "date": "0", "y": "t % 0.25 < date", "z": "t^2 < p"}
    p = np.array([0.1, 0.62, 0.9])
    found, _ = after(integrals(rates, p=0), {"p": p, "date": p / 5}, 1, backend, **options)
    assert found["x"] == pytest.approx(0.5 - np.arcsin(p) / np.pi, abs=1e-8)
    assert found["y"] == pytest.approx(0.8 * p, abs=1e-8)
    assert found["z"] == pytest.approx(p**0.5, abs=1e-8)


@pytest.mark.parametrize("options", [{"step": 0.02}, {}], ids=["step", "tolerance"])
def test_a_scan_of_a_repeated_harvest(options):
    model = scan.Model.from_dict(
        kind="seasonal",
        parameters={"w": 0.1},
        state={"x": 1},
        rates={"x": "(t % 0.25 < w) - 2*x"},
        outputs={"mean": {"value": "x", "average": True}, "peak": {"value": "x", "highest": True}},
    )
    w = np.array([0.005, 0.035, 0.11, 0.249])
    ds = scan.run(model, {"w": w}, **options)
    assert ds["mean_mean"].values == pytest.approx(2 * w, rel=1e-5)
    assert ds["max_peak"].values == pytest.approx(np.expm1(-2 * w) / np.expm1(-0.5) / 2, rel=1e-5)
    assert ds["lyapunov"].values == pytest.approx(-2, rel=1e-4)


def test_a_point_with_millions_of_breaks_in_a_year_is_invalid():
    model = scan.Model.from_dict(
        kind="seasonal", parameters={"P": 0.5}, state={"x": 1}, rates={"x": "(t % P < P/2) - x"}
    )
    ds = scan.run(model, {"P": [1e-9, 0.5]}, step=0.1)
    names = ds["regime"].flag_meanings.split()
    assert [names[code] for code in ds["regime"].values] == ["invalid", "equilibrium"]
