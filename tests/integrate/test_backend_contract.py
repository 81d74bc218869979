"""What every backend owes the classifier: the same labels, and numbers to match."""

import contextlib
from dataclasses import replace
from functools import cache
from pathlib import Path
from unittest.mock import patch

import cuda_shim
import numpy as np
import pytest
import xarray as xr
from cuda_shim.machine import CUDADriverError

import scan
from fallback_cpu.native import NativeBackend
from gpu_kernels.cuda import CudaBackend
from gpu_kernels.interface import BackendUnavailable
from scan._classify.outcomes import Regime
from scan._errors import ScanError
from scan._integrate import sizes

pytestmark = pytest.mark.filterwarnings("ignore:.*unresolved")

MODELS = Path(__file__).parents[1] / "data" / "models"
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
    "events": (MODELS / "threshold-spray.toml", {"ET": "0.3:0.95:4", "p": "0.2:0.8:3"}, {"tolerance": 1e-7}),
    "seasonal delay": (
        MODELS / "seasonal-maturation.toml",
        {"b": "0.5:12:9"},
        {"max_time": 256, "step": 0.25},
    ),
    "delay with events": (
        MODELS / "delayed-harvest.toml",
        {"threshold": "0.5:2:7"},
        {"max_time": 200, "tolerance": 1e-4},
    ),
}


@contextlib.contextmanager
def backend_for(name):
    if name == "gpu":
        try:
            CudaBackend()
        except BackendUnavailable as error:
            pytest.skip(str(error))
    machine = cuda_shim.installed(devices=2) if "shim" in name else contextlib.nullcontext()
    with machine:
        yield name if name in ("native", "numpy") else "cuda"


def limited(backend=CudaBackend, **limits):
    return patch.object(backend, "limits", replace(backend.limits, **limits))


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


@pytest.mark.parametrize("name", ["numpy", "shim", pytest.param("gpu", marks=pytest.mark.gpu)])
@pytest.mark.parametrize("kind", PLANES)
@pytest.mark.filterwarnings("ignore:enemy gets no invasion rate")
def test_backends_agree_on_spectra_and_invasion_rates(kind, name):
    model, axes, settings = PLANES[kind]
    few = {axis: text.rpartition(":")[0] + ":3" for axis, text in axes.items()}
    options = {"exponents": 2, "invasion": model != "rossler", "workers": 1, **settings}
    expected = scan.run(model, few, backend="native", **options)
    with backend_for(name) as backend:
        found = scan.run(model, few, backend=backend, **options)
    regular = ((found.regime == expected.regime) & (expected.period > 0)).values
    assert regular.sum() >= 2 and np.isfinite(expected.spectrum.values[regular]).any()
    for key in (key for key in expected if key.startswith(("spectrum", "kaplan", "invasion"))):
        np.testing.assert_allclose(
            found[key].values[regular], expected[key].values[regular], 1e-4, 1e-6, err_msg=key
        )


@pytest.mark.parametrize(
    ("name", "precision"), [("numpy", 64), ("shim", 64), ("native", 32), ("shim", 32), ("numpy", 32)]
)
def test_every_backend_has_henons_spectrum(name, precision):
    with backend_for(name) as backend:
        found = scan.run("henon", exponents=2, backend=backend, precision=precision, effort="quick")
    assert found.spectrum.values == pytest.approx([0.4192, -1.6232], abs=0.03)
    assert float(found.spectrum.sum()) == pytest.approx(np.log(0.3), abs=1e-4)


def run_map_on_the_shim(**options):
    model, axes, settings = PLANES["map"]
    return scan.run(model, axes, backend="cuda", **settings, **options)


def test_batches_shrink_when_memory_runs_out_and_no_bit_changes():
    with cuda_shim.installed(memory=150_000) as machine:
        machine.reported_memory = 2**30
        cramped = run_map_on_the_shim()
    assert machine.refused_allocations
    assert cramped.equals(scanned("map", "shim"))


@pytest.mark.parametrize("kind", PLANES)
def test_only_starts_results_and_counts_cross_the_bus(kind):
    model, axes, settings = PLANES[kind]
    scanned(kind, "shim")  # the check against the CPU happens once

    def bytes_moved(copies):
        grid = scanned(kind, "shim").regime
        table = {
            name: np.tile(values.values.ravel(), copies)
            for name, values in zip(axes, xr.broadcast(*(grid[a] for a in axes)), strict=True)
        }
        with cuda_shim.installed() as machine:
            scan.run(model, points=table, backend="cuda", **settings)
        return machine.bytes_moved / grid.size

    # Counts cost the same for twice the points.
    assert 100 < bytes_moved(2) - bytes_moved(1) < 500


@pytest.mark.parametrize("kind", ["map", "controlled seasonal"])
def test_newtons_method_in_slices_changes_no_bit(kind):
    model, axes, settings = PLANES[kind]
    with limited(NativeBackend, newton_alone=2000):
        assert scan.run(model, axes, backend="native", workers=1, **settings).equals(scanned(kind, "native"))


@pytest.mark.parametrize("precision", [32, 64])
@pytest.mark.parametrize("kind", ["map", "flow"])
def test_the_memory_estimate_covers_what_is_used(kind, precision, monkeypatch):
    # Chaos takes most in a map, and cycles in a flow.
    model, axes, settings = {
        "map": ("henon", {"a": "1.3:1.4:300"}, {"effort": "quick"}),
        "flow": ("rossler", {"a": "0.1:0.11:10", "c": "2:2.1:10"}, {"step": 0.1}),
    }[kind]
    estimates = []
    monkeypatch.setattr(
        sizes, "point_bytes", lambda *a, real=sizes.point_bytes: estimates.append(real(*a)) or estimates[-1]
    )
    with cuda_shim.installed() as machine:
        results = scan.run(model, axes, backend="cuda", precision=precision, **settings)
    assert 0.3 < machine.most_used / (results.regime.size * estimates[-1]) <= 1


@pytest.mark.parametrize(("architecture", "advised"), [(86, True), (80, False)])
def test_single_precision_is_advised_on_a_card_with_weak_float64(architecture, advised, capsys):
    model = scan.Model.from_toml(f"{scanned('map', 'native').attrs['model']}\n# on {architecture}\n")
    with cuda_shim.installed(architectures=[architecture]):
        scan.run(model, backend="cuda")
    assert ("--precision 32" in capsys.readouterr().err) == advised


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
