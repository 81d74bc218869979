"""Kernels that carry several tangents with one state, on linear systems whose exponents are known."""

from dataclasses import replace

import cuda_shim
import numpy as np
import pytest
from scipy.linalg import expm

import scan
from fallback_cpu.native import NativeBackend
from fallback_cpu.numpy_backend.backend import NumpyBackend
from gpu_kernels.cuda import CudaBackend
from scan._codegen.lowering import lower
from scan._integrate.inputs import prepare
from scan._integrate.kernels import ModelKernels, Stepping
from scan._integrate.tangents import tangents_together
from scan._model.binding import Binding
from scan._model.load import load_model

# Triangular, so its diagonal holds the exponents. In a seasonal model, an event then multiplies `x` by JUMP.
MATRIX, JUMP = np.array([[-0.1, 0.4, 0.3], [0, -0.5, 0.7], [0, 0, -1.2]]), 0.9
SPEEDS = np.array([0.5, 1, 2])


@pytest.fixture(params=["native", "numpy", "shim"])
def backend(request):
    """With room for two tangents, so that the third has a run of its own."""
    with cuda_shim.installed():
        backend = {"native": NativeBackend, "numpy": NumpyBackend, "shim": CudaBackend}[request.param]()
        backend.limits = replace(backend.limits, stacked_rows=9)
        with backend.acquire():
            yield backend


def started(backend, kind, tolerance):
    matrix = expm(MATRIX) if kind == "map" else MATRIX
    sums = [
        "s*(" + " + ".join(f"({a})*{name}" for a, name in zip(row, "xyz", strict=True)) + ")"
        for row in matrix
    ]
    tables = {"next" if kind == "map" else "rates": dict(zip("xyz", sums, strict=True))}
    if kind == "seasonal":
        tables["events"] = [{"at": 1, "set": {"x": f"{JUMP}*x"}}]
    model = scan.Model.from_dict(kind=kind, parameters={"s": 1.0}, state=dict.fromkeys("xyz", 0.1), **tables)
    binding = Binding(model, ["s"], {})
    program = lower(binding.system, controlled=bool(tolerance))
    assert tangents_together(program, 3, backend.limits) == 2
    step = 1 if kind == "map" else 0.25 if tolerance else 1 / 16
    kernels = ModelKernels(program, backend, 64, Stepping(step, tolerance))
    inputs = prepare(program, binding.points({"s": SPEEDS / (1 + (kind == "map"))}, len(SPEEDS)))
    return kernels, kernels.start(inputs.parameters, inputs.state)


@pytest.mark.parametrize(
    ("kind", "tolerance"),
    [("map", None), ("flow", None), ("flow", 1e-6), ("seasonal", None), ("seasonal", 1e-6)],
)
def test_the_spectrum(backend, kind, tolerance):
    kernels, batch = started(backend, kind, tolerance)
    tangents = np.random.default_rng(0).normal(size=(3, 3, 3))
    found, lost = kernels.exponents(batch, tangents, np.ones((3, 3)), np.full(3, 150.0), 1e-6)
    diagonal = np.diag(MATRIX)[:, None]
    expected = diagonal + np.log(SPEEDS / 2) if kind == "map" else diagonal * SPEEDS
    expected[0] += np.log(JUMP) * (kind == "seasonal")
    np.testing.assert_allclose(found, expected, atol=2e-3)
    assert not lost.any()


@pytest.mark.parametrize("tolerance", [None, 1e-7])
def test_newtons_jacobian(backend, tolerance):
    kernels, batch = started(backend, "seasonal", tolerance)
    periods, upload = np.array([1, 3, 2]), kernels.device.upload
    survey, jacobians = kernels.refine(batch, upload([periods]), upload(np.ones((3, 3))), 1e-6, 1e-13)
    assert survey.download().converged.all()
    for speed, period, found in zip(
        SPEEDS, periods, jacobians.download().first.transpose(2, 0, 1), strict=True
    ):
        year = np.diag([JUMP, 1, 1]) @ expm(speed * MATRIX)
        np.testing.assert_allclose(found, np.linalg.matrix_power(year, period), atol=1e-5)


@pytest.mark.parametrize(
    ("model", "wanted", "together"),
    [("lorenz", 3, 3), ("lorenz", 1, 1), ("mackey-glass", 3, 1), ("donohue-pde-predation", 3, 1)],
)
def test_histories_and_large_models_keep_a_run_for_each_tangent(model, wanted, together):
    assert tangents_together(lower(load_model(model)._system), wanted, NativeBackend.limits) == together
