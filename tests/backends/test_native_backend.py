"""Finding a compiler, the kernel cache, and launching."""

import math
import mmap
import os
import platform
import re
import shlex
import shutil
import subprocess
import sys
import threading
import warnings

import numpy as np
import pytest

import scan
from fallback_cpu import sharing
from fallback_cpu.native import NativeBackend, compiler
from fallback_cpu.native import module as native_module
from fallback_cpu.native.cache import load_library
from fallback_cpu.native.cache_folder import cache_folder
from gpu_kernels.interface import BackendUnavailable, BuildFailed
from scan._integrate import backends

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


def test_a_second_build_of_a_kernel_waits_until_it_would_pay(monkeypatch, folder):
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


def test_the_build_that_a_large_scan_has_left_serves_a_few_points_too(monkeypatch, folder):
    monkeypatch.setattr(native_module, "BUILD_SECONDS", math.inf)
    files = []
    for count in (10_000, 100, 1):
        module, x = NativeBackend().load(SOURCE, 64, {"scale": 3}), np.ones((1, count))
        module.launch("scale", count, x, x, 2, 0)
        assert (x == 2).all()
        files.append(set(folder.iterdir()))
    assert files[0] and files[0] == files[1] == files[2]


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


@pytest.mark.parametrize(
    ("system", "text", "words"),
    [
        (
            "win32",
            r'"C:\Program Files\LLVM\clang++.exe" -m64',
            (r"C:\Program Files\LLVM\clang++.exe", "-m64"),
        ),
        ("win32", r"'C:\My Tools\zig.exe' cc", (r"C:\My Tools\zig.exe", "cc")),
        ("win32", r'C:\O\'Neill\g++.exe -I"C:\a b"', (r"C:\O\'Neill\g++.exe", r"-IC:\a b")),
        ("linux", r'"/my tools/g++" -I/a\ b#c', ("/my tools/g++", "-I/a b#c")),
    ],
)
def test_cxx_loses_its_quotes_and_keeps_its_path(system, text, words, monkeypatch):
    monkeypatch.setenv("CXX", text)
    monkeypatch.setattr(compiler.shutil, "which", lambda name: None)
    monkeypatch.setattr(sys, "platform", system)
    assert compiler.candidates() == [words]


def test_cxx_may_be_a_path_with_spaces_and_no_quotes(tmp_path, monkeypatch):
    (program := tmp_path / "my compiler").touch(0o700)
    monkeypatch.setenv("CXX", str(program))
    assert compiler.candidates() == [(str(program),)]


@pytest.mark.parametrize(
    ("system", "first", "advice"),
    [("win32", "zig", "pip install ziglang"), ("darwin", "c++", "xcode-select"), ("linux", "c++", "g++")],
)
def test_each_system_has_its_first_choice_and_its_advice(system, first, advice, monkeypatch):
    monkeypatch.delenv("CXX", raising=False)
    monkeypatch.setattr(compiler.shutil, "which", lambda name: name)
    monkeypatch.setattr(sys, "platform", system)
    monkeypatch.setattr(compiler, "zig_command", lambda: ("zig", "cc"))
    assert compiler.candidates()[0][0] == first
    monkeypatch.setattr(compiler, "zig_command", lambda: None)
    assert advice in compiler.how_to_get_one()


def test_zig_builds_without_a_home_that_it_can_write(folder, tmp_path, monkeypatch):
    (tmp_path / "a file").touch()
    for name in ("HOME", "XDG_CACHE_HOME"):
        monkeypatch.setenv(name, str(tmp_path / "a file" / "home"))
    for name in ("ZIG_GLOBAL_CACHE_DIR", "ZIG_LOCAL_CACHE_DIR"):
        monkeypatch.delenv(name, raising=False)
    zig = compiler.Compiler.configured(compiler.zig_command())
    assert load_library(zig, ANSWER % 5).answer() == 5
    assert list((folder / "zig").iterdir())


@pytest.mark.parametrize("holder", ["a virus scanner", "a process that built the same"])
def test_a_build_is_kept_although_windows_refuses_the_rename(folder, holder, monkeypatch):
    found, replace, refused = NativeBackend().compiler, os.replace, []

    def refuse(source, target):
        if holder == "a virus scanner" and len(refused) == 2:
            return replace(source, target)
        if holder != "a virus scanner":
            shutil.copy(source, target)
        refused.append(target)
        raise PermissionError(13, "Access is denied")

    monkeypatch.setattr(sharing, "READERS_BLOCK", True)
    monkeypatch.setattr(os, "replace", refuse)
    assert load_library(found, ANSWER % 6).answer() == 6
    assert len(refused) == (2 if holder == "a virus scanner" else 1)


@pytest.mark.parametrize(("backend", "warned"), [("auto", 1), ("numpy", 0)])
def test_falling_back_to_numpy_says_once_why_and_what_to_install(backend, warned, tmp_path, monkeypatch):
    monkeypatch.delenv("CXX", raising=False)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    monkeypatch.setattr(compiler, "zig_command", lambda: None)
    backends._warn_once.cache_clear()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert scan.run("ricker", params={"r": 1.5}, backend=backend).attrs["backend"] == "numpy"
    pattern = r"falling back to NumPy.*no C\+\+ compiler was found.*pip install ziglang"
    assert sum(bool(re.match(pattern, str(each.message))) for each in caught) == warned
