"""The real launcher on the host shim, and that the shim catches what it is there to catch."""

import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from unittest.mock import Mock

import cuda_shim
import numpy as np
import pytest
from cuda_shim.kernels import RawKernel
from cuda_shim.machine import CUDADriverError

from gpu_kernels.cuda import OPTIONS, CudaBackend, _announce_once
from gpu_kernels.interface import BackendUnavailable, BuildFailed, DeviceFailed
from gpu_kernels.source import assemble

SOURCE = """#include "lanes.cuh"
namespace rs {
RS_KERNEL void add(int count, Scalar* x, Scalar amount, int row) {
    RS_FOR_POINTS(points, count) points.store(x, row, points.load(x, row) + amount);
}
}
"""


@pytest.fixture
def machine():
    with cuda_shim.installed(devices=2, memory=10**6) as machine:
        yield machine


def add_on_a_device(backend, count=5):
    with backend.acquire():
        x = backend.arrays.asarray(np.zeros((2, count), np.float32))
        backend.load(SOURCE, 32, {}).launch("add", count, x, 2, 1)
        return x.get()


@pytest.mark.parametrize("count", [0, 1, 128, 129, 1000])
def test_the_grid_reaches_every_point_once(machine, count):
    assert (add_on_a_device(CudaBackend(), count) == [[0], [2]]).all()


def test_every_device_works_and_on_one_task_at_a_time(machine):
    pair, busy = threading.Barrier(2), set()

    def task(_):
        backend = CudaBackend()  # separate backends share the devices too
        with backend.acquire() as device:
            assert device not in busy
            busy.add(device)
            pair.wait(60)
            add_on_a_device(backend)
            busy.remove(device)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(task, range(8)))
    assert sorted(launch.device for launch in machine.launches if launch.kernel == "add") == [0] * 4 + [1] * 4


def test_arrays_from_the_host_or_another_device_are_refused(machine):
    backend = CudaBackend()
    module = backend.load(SOURCE, 32, {})
    with backend.arrays.cuda.Device(1):
        elsewhere = backend.arrays.empty((1, 3), np.float32)
    with backend.acquire():
        with pytest.raises(TypeError, match="on GPU 1"):
            module.launch("add", 3, elsewhere, 1, 0)
        with pytest.raises(TypeError, match=r"numpy\.ndarray"):
            module.launch("add", 3, np.zeros((1, 3), np.float32), 1, 0)


def test_the_budget_follows_free_memory_and_the_pools_limit(machine):
    backend = CudaBackend()
    with backend.acquire():
        empty = backend.memory_budget()
        taken = backend.arrays.empty((1, 75_000), float)
        assert 0 < backend.memory_budget() <= 400_000 < empty <= 10**6
        machine.pool_limit = 700_000
        assert 0 < backend.memory_budget() <= 100_000
        with pytest.raises(MemoryError):
            backend.arrays.empty(taken.shape, float)


@pytest.mark.parametrize(
    ("status", "error", "text"),
    [(2, MemoryError, "out of memory"), (702, DeviceFailed, "display"), (700, DeviceFailed, "GPU 0")],
)
def test_driver_errors_are_explained_and_the_device_is_given_back(machine, status, error, text):
    backend = CudaBackend()
    machine.launch_error = CUDADriverError(status)
    for _ in range(backend.devices + 1):
        with pytest.raises(error, match=text):
            add_on_a_device(backend)


def test_a_refused_source_gives_the_diagnostics(machine):
    backend = CudaBackend()
    with backend.acquire(), pytest.raises(BuildFailed, match="NAN"):
        x = backend.arrays.empty((1, 1), float)
        backend.load(SOURCE.replace("+ amount", "+ NAN"), 64, {}).launch("add", 1, x, 0, 0)


def test_a_gpu_too_old_for_nvrtc_is_left_out():
    with cuda_shim.installed(architectures=[61, 90]) as machine:
        backend = CudaBackend()
        add_on_a_device(backend)
    assert backend.devices == 1 and "sm_90" in backend.describe()
    assert {launch.device for launch in machine.launches} == {1}


@pytest.mark.parametrize(
    ("setup", "cause"), [({"devices": 0}, "no GPU"), ({"architectures": [61]}, "cuda12")]
)
def test_a_machine_without_a_usable_gpu_says_why(setup, cause):
    with cuda_shim.installed(**setup), pytest.raises(BackendUnavailable, match=cause):
        CudaBackend()


def test_a_gpu_that_cannot_run_a_trial_kernel_is_unavailable(machine):
    machine.launch_error = CUDADriverError(209)
    with pytest.raises(BackendUnavailable, match="209"):
        CudaBackend()


def test_a_cupy_that_is_too_old_is_refused(machine, monkeypatch):
    monkeypatch.setattr(sys.modules["cupy"], "__version__", "14.0.1")
    with pytest.raises(BackendUnavailable, match=r"14\.1 or later"):
        CudaBackend()


def test_a_slow_build_is_announced(machine, monkeypatch, capsys):
    backend = CudaBackend()
    _announce_once.cache_clear()
    monkeypatch.setattr("gpu_kernels.cuda._PROMPT_SECONDS", 0)
    monkeypatch.setattr("cuda_shim.module.RawKernel", lambda *a: time.sleep(0.2) or RawKernel(*a))
    add_on_a_device(backend)
    assert "Compiling for the GPU" in capsys.readouterr().err


def test_without_cupy_the_message_names_the_extras(monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    with pytest.raises(BackendUnavailable, match=r"not installed.*cuda12"):
        CudaBackend()


def test_without_a_driver_cupy_is_not_even_imported(monkeypatch):
    monkeypatch.delitem(sys.modules, "cupy", raising=False)
    monkeypatch.setattr("ctypes.CDLL", Mock(side_effect=OSError))
    with pytest.raises(BackendUnavailable, match="no NVIDIA driver"):
        CudaBackend()
    assert "cupy" not in sys.modules


def test_the_shim_holds_arguments_to_the_compiled_signature(machine):
    cupy = sys.modules["cupy"]
    kernel = cupy.RawModule(code=assemble(SOURCE, "cuda", 32), options=OPTIONS).get_function("add")
    x, count, amount, row = cupy.empty((2, 4), np.float32), np.int32(4), np.float32(1), np.int32(0)
    kernel((1,), (32,), (count, x, amount, row))
    for wrong in [
        (count, x, amount),
        (4, x, amount, row),
        (count, x, 1.0, row),
        (count, cupy.empty((2, 4), float), amount, row),
        (count, x[:, ::2], amount, row),
        (count, x.get(), amount, row),
    ]:
        with pytest.raises(TypeError):
            kernel((1,), (32,), wrong)
    with pytest.raises(AssertionError, match="wrote outside"):
        kernel((1,), (32,), (count, x, amount, np.int32(2)))


def test_the_shim_keeps_host_and_device_arrays_apart(machine):
    device, host = sys.modules["cupy"].asarray(np.ones((1, 3))), np.ones((1, 3))
    assert device[:, 1:].get().sum() == 2
    for mistake in [
        lambda: device + device,
        lambda: host + device,
        lambda: np.exp(device),
        lambda: device > 0,
    ]:
        with pytest.raises(TypeError):
            mistake()
