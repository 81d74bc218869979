"""Finding a compiler, the kernel cache, and launching."""

import math
import mmap
import os
import platform
import re
import shlex
import subprocess
import sys
import threading

import numpy as np
import pytest

from fallback_cpu.native import NativeBackend, compiler
from fallback_cpu.native import module as native_module
from fallback_cpu.native.cache import cache_folder, load_library
from gpu_kernels.interface import BackendUnavailable, BuildFailed

pytestmark = pytest.mark.usefixtures("builds_as_asked")

SOURCE = """#include "lanes.cuh"
namespace rs {
RS_KERNEL void scale(int count, const Scalar* x, Scalar* out, Scalar factor, int row) {
    RS_FOR_POINTS(points, count) points.store(out, row, points.load(x, 0) * factor);
}
// Says that it has started, and waits some seconds at most for an answer.
RS_KERNEL void handshake(int count, Scalar* flags) {
    volatile Scalar* shared = flags;
    shared[0] = 1;
    for (long long tries = 0; tries < 10000000000 && shared[2] == 0; ++tries) shared[2] = shared[1];
}
}
"""
ANSWER = 'extern "C" __attribute__((visibility("default"))) int answer() { return %d; }'
LOAD_ANSWER = f"""
from fallback_cpu.native import NativeBackend
from fallback_cpu.native.cache import load_library
print(load_library(NativeBackend().compiler, {ANSWER % 42!r}).answer())
"""


@pytest.fixture(scope="module")
def module():
    return NativeBackend().load(SOURCE, 64, {"scale": 3})


@pytest.fixture
def folder(tmp_path, monkeypatch):
    NativeBackend()  # so that its trial build goes elsewhere
    monkeypatch.setenv("REGIMESCAN_CACHE", str(tmp_path / "a cache"))
    return tmp_path / "a cache"


def start_loading():
    return subprocess.Popen([sys.executable, "-c", LOAD_ANSWER], stdout=subprocess.PIPE, text=True)


def test_a_launch_releases_the_gil(module):
    flags = np.zeros((3, 1))
    kernel = threading.Thread(target=module.launch, args=("handshake", 1, flags))
    kernel.start()
    while kernel.is_alive() and not flags[0]:
        kernel.join(0.01)
    flags[1] = 1
    kernel.join()
    assert flags[2] == 1


@pytest.mark.skipif(platform.machine() not in ("x86_64", "aarch64", "arm64"), reason="no flush-to-zero here")
def test_subnormals_are_flushed_inside_a_kernel_only(module):
    x, out = np.full((1, 1), 1e-300), np.ones((1, 1))
    module.launch("scale", 1, x, out, 1e-10, 0)
    assert out == 0
    assert x * 1e-10 > 0


@pytest.mark.skipif(sys.platform != "linux", reason="needs mprotect")
def test_a_partial_group_touches_nothing_beyond_its_arrays(module):
    import ctypes

    pages = np.frombuffer(mmap.mmap(-1, 2 * mmap.PAGESIZE))
    end = mmap.PAGESIZE // 8
    assert ctypes.CDLL(None).mprotect(ctypes.c_void_p(pages[end:].ctypes.data), mmap.PAGESIZE, 0) == 0
    for count in range(1, 50):
        x = pages[end - count : end]
        x[:] = np.arange(count)
        module.launch("scale", count, x, x, 2, 0)
        assert (x == 2 * np.arange(count)).all()


def test_a_second_build_of_a_kernel_waits_until_it_would_pay(monkeypatch):
    built, module = [], NativeBackend().load(SOURCE, 64, {"scale": 3})
    load = native_module.load_library

    def spy(compiler, source):
        built.append(int(re.search(r"#define RS_VECTORS (\d)", source)[1]))
        return load(compiler, source)

    def scale(count):
        x = np.ones((1, count))
        module.launch("scale", count, x, x, 2, 0)
        assert (x == 2).all()

    monkeypatch.setattr(native_module, "load_library", spy)
    monkeypatch.setattr(native_module, "BUILD_SECONDS", math.inf)
    scale(100)
    assert built == [1]
    scale(10_000)
    scale(1)
    assert built == [1, 3]


GOOD = np.zeros((2, 4))


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ((GOOD, GOOD, 1.0), "got 3 arguments"),
        ((GOOD.astype("f4"), GOOD, 1.0, 0), "got float32"),
        ((GOOD, np.zeros((4, 2)).T, 1.0, 0), "not C-contiguous"),
        ((GOOD, np.zeros((2, 5)), 1.0, 0), "shape"),
        ((GOOD, np.broadcast_to(GOOD, GOOD.shape), 1.0, 0), "read-only"),
        ((GOOD.tolist(), GOOD, 1.0, 0), "list"),
        ((GOOD, GOOD, GOOD, 0), "Scalar factor"),
        ((GOOD, GOOD, 1.0, 0.0), "int row"),
        ((GOOD, GOOD, 1.0, 2**31), "32 bits"),
    ],
)
def test_wrong_arguments_never_reach_the_kernel(module, arguments, complaint):
    with pytest.raises(TypeError, match=complaint):
        module.launch("scale", 4, *arguments)


def test_a_build_is_reused_until_its_source_or_machine_changes(folder, monkeypatch):
    found, builds = NativeBackend().compiler, []
    build = compiler.Compiler.build
    monkeypatch.setattr(compiler.Compiler, "build", lambda *args: builds.append(build(*args)))
    assert [load_library(found, ANSWER % n).answer() for n in (1, 2, 1, 2)] == [1, 2, 1, 2]
    assert len(builds) == 2
    load_library(compiler.Compiler(found.command, (*found.flags, "-O1"), found.macros), ANSWER % 1)
    load_library(
        compiler.Compiler(found.command, found.flags, found.macros + "\n#define NEWER 1"), ANSWER % 1
    )
    monkeypatch.setattr(compiler, "cpu_name", lambda: "another CPU")
    load_library(found, ANSWER % 1)
    assert len(builds) == 5
    assert folder.stat().st_mode & 0o777 == 0o700


def test_processes_build_at_once_and_repair_a_damaged_cache(folder):
    assert [process.communicate()[0] for process in [start_loading(), start_loading()]] == ["42\n"] * 2
    libraries = list(folder.glob("*.so"))
    assert len(libraries) == 2  # the trial build, and ours
    for library in libraries:
        os.truncate(library, 2000)
    assert start_loading().communicate()[0] == "42\n"
    assert not list(folder.glob("building-*"))


@pytest.mark.parametrize("fault", ["open to all", "another's", "a file"])
def test_an_unsafe_or_unusable_cache_is_left_alone(folder, fault, monkeypatch):
    if fault == "a file":
        folder.touch()
    else:
        folder.mkdir()
        folder.chmod(0o777 if fault == "open to all" else 0o700)
    if fault == "another's":
        monkeypatch.setattr(os, "getuid", lambda: folder.stat().st_uid + 1)
    with pytest.warns(UserWarning, match="not cached"):
        assert cache_folder() != folder
        assert load_library(NativeBackend().compiler, ANSWER % 3).answer() == 3
    assert folder.is_file() or not list(folder.iterdir())


def test_a_refused_source_gives_the_diagnostics(folder):
    with pytest.raises(BuildFailed, match="undeclared_thing"):
        load_library(NativeBackend().compiler, "int x = undeclared_thing;")
    assert not list(folder.glob("*.so"))


@pytest.mark.parametrize("command", ["no-such-compiler", shlex.join([sys.executable, "-c", "exit(3)"]), "'"])
def test_a_broken_cxx_is_named(command, monkeypatch):
    monkeypatch.setenv("CXX", command)
    with pytest.raises(BackendUnavailable, match="CXX"):
        NativeBackend()


def test_without_a_system_compiler_zig_serves_or_the_message_says_what_to_install(tmp_path, monkeypatch):
    monkeypatch.delenv("CXX", raising=False)
    monkeypatch.setenv("PATH", str(tmp_path))
    if compiler.zig_command():
        assert "zig" in NativeBackend().describe()
    monkeypatch.setattr(compiler, "zig_command", lambda: None)
    with pytest.raises(BackendUnavailable, match=r"no C\+\+ compiler.*install"):
        NativeBackend()


def test_the_instruction_set_can_be_lowered(monkeypatch):
    monkeypatch.setenv("REGIMESCAN_SIMD", "baseline")
    assert NativeBackend().compiler.vector_bytes == 16
    monkeypatch.setenv("REGIMESCAN_SIMD", "avx3")
    with pytest.raises(BackendUnavailable, match="avx2"):
        NativeBackend()
