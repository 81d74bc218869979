"""Builds the kernels for other machines with zig, by the product's own command lines. None is run."""

import struct
import subprocess
from functools import cache

import pytest
from lane_probes import SOURCE

from fallback_cpu.native.compiler import Compiler, zig_command
from gpu_kernels.source import assemble
from scan._codegen.lowering import lower
from scan._codegen.printers.cpp import print_cpp
from scan._integrate.backends import kernel_source
from scan._model.load import load_model

# The flags, the instructions that they must select, and the library's format and processor.
PLATFORMS = {
    "arm64 Linux": (("--target=aarch64-linux-gnu",), "NEON", ("ELF", 183)),
    "arm64 macOS": (("--target=aarch64-macos", "-mcpu=apple_m1"), "NEON", ("Mach-O", 0x0100000C)),
    "x86-64 Windows": (("--target=x86_64-windows-gnu", "-march=haswell"), "AVX2", ("PE", 0x8664)),
}
# Every kind of model, both integrators and both precisions.
MODELS = [
    ("schouten-discrete-death", 64, False),
    ("abel-pachepsky-ode", 32, False),
    ("lorenz", 64, True),
    ("mackey-glass", 32, True),
]


@cache
def zig():
    command = zig_command()
    assert command, "ziglang is missing: install the extra `test`"
    return command


def format_and_processor(library):
    if library.startswith(b"\x7fELF"):
        return "ELF", *struct.unpack_from("<H", library, 18)
    if library.startswith(b"\xcf\xfa\xed\xfe"):
        return "Mach-O", *struct.unpack_from("<I", library, 4)
    [header] = struct.unpack_from("<I", library, 0x3C)
    return library[header : header + 2].decode(), *struct.unpack_from("<H", library, header + 4)


def check_build(platform, source, kernel, folder):
    flags, instructions, kind = PLATFORMS[platform]
    compiler = Compiler.with_flags(zig(), flags)
    path = folder / ("kernel.dll" if "Windows" in platform else "kernel.so")
    compiler.build(source, path)
    library = path.read_bytes()
    assert (compiler.instruction_set, format_and_processor(library)) == (instructions, kind)
    assert f"{kernel}\0".encode() in library


@pytest.mark.parametrize(("model", "precision", "controlled"), MODELS)
@pytest.mark.parametrize("platform", PLATFORMS)
def test_each_kind_of_model_builds(platform, model, precision, controlled, tmp_path):
    program = lower(load_model(model)._system, controlled=controlled)
    source = assemble(print_cpp(program), "native", precision)  # of one vector, which compiles soonest
    check_build(platform, source, "measure", tmp_path)


@pytest.mark.parametrize("precision", [64, 32])
@pytest.mark.parametrize("platform", PLATFORMS)
def test_the_vector_maths_builds(platform, precision, tmp_path):
    check_build(platform, assemble(SOURCE, "native", precision), "functions", tmp_path)


def test_clang_for_msvc_takes_our_flags(tmp_path):
    """`zig clang` is Clang's own driver. Linking would need Microsoft's libraries."""
    clang = (zig()[0], "clang", "--target=x86_64-pc-windows-msvc")
    source, built = tmp_path / "kernel.cpp", tmp_path / "kernel.obj"
    source.write_text(kernel_source(load_model("ricker")._system, "native", 64), encoding="utf-8")
    flags = Compiler.with_flags(clang, ("-march=haswell",)).flags
    subprocess.run([*clang, *flags, "-c", source, "-o", built], check=True)
    assert b"/EXPORT:measure" in built.read_bytes()
