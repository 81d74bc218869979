"""Fixtures that the tests of several packages share."""

import shlex
import shutil

import cuda_shim
import pytest
from scan_helpers import SMALL_KEYWORDS

import scan
from fallback_cpu.native import NativeBackend
from fallback_cpu.native.compiler import zig_command
from gpu_kernels.cuda import CudaBackend
from gpu_kernels.interface import BackendUnavailable
from scan._cli.app import invoke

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


def pytest_runtest_setup(item):
    if item.get_closest_marker("gpu"):
        try:
            CudaBackend()
        except BackendUnavailable as error:
            pytest.skip(str(error))


@pytest.fixture(scope="session")
def finished(tmp_path_factory):
    """A complete store, not to be changed."""
    path = tmp_path_factory.mktemp("finished") / "small.zarr"
    scan.run("ricker", **SMALL_KEYWORDS, out=path, workers=2)
    return path


@pytest.fixture
def store(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "small.zarr")


@pytest.fixture(scope="session")
def long_scan():
    """Arguments for a scan of four full batches, long enough to be disturbed, and its undisturbed result."""
    from scan._classify.engine.engine import Engine
    from scan._classify.engine.settings import Settings
    from scan._run.request.checking import make_spec

    spec = make_spec("ricker", settings=Settings("native")).resolved()
    rows = 4 * Engine(spec.binding.system, spec.settings).batch_points(spec.sample()) // 1000
    axes = {"a": f"1.2:2.2:{rows}", "b": "0.9:1.05:1000"}
    arguments = ["run", "ricker", *(f"--axis={name}={text}" for name, text in axes.items()), "--set=r=a*b"]
    return [*arguments, "--backend=native"], scan.run("ricker", axes, params={"r": "a*b"}, backend="native")


@pytest.fixture
def command(capsys):
    """Run a command line in this process, and give its exit status, stdout and stderr."""

    def run(line):
        capsys.readouterr()
        return (invoke(shlex.split(line)), *capsys.readouterr())

    return run
