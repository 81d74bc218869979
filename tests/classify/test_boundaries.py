import numpy as np
import pytest
from label_tools import regimes

import scan
from benchmarks import boundaries
from benchmarks.accuracy import KNOWN_EXPONENTS


@pytest.mark.parametrize(
    ("make", "size", "most"),
    [
        (boundaries.schouten, 512, 100),
        (boundaries.abel, 96, 18),
        (boundaries.ricker, 2048, 2),
        (boundaries.bazykin, 256, 50),
    ],
)
def test_boundaries_are_right_to_the_pixel(make, size, most):
    plane = make(size)
    results = scan.run(plane.model, plane.axes, backend="native")
    found = boundaries.errors(plane, results)
    assert found.wrong + found.unresolved <= most
    assert found.off_the_curves == 0
    assert regimes(results).count("unresolved") <= 0.005 * plane.expected.size


def test_a_short_run_fails_that_comparison():
    plane = boundaries.schouten(64)
    with pytest.warns(UserWarning, match="unresolved"):
        results = scan.run(plane.model, plane.axes, max_time=32)
    assert boundaries.errors(plane, results).off_the_curves > 0


@pytest.mark.parametrize(("name", "parameters", "known"), KNOWN_EXPONENTS)
def test_known_exponents(name, parameters, known):
    tolerance = 0.05 if name in ("lorenz", "rossler") else 0.03
    assert float(scan.run(name, params=parameters)["lyapunov"]) == pytest.approx(known, rel=tolerance)


@pytest.mark.parametrize("backend", ["native", "numpy"])
def test_rickers_doublings(backend):
    results = scan.run("ricker", {"r": [1.999, 2.001, 2.52, 2.53, 2.65, 2.66]}, backend=backend)
    assert results["period"].values.tolist() == [1, 2, 2, 4, 4, 8]
    assert float(results["lyapunov"][0]) == pytest.approx(np.log(0.999), rel=1e-4)
    assert results["mean_x"].values == pytest.approx(1, rel=1e-8)  # exact on any cycle of this map


def test_mackey_glass_has_its_hopf_point_and_its_chaos():
    results = scan.run("mackey-glass", {"tau": [4.70, 4.716, 17]})
    assert regimes(results) == ["equilibrium", "cycle", "chaos"]
    onset = 2 * np.pi / np.sqrt(0.4**2 - 0.1**2)
    assert results["cycle_time"].values[:2] == pytest.approx(onset, rel=0.005)
