"""What every backend owes the classifier: the same labels, and numbers to match."""

import contextlib
from functools import cache

import cuda_shim
import numpy as np
import pytest
from cuda_shim.machine import CUDADriverError

import scan
from gpu_kernels.cuda import CudaBackend
from gpu_kernels.interface import BackendUnavailable
from scan._classify.outcomes import Regime
from scan._errors import ScanError

pytestmark = pytest.mark.filterwarnings("ignore:.*unresolved")

# One plane of each kind, each crossing several regimes: model, axes, and settings that keep it short.
PLANES = {
    "map": ("schouten-discrete-death", {"delta": "0.1:1:24", "theta": "0.5:30:24"}, {"max_time": 2048}),
    "seasonal": (
        "abel-pachepsky-ode",
        {"mu": "1:2:8", "alpha": "0.6:8:13"},
        {"max_time": 128, "step": 1 / 32},
    ),
    "flow": ("rossler", {"a": "-0.2:0.2:10", "c": "2:4:10"}, {"max_time": 400, "step": 0.1}),
    "delay": ("mackey-glass", {"tau": "1:12:100"}, {"max_time": 1500, "step": 0.5}),
    "controlled seasonal": (
        "abel-pachepsky-ode",
        {"mu": "1:2:8", "alpha": "0.6:8:13"},
        {"max_time": 128, "tolerance": 1e-7},
    ),
    "controlled flow": ("rossler", {"a": "-0.2:0.2:10", "c": "2:4:10"}, {"max_time": 600, "tolerance": 1e-7}),
    "controlled delay": ("mackey-glass", {"tau": "1:12:100"}, {"max_time": 1500, "tolerance": 1e-5}),
}


@contextlib.contextmanager
def backend_for(name):
    if name == "gpu":
        try:
            CudaBackend()
        except BackendUnavailable as error:
            pytest.skip(str(error))
    with cuda_shim.installed(devices=2) if name == "shim" else contextlib.nullcontext():
        yield "cuda" if name in ("shim", "gpu") else name


@cache
def scanned(kind, name):
    model, axes, settings = PLANES[kind]
    with backend_for(name) as backend:
        results = scan.run(model, axes, backend=backend, workers=1, **settings)
    assert results.attrs["backend"] == backend
    return results


@pytest.mark.parametrize("name", ["numpy", "shim", pytest.param("gpu", marks=pytest.mark.gpu)])
@pytest.mark.parametrize("kind", PLANES)
def test_backends_agree(kind, name):
    expected, found = scanned(kind, "native"), scanned(kind, name)
    decided = expected.regime.values[expected.regime.values != Regime.UNRESOLVED]
    assert decided.size > 0.8 * expected.regime.size and len(set(decided)) >= 2, "this plane shows too little"

    same = (
        (found.regime == expected.regime)
        & (found.period == expected.period)
        & (found.extinct == expected.extinct)
    )
    assert same.mean() >= 0.99
    assert {key: v.dtype for key, v in found.items()} == {key: v.dtype for key, v in expected.items()}
    periodic = (same & (expected.period > 0)).values
    for key in ["lyapunov", "cycle_time", *(key for key in expected if key[:4] in ("mean", "min_", "max_"))]:
        np.testing.assert_allclose(
            found[key].values[periodic], expected[key].values[periodic], 1e-5, 1e-6, err_msg=key
        )


def run_map_on_the_shim(**options):
    model, axes, settings = PLANES["map"]
    return scan.run(model, axes, backend="cuda", **settings, **options)


def test_batches_shrink_when_memory_runs_out_and_no_bit_changes():
    with cuda_shim.installed(memory=150_000) as machine:
        machine.reported_memory = 2**30
        cramped = run_map_on_the_shim()
    assert machine.refused_allocations
    assert cramped.equals(scanned("map", "shim"))


def test_state_stays_on_the_device_between_rounds():
    scanned("map", "shim")  # the check against the CPU happens once
    with cuda_shim.installed() as machine:
        results = run_map_on_the_shim()
    assert len(machine.launches) > 10
    assert 0 < machine.bytes_to_host <= 2 * results.nbytes


def test_a_failing_device_ends_the_scan_with_our_error():
    with cuda_shim.installed() as machine:
        CudaBackend()
        machine.launch_error = CUDADriverError(702)
        with pytest.raises(ScanError, match="GPU 0 failed"):
            run_map_on_the_shim()


def test_a_gpu_that_computes_wrongly_is_caught_before_the_scan(monkeypatch):
    """The model is new to the process, so it has not been checked yet."""
    model = scan.Model.from_toml(scanned("map", "native").attrs["model"] + "\n# unchecked\n")
    load = CudaBackend.load
    with cuda_shim.installed(), pytest.raises(ScanError, match="disagree"):
        CudaBackend()
        monkeypatch.setattr(
            CudaBackend, "load", lambda self, code, *rest: load(self, code.replace("exp(", "expm1("), *rest)
        )
        scan.run(model, PLANES["map"][1], backend="cuda", max_time=4096)
