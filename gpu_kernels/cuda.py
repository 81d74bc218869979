"""Launches the kernels on NVIDIA GPUs through CuPy, which is imported only when a backend is made."""

import ctypes
import importlib
import os
import re
import sys
import tempfile
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np

from gpu_kernels.interface import (
    Argument,
    ArrayModule,
    BackendUnavailable,
    BuildFailed,
    DeviceFailed,
    Limits,
    NoGpu,
    Vectors,
)
from gpu_kernels.signatures import Signatures
from gpu_kernels.source import PACKING, assemble

# As on a CPU, only the multiply-adds that the source spells out are fused. CuPy adds -ftz=true.
OPTIONS = ("-std=c++17", "--fmad=false")

# 128 threads of the most registers that one may have (255) fit on every multiprocessor.
_BLOCK = 128
# The rest is left to fragmentation and to other programs.
_MEMORY_SHARE = 0.5
_OLDEST_CUPY = (14, 1)
_WEAK = 16  # float32 operations in the time of one in float64
_PROMPT_SECONDS = 0.5
_OUT_OF_MEMORY, _NO_DEVICE, _TIMED_OUT = 2, 100, 702  # the same in the driver and in the runtime

_PROBE = """#include "lanes.cuh"
namespace rs {
RS_KERNEL void probe(int count, Scalar* x) {
    RS_FOR_POINTS(points, count) points.store(x, 0, points.load(x, 0) + 1);
}
}
"""


class CudaModule:
    """The kernels of one source in one precision. CuPy builds them for each device, and caches them."""

    def __init__(self, cupy: Any, source: str, precision: int) -> None:
        code = assemble(source, "cuda", precision)
        self._cupy = cupy
        self._signatures = Signatures(code, precision)
        self._module = cupy.RawModule(code=code, options=OPTIONS)
        self._kernels: dict[tuple[int, str], Any] = {}
        self._building = threading.Lock()

    def launch(self, kernel: str, count: int, *arguments: Argument) -> float:
        cupy, signature = self._cupy, self._signatures[kernel]
        values = signature.checked(count, arguments, cupy.ndarray)
        if count == 0:
            return 0.0
        device = cupy.cuda.runtime.getDevice()
        for position, value in enumerate(values):
            # CuPy would pass Python's numbers as 64 bits, whatever the kernel expects.
            if isinstance(value, int):
                values[position] = np.int32(value)
            elif isinstance(value, float):
                with np.errstate(over="ignore"):
                    values[position] = signature.dtype.type(value)
            elif value.size and value.device.id != device:
                name = signature.parameters[position].name
                raise TypeError(f"{kernel}: {name} is on GPU {value.device.id}, not on GPU {device}")
        with _translated_errors(cupy, device):
            function = self._kernel(device, kernel)
            began = time.perf_counter()
            function((-(-count // _BLOCK),), (_BLOCK,), tuple(values))
            # A blocking event sleeps where a stream would spin, so the core can write the last tile.
            finished = cupy.cuda.Event(block=True, disable_timing=True)
            finished.record()
            finished.synchronize()
        return time.perf_counter() - began

    def build_ahead(self, kernels: Sequence[str], count: int) -> None:
        """A build needs the device, which only the caller's thread holds."""

    def _kernel(self, device: int, name: str) -> Any:
        with self._building:
            if (device, name) not in self._kernels:
                with _announced_if_slow():
                    self._kernels[device, name] = self._module.get_function(name)
            return self._kernels[device, name]


class _Devices:
    """The usable GPUs of this process. Each is lent to one thread at a time, until that thread shares it."""

    def __init__(self, cupy: Any) -> None:
        self._cupy = cupy
        self.properties = _supported_devices(cupy)
        self._busy: set[int] = set()
        self._changed = threading.Condition()
        self._held = threading.local()

    def keep_to_first(self, count: int) -> None:
        with self._changed:
            self.properties = dict(list(self.properties.items())[:count])

    @contextmanager
    def lend(self) -> Iterator[int]:
        held, cuda = self._held, self._cupy.cuda
        if getattr(held, "device", None) is not None:
            yield held.device
            return
        with self._changed:
            device = min(self._changed.wait_for(lambda: self.properties.keys() - self._busy))
            self._busy.add(device)
        held.device, held.exclusively = device, True
        try:
            # With a stream for each thread, the kernels of two tasks can run side by side.
            with _translated_errors(self._cupy, device), cuda.Device(device), cuda.Stream.ptds:
                yield device
        finally:
            self.share()
            held.device = None

    def share(self) -> None:
        if self._held.exclusively:
            self._held.exclusively = False
            with self._changed:
                self._busy.remove(self._held.device)
                self._changed.notify()


class CudaBackend:
    """Uses every GPU that CUDA_VISIBLE_DEVICES leaves and that the installed NVRTC can build for."""

    name = "cuda"
    compiles = True
    limits = Limits(
        speed_alone=5e7,
        speed_together=5e10,
        newton_alone=1e8,
        newton_together=5e10,
        task_work=2.56e13,
        task_points=(2**16, 2**22),
        batch_points=2**30,
        delay_batch_points=2**30,
        tail_points=4096,
        stacked_rows=12,  # more would spill under error control
        launch_seconds=1.0,
        block_work=1e11,
    )

    def __init__(self) -> None:
        self._cupy = _import_cupy()
        self.arrays: ArrayModule = self._cupy
        self._devices = _working_devices(self._cupy)

    @property
    def devices(self) -> int:
        return len(self._devices.properties)

    def keep_to_first(self, count: int) -> None:
        """Leaves all further GPUs to other processes, from now on and for this whole process."""
        self._devices.keep_to_first(count)

    def describe(self) -> str:
        names = [
            f"{_name(found)} (sm_{_architecture(found)}, {found['totalGlobalMem'] / 2**30:.0f} GiB)"
            for found in self._devices.properties.values()
        ]
        counted = [f"{names.count(name)} x {name}" for name in dict.fromkeys(names)]
        major, minor = self._cupy.cuda.nvrtc.getVersion()
        return f"{', '.join(counted)}, CuPy {self._cupy.__version__}, NVRTC {major}.{minor}"

    @property
    def weak_in_float64(self) -> bool:
        ratios = [
            found.get("singleToDoublePrecisionPerfRatio", 1) for found in self._devices.properties.values()
        ]
        return bool(max(ratios) >= _WEAK)

    def load(self, source: str, precision: int, vectors: Vectors) -> CudaModule:
        return CudaModule(self._cupy, source, precision)

    def load_packing(self, precision: int) -> CudaModule:
        return self.load(PACKING, precision, {})

    @contextmanager
    def acquire(self) -> Iterator[int]:
        """A thread that already has a device keeps it."""
        with self._devices.lend() as device:
            yield device

    def share_device(self) -> None:
        self._devices.share()

    def memory_budget(self) -> int:
        cupy = self._cupy
        pool = cupy.get_default_memory_pool()
        free, _ = cupy.cuda.runtime.memGetInfo()
        available = free + pool.free_bytes()
        if limit := pool.get_limit():
            available = min(available, limit - pool.used_bytes())
        return max(0, int(available * _MEMORY_SHARE))


def _require_driver() -> None:
    try:
        ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        raise NoGpu("no NVIDIA driver was found; a GPU also needs the extra cuda12 or cuda13") from None


def _import_cupy() -> Any:
    if "cupy" not in sys.modules:  # that takes seconds, which a machine without a GPU should not pay
        _require_driver()
    if sys.platform == "win32" and not tempfile.gettempdir().isascii():
        # NVRTC cannot open such a path, and in this mode CuPy gives it none. Our sources include no files.
        os.environ.setdefault("CUPY_CACHE_IN_MEMORY", "1")
    try:
        cupy = importlib.import_module("cupy")
    except Exception as error:  # a broken CUDA installation raises more than ImportError
        absent = isinstance(error, ModuleNotFoundError) and error.name == "cupy"
        cause = "is not installed" if absent else f"cannot be imported ({_summary(error)})"
        raise BackendUnavailable(f"CuPy {cause}; install the extra cuda12 or cuda13") from None
    if tuple(map(int, re.findall(r"\d+", cupy.__version__)[:2])) < _OLDEST_CUPY:
        cause = f"CuPy {cupy.__version__} can give wrong results when memory runs out"
        raise BackendUnavailable(f"{cause}; upgrade it to {'.'.join(map(str, _OLDEST_CUPY))} or later")
    return cupy


@contextmanager
def _announced_if_slow() -> Iterator[None]:
    timer = threading.Timer(_PROMPT_SECONDS, _announce_once)
    timer.start()
    try:
        yield
    finally:
        timer.cancel()


@cache
def _announce_once() -> None:
    print("Compiling for the GPU. A model's first scan does so several times.", file=sys.stderr, flush=True)


_discovering = threading.Lock()


def _working_devices(cupy: Any) -> _Devices:
    with _discovering:
        return _probed_devices(cupy)


@cache
def _probed_devices(cupy: Any) -> _Devices:
    """Tries a kernel, so that a missing library shows now."""
    try:
        devices = _Devices(cupy)
        with devices.lend():
            ones = cupy.asarray(np.ones((1, 3), np.float32))
            CudaModule(cupy, _PROBE, 32).launch("probe", 3, ones)
            total = float(ones.get().sum())
    except BackendUnavailable:
        raise
    except Exception as error:
        cure = "check the driver, and that CuPy came with its ctk extra"
        raise BackendUnavailable(f"CUDA does not work here ({_summary(error)}); {cure}") from None
    if total != 6:
        raise BackendUnavailable(f"a trial kernel on the GPU gave {total} in place of 6")
    return devices


def _supported_devices(cupy: Any) -> dict[int, dict[str, Any]]:
    """Opens no context, which would take memory on GPUs that other processes are using."""
    try:
        count = cupy.cuda.runtime.getDeviceCount()
    except cupy.cuda.runtime.CUDARuntimeError as error:
        _require_driver()
        if error.status != _NO_DEVICE:
            raise BackendUnavailable(f"the driver does not suit this CuPy ({_summary(error)})") from None
        count = 0
    if count == 0:
        raise NoGpu("no GPU is visible")
    visible = {device: cupy.cuda.runtime.getDeviceProperties(device) for device in range(count)}
    oldest = min(cupy.cuda.nvrtc.getSupportedArchs())
    supported = {device: found for device, found in visible.items() if _architecture(found) >= oldest}
    if not supported:
        cause = f"{_name(visible[0])} is older than sm_{oldest}, the oldest that this NVRTC builds for"
        raise BackendUnavailable(f"{cause}; the extra cuda12 supports older GPUs than cuda13")
    return supported


@contextmanager
def _translated_errors(cupy: Any, device: int) -> Iterator[None]:
    try:
        yield
    except cupy.cuda.compiler.CompileException as error:
        raise BuildFailed(f"NVRTC failed: {error}") from None
    except (cupy.cuda.runtime.CUDARuntimeError, cupy.cuda.driver.CUDADriverError) as error:
        if error.status == _OUT_OF_MEMORY:
            # Launches take their local memory from the driver, which cannot reach what CuPy holds idle.
            with cupy.cuda.Device(device):
                cupy.get_default_memory_pool().free_all_blocks()
            raise MemoryError(f"GPU {device} is out of memory") from None
        hint = "; leave a GPU that drives a display out of CUDA_VISIBLE_DEVICES"
        raise DeviceFailed(
            f"GPU {device} failed: {error}{hint if error.status == _TIMED_OUT else ''}"
        ) from None


def _name(properties: dict[str, Any]) -> str:
    name: str = properties["name"].decode(errors="replace")
    return name


def _architecture(properties: dict[str, Any]) -> int:
    return int(properties["major"] * 10 + properties["minor"])


def _summary(error: Exception) -> str:
    lines = (line.strip() for line in str(error).splitlines())
    return next((line for line in lines if line.strip("=")), type(error).__name__)
