"""A symmetric start stays on chaos only if that is stable to asymmetry."""

import numpy as np
import pytest
from label_tools import extinct, model, regimes

import scan

CELLS = 6


def ring(start):
    rates = {
        f"x{k}": f"(1 - m)*f(x{k}) + m/2*(f(x{(k - 1) % CELLS}) + f(x{(k + 1) % CELLS}))"
        for k in range(CELLS)
    }
    return model("map", {"m": 0.06}, dict.fromkeys(rates, start), rates, let={"f": "lambda x: 3.8*x*(1 - x)"})


def exponent_from_an_uneven_start(m):
    def mixed(x):
        return (1 - m) * x + m / 2 * (np.roll(x, 1) + np.roll(x, -1))

    x, v, growth = 0.3 + 1e-7 * np.sin(np.arange(CELLS) + 1), np.linspace(1, 2, CELLS), []
    for _ in range(30_000):
        x, v = mixed(3.8 * x * (1 - x)), mixed(3.8 * (1 - 2 * x) * v)
        growth.append(np.log(np.linalg.norm(v)))
        v /= np.linalg.norm(v)
    return np.mean(growth[10_000:])


@pytest.mark.parametrize("backend", ["native", "numpy"])
def test_a_ring_of_equal_patches_leaves_its_synchronous_chaos(backend):
    found, expected = scan.run(ring(0.3), backend=backend), exponent_from_an_uneven_start(0.06)
    assert 0 < expected < 0.8 * 0.432  # that of one patch, and so of synchrony
    assert regimes(found) == ["chaos"]
    assert float(found["lyapunov"]) == pytest.approx(expected, rel=0.15)


def test_its_time_series_leaves_it_too():
    series = scan.trajectory(ring(0.3), time=1000)
    assert float(abs(series["x0"] - series["x1"]).max()) > 0.1


def test_synchrony_that_is_stable_stays():
    rates = {"x": "(1 - m)*f(x) + m*f(y)", "y": "(1 - m)*f(y) + m*f(x)"}
    pair = model(
        "map",
        {"m": 0.4},
        {"x": 0.3, "y": 0.3},
        rates,
        let={"f": "lambda x: 4*x*(1 - x)"},
        outputs={"gap": "abs(x - y)"},
    )
    found = scan.run(pair, {"m": [0.1, 0.4]})  # stable where |1 - 2m| < 1/2
    assert regimes(found) == ["chaos"] * 2
    assert found["max_gap"].values[0] > 0.1 and found["max_gap"].values[1] < 1e-12


def test_zeros_and_flags_stay_as_they_are():
    equations = {"x": "(r if on == also else 2)*x*(1 - x)", "a": "2*a", "b": "2*b"}
    state = {"x": 0.3, "a": 0, "b": 0, "on": 1, "also": 1}
    equations |= {"on": "1 if on == 1 else 0", "also": "1 if also == 1 else 0.5"}
    found = scan.run(model("map", {"r": 4.0}, state, equations, populations={"a": "a", "x": "x"}))
    assert extinct(found) == {"a"}
    assert float(found["lyapunov"]) == pytest.approx(np.log(2), rel=0.05)


def test_a_synchronous_cycle_that_repels_slowly_is_left():
    rates = {a: f"2*{a}(t - 1.45)/(1 + {a}(t - 1.45)^10) - {a} + D*({b} - {a})" for a, b in ("xy", "yx")}
    pair = model("delay", {"D": 0.03}, {"x": 0.5, "y": 0.5}, rates, outputs={"gap": "abs(x - y)"})
    found = scan.run(pair, {"D": [0.03, 0.5]})
    # Separate RK4 runs from uneven starts: at D = 0.03 the gap grows by 0.002 a unit of time, to 0.423.
    assert regimes(found) == ["cycle"] * 2
    assert found["max_gap"].values == pytest.approx([0.423, 0], abs=0.002)
    assert found["cycle_time"].values[0] == pytest.approx(8.6154, rel=1e-3)
