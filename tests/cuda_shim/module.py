"""The module that takes CuPy's place in `sys.modules`."""

import sys
from contextlib import contextmanager, nullcontext
from functools import partial
from types import ModuleType, SimpleNamespace

from cuda_shim.arrays import DeviceArray
from cuda_shim.kernels import RawKernel
from cuda_shim.machine import CompileException, CUDADriverError, CUDARuntimeError, Machine, OutOfMemoryError


@contextmanager
def installed(devices=1, memory=2**28, architectures=None):
    """Make `import cupy` give a machine with so many GPUs. Yields the `Machine`."""
    machine = Machine(architectures or [80] * devices, memory)
    previous = sys.modules.get("cupy")
    sys.modules["cupy"] = _cupy(machine)
    try:
        yield machine
    finally:
        if previous is None:
            del sys.modules["cupy"]
        else:
            sys.modules["cupy"] = previous


def _cupy(machine):
    def raw_module(*, code, options):
        assert isinstance(code, str) and isinstance(options, tuple)
        return SimpleNamespace(get_function=lambda name: RawKernel(machine, code, name))

    pool = SimpleNamespace(
        free_bytes=lambda: 0,
        used_bytes=lambda: machine.used[machine.current],
        get_limit=lambda: machine.pool_limit,
        free_all_blocks=lambda: None,
    )
    cupy = ModuleType("cupy")
    vars(cupy).update(
        __version__="14.1+shim",
        ndarray=DeviceArray,
        empty=partial(DeviceArray.empty, machine),
        asarray=partial(DeviceArray.asarray, machine),
        get_default_memory_pool=lambda: pool,
        RawModule=raw_module,
        cuda=_cuda(machine),
    )
    return cupy


def _cuda(machine):
    @contextmanager
    def device(number):
        assert 0 <= number < len(machine.architectures)
        previous, machine.current = machine.current, number
        try:
            yield
        finally:
            machine.current = previous

    def properties(number):
        major, minor = divmod(machine.architectures[number], 10)
        found = {"name": b"Host shim", "major": major, "minor": minor, "totalGlobalMem": machine.memory}
        return found | {"singleToDoublePrecisionPerfRatio": 64 if minor else 2}

    def memory_info():
        total = machine.reported_memory or machine.memory
        return total - machine.used[machine.current], total

    return SimpleNamespace(
        Device=device,
        Stream=SimpleNamespace(ptds=nullcontext()),
        Event=lambda block, disable_timing: SimpleNamespace(record=lambda: None, synchronize=lambda: None),
        compiler=SimpleNamespace(CompileException=CompileException),
        driver=SimpleNamespace(CUDADriverError=CUDADriverError),
        memory=SimpleNamespace(OutOfMemoryError=OutOfMemoryError),
        nvrtc=SimpleNamespace(getVersion=lambda: (13, 0), getSupportedArchs=lambda: (75, 80, 90, 120)),
        runtime=SimpleNamespace(
            CUDARuntimeError=CUDARuntimeError,
            getDevice=lambda: machine.current,
            getDeviceCount=lambda: len(machine.architectures),
            getDeviceProperties=properties,
            memGetInfo=memory_info,
        ),
    )
