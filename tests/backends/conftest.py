import shlex

import cuda_shim
import pytest

from fallback_cpu.native import NativeBackend
from fallback_cpu.native.compiler import zig_command
from gpu_kernels.cuda import CudaBackend
from gpu_kernels.interface import BackendUnavailable

TARGETS = ["native", "avx2", "baseline", "zig", "shim", pytest.param("gpu", marks=pytest.mark.gpu)]


@pytest.fixture
def builds_as_asked(monkeypatch):
    """Small launches would otherwise make do with one vector, and leave the wide builds untested."""
    monkeypatch.setattr("fallback_cpu.native.module.BUILD_SECONDS", 0)


@pytest.fixture(scope="session", params=TARGETS)
def target(request):
    """A backend for each way of building the lane type."""
    name = request.param
    try:
        if name == "gpu":
            return CudaBackend()
        if name == "shim":
            with cuda_shim.installed():
                return CudaBackend()
        with pytest.MonkeyPatch.context() as patch:
            if name != "zig":
                patch.setenv("REGIMESCAN_SIMD", name)
            elif command := zig_command():
                patch.setenv("CXX", shlex.join(command))
            else:
                pytest.skip("ziglang is not installed")
            return NativeBackend()
    except BackendUnavailable as error:
        if name in ("gpu", "avx2"):
            pytest.skip(str(error))
        raise
