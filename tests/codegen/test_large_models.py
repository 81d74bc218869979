"""Models too large to compile as straight code."""

from pathlib import Path

import cuda_shim
import numpy as np
import pytest

import scan
from gpu_kernels.interface import BackendUnavailable
from gpu_kernels.nvrtc import compile_for
from scan._codegen.algebra.tangent import gradient
from scan._integrate.backends import kernel_source
from scan._model.graph import evaluate, leaf
from scan._model.load import load_model

pytestmark = pytest.mark.filterwarnings("ignore:.*unresolved")
MODELS = Path(__file__).parents[1] / "data" / "models"


def ring(cells):
    step = "lambda i: 0.8*x[i]*exp(r*(1 - x[i])) + 0.1*(x[(i - 1) % n] + x[(i + 1) % n])"
    return scan.Model.from_dict(
        kind="map",
        sizes={"n": cells},
        parameters={"r": 1},
        state={"x": {"size": "n", "initial": "lambda i: 0.5 + 0.3*sin(i)"}},
        next={"x": step},
        populations={"total": "sum(x)"},
    )


def test_a_ring_of_patches_has_the_multiplier_of_its_slowest_wave():
    # A wave k of the even state has the multiplier 0.8*(1 - r) + 0.2*cos(k).
    results = scan.run(ring(256), {"r": [0.3, 1.8]}, backend="native")
    assert results["mean_total"].values == pytest.approx(256)
    assert results["lyapunov"].values == pytest.approx(np.log([0.76, 0.84]), rel=0.05)


def test_a_large_model_builds_for_a_gpu():
    try:
        assert "measure" in compile_for(kernel_source(ring(256)._system, "cuda", 32), 80).kernels
    except BackendUnavailable as error:
        pytest.skip(str(error))


@pytest.mark.parametrize(
    ("name", "axes", "backend"),
    [
        ("abel-phenology", {"alpha": "1:60:9"}, "cuda"),
        (MODELS / "sir-term-time.toml", {"b1": "0:0.5:5"}, "native"),
    ],
)
def test_tapes_change_no_label_or_orbit(name, axes, backend, monkeypatch):
    straight = scan.run(name, axes, backend="native", max_time=2048)
    monkeypatch.setattr("scan._codegen.printers.statements._MOST_STRAIGHT_ROWS", 0)
    again = scan.Model.from_toml(load_model(name).text + "\n# taped\n")
    assert "RS_PLAY(tape" in kernel_source(again._system, "native", 64)
    with cuda_shim.installed():
        taped = scan.run(again, axes, backend=backend, max_time=2048)
    periodic = straight["period"].values > 0
    assert periodic.sum() > 2 and (taped["period"] == straight["period"]).all()
    assert taped["lyapunov"].values[periodic] == pytest.approx(
        straight["lyapunov"].values[periodic], rel=1e-5
    )


def test_the_gradient_in_many_states():
    x = [leaf("state", k) for k in range(40)]
    total = sum((k * a * a for k, a in enumerate(x)), x[0] * x[1]) / x[2]
    at = np.random.default_rng(0).uniform(1, 2, 40)
    expected = 2 * np.arange(40) * at / at[2]
    expected[:3] += at[1] / at[2], at[0] / at[2], -(np.arange(40) @ at**2 + at[0] * at[1]) / at[2] ** 2
    assert evaluate([*gradient(total, range(40)).values()], {"state": at}) == pytest.approx(expected)
