"""By default an ODE waits out chaos in float32, unless that cannot carry the point."""

from collections import Counter

import numpy as np
import pytest
from label_tools import extinct, model, regimes

import scan
from scan._integrate.kernels import ModelKernels

LORENZ = {"x": "10*(y - x)", "y": "x*(rho - z/unit) - y", "z": "unit*x*y - 8/3*z"}


def lorenz(state=None, rates=None, **tables):
    state = {"x": 1.0, "y": 1.1, "z": "unit"} | (state or {})
    return model(
        "flow", {"rho": 28, "unit": 1}, state, LORENZ | (rates or {}), defaults={"step": 0.01}, **tables
    )


@pytest.fixture
def ticks(monkeypatch):
    """The ticks that all points have run, by precision."""
    counts, run = Counter(), ModelKernels._run

    def counted(kernels, kernel, batch, arrays, numbers, length, search):
        counts[kernels.device.precision] += len(batch) * length
        run(kernels, kernel, batch, arrays, numbers, length, search)

    monkeypatch.setattr(ModelKernels, "_run", counted)
    return counts


def test_most_of_chaos_is_run_in_float32_and_gives_the_known_exponent(ticks):
    found = scan.run(lorenz(), {"x": "1:2:64"})
    assert ticks[32] > 5 * ticks[64]
    assert (found.attrs["precision"], found.attrs["wait_precision"]) == (64, 32)
    assert float(found["lyapunov"].mean()) == pytest.approx(0.9056, rel=0.01)  # Sprott (2003)


@pytest.mark.parametrize("options", [{"precision": 64}, {"step": 0.01}])
def test_a_precision_or_a_step_holds_throughout(options, ticks):
    found = scan.run(lorenz(), **options)
    assert regimes(found) == ["chaos"]
    assert not ticks[32] and "wait_precision" not in found.attrs


def test_a_point_beyond_its_range_goes_on_in_float64_and_the_others_are_as_alone():
    found = scan.run(lorenz(), {"unit": [1e-40, 1, 1e24, 1e40]})
    exact = scan.run(lorenz(), {"unit": [1e-40, 1, 1e24, 1e40]}, precision=64)
    assert regimes(found) == ["chaos"] * 4
    assert (found["lyapunov"] == exact["lyapunov"]).values.tolist() == [True, False, True, True]
    assert float(found["lyapunov"][1]) == float(scan.run(lorenz())["lyapunov"])


@pytest.mark.parametrize(("depth", "carried"), [(300, True), (600, False)])
def test_a_seasonal_model_goes_on_in_float64_only_from_a_very_deep_trough(depth, carried):
    """The logarithm of N follows a logistic map's chaos down to about `depth`."""
    events = [{"at": 1, "set": {"x": "3.9*x*(1 - x)"}}]
    state, rates = {"x": 0.3, "N": {"initial": 1, "log": True}}, {"x": "0", "N": "-5*N*(log(N) + depth*x)"}
    deep = model("seasonal", {"depth": depth}, state, rates, events=events, defaults={"step": 0.05})
    found, exact = scan.run(deep), scan.run(deep, precision=64)
    assert regimes(found) == ["chaos"]
    assert (float(found["lyapunov"]) != float(exact["lyapunov"])) == carried


def test_no_extinction_is_decided_in_float32(ticks):
    fading = lorenz({"N": 1.0}, {"N": "N*(x/10 - 0.3)"}, populations={"N": "N"})
    found = scan.run(fading)
    assert extinct(found) == {"N"}
    assert ticks[64] > ticks[32]


def test_a_seasonal_model_without_friction_stays_in_float64(ticks):
    rates = {"x": "y", "y": "-40*sin(x)*(1 + cos(2*pi*t)) - c*y"}
    pendulum = model("seasonal", {"c": 0.0}, {"x": 3.0, "y": 0.1}, rates, defaults={"step": 0.01})
    assert regimes(scan.run(pendulum)) == ["chaos"]
    assert not ticks[32]


def test_a_store_that_waited_in_float64_resumes_so(tmp_path):
    axes, out = {"rho": [26.0, 28.0]}, tmp_path / "scan.zarr"
    first = scan.run(lorenz(), axes, precision=64, out=out).load()
    (out / "regime" / "c.0").unlink()
    np.testing.assert_array_equal(scan.run(lorenz(), axes, out=out)["lyapunov"], first["lyapunov"])


def test_an_audit_checks_the_wait_in_float64():
    assert (
        scan.audit(scan.run(lorenz(), {"rho": [26.0, 28.0]}), samples=2).attrs["careful"]["precision"] == 64
    )
