"""Finds C++ compilers, and runs them."""

import importlib.util
import os
import platform
import shlex
import shutil
import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path

from fallback_cpu.native.cache_folder import cache_folder
from gpu_kernels.interface import BackendUnavailable, BuildFailed

SIMD_CHOICES = ("native", "avx2", "baseline")

# Contraction is off so that a point's bits do not depend on how the code around it was inlined.
_FLAGS = (
    *("-std=c++17", "-O2", "-g0", "-ffp-contract=off", "-fno-math-errno", "-fno-strict-aliasing"),
    *("-fno-exceptions", "-fno-rtti", "-fvisibility=hidden", "-w"),
)
_DIAGNOSTIC_CHARACTERS = 4000
# What a C runtime would give a DLL. Versions of zig differ in which of these they ask for.
_DLL_ENTRY = """
extern "C" {
int DllMainCRTStartup(void*, unsigned, void*) { return 1; }
int _DllMainCRTStartup(void*, unsigned, void*) { return 1; }
unsigned _tls_index;
}
"""
_ZIG_CACHES = ("ZIG_GLOBAL_CACHE_DIR", "ZIG_LOCAL_CACHE_DIR")


@dataclass(frozen=True)
class Compiler:
    """A compiler with its flags for this CPU."""

    command: tuple[str, ...]
    flags: tuple[str, ...]
    macros: str  # all that it predefines, which spells out its version and the instruction set

    @classmethod
    def configured(cls, command: Sequence[str], simd: str = "native") -> "Compiler":
        """Raises `BuildFailed` if the command does not work."""
        x86 = platform.machine().lower() in ("x86_64", "amd64")
        flags: tuple[str, ...]
        if simd == "baseline":
            flags = ("-mcpu=baseline",) if _is_zig(command) else ()
        elif simd == "avx2":
            if not cls.configured(command)._defines("__AVX2__"):
                raise BackendUnavailable("REGIMESCAN_SIMD is avx2, but this CPU has no AVX2")
            flags = ("-march=haswell",)
        else:
            flags = ("-march=native", "-mprefer-vector-width=512") if x86 else ("-mcpu=native",)
        return cls.with_flags(command, flags)

    @classmethod
    def with_flags(cls, command: Sequence[str], flags: Sequence[str]) -> "Compiler":
        """For the CPU and the system that `flags` name, which need not be this one."""
        macros = _run([*command, *flags, "-dM", "-E", str(Path(__file__).with_name("empty.cpp"))])
        # A DLL can be loaded anywhere as it is, and Clang for MSVC refuses the flag.
        movable = () if "#define _WIN32 " in macros else ("-fPIC",)
        return cls(tuple(command), (*_FLAGS, *movable, *flags), "\n".join(sorted(macros.splitlines())))

    def _defines(self, macro: str) -> bool:
        return f"#define {macro} " in self.macros

    @cached_property
    def instruction_set(self) -> str:
        if self._defines("__AVX512F__") and self._defines("__AVX512DQ__"):
            return "AVX-512"
        known = {"__AVX2__": "AVX2", "__SSE2__": "SSE2", "__ARM_NEON": "NEON"}
        return next((name for macro, name in known.items() if self._defines(macro)), "generic vectors")

    @property
    def vector_bytes(self) -> int:
        return {"AVX-512": 64, "AVX2": 32}.get(self.instruction_set, 16)

    @cached_property
    def name(self) -> str:
        values = dict(line.split(" ", 2)[1:] for line in self.macros.splitlines() if line.count(" ") > 1)
        if "__clang_major__" in values:
            return f"{'zig ' if _is_zig(self.command) else ''}clang {values['__clang_major__']}"
        return f"g++ {values.get('__GNUC__')}.{values.get('__GNUC_MINOR__')}"

    @property
    def identity(self) -> str:
        """Everything but the source that a build depends on."""
        return "\n".join([*self.command, *self.flags, self.macros, cpu_name(), *platform.libc_ver()])

    def build(self, source: str, library: Path) -> None:
        """Leaves the source beside the library."""
        file = library.with_suffix(".cpp")
        # Zig would first compile a C runtime of its own, which for Windows takes minutes. The few functions
        # that a kernel calls are in the process already, or in zig's small support library.
        windows = self._defines("_WIN32")
        bare = _is_zig(self.command) and (windows or self._defines("__linux__"))
        file.write_text(source + _DLL_ENTRY * (bare and windows), encoding="utf-8")
        runtime = ["-nostdlib", *["-rtlib=compiler-rt"] * windows] * bare
        _run([*self.command, *self.flags, "-shared", *runtime, str(file), "-o", str(library)])


def candidates() -> list[tuple[str, ...]]:
    """The commands to try, best first. CXX, when it is set, is the only one."""
    if chosen := os.environ.get("CXX", "").strip():
        try:
            return [_words(chosen)]
        except ValueError as error:
            raise BackendUnavailable(f"CXX is not a command: {error}") from None
    found: list[tuple[str, ...]] = [
        (path,) for name in ("c++", "g++", "clang++") if (path := shutil.which(name))
    ]
    if (zig := zig_command()) is None:
        return found
    # A compiler on Windows's path may well be MinGW's g++, which misaligns wide vectors on the stack.
    return [zig, *found] if sys.platform == "win32" else [*found, zig]


def how_to_get_one() -> str:
    if os.environ.get("CXX", "").strip():
        return "correct or unset CXX"
    if sys.platform == "win32":
        return f"install a compiler with `pip install {'--force-reinstall ' * bool(zig_command())}ziglang`"
    usual = "Apple's tools with `xcode-select --install`" if sys.platform == "darwin" else "g++ or clang++"
    return f"install {usual}" + ", or run `pip install ziglang`" * (zig_command() is None)


def _words(command: str) -> tuple[str, ...]:
    if shutil.which(command):  # a path with spaces in it, and no quotes
        return (command,)
    words = shlex.shlex(command, posix=True)
    words.whitespace_split, words.commenters = True, ""
    if sys.platform == "win32":  # where backslashes, and an apostrophe within, belong to the path
        words.escape, words.quotes = "", "\"'" if command.startswith("'") else '"'
    return tuple(words)


def zig_command() -> tuple[str, ...] | None:
    package = importlib.util.find_spec("ziglang")
    if package is None or package.origin is None:
        return None
    program = shutil.which("zig", path=Path(package.origin).parent)
    return (program, "cc") if program else None


@cache
def cpu_name() -> str:
    with suppress(OSError), open("/proc/cpuinfo", encoding="utf-8") as lines:
        for line in lines:
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()


def _is_zig(command: Sequence[str]) -> bool:
    return any(Path(word).stem in ("zig", "ziglang") for word in command)


def _environment(command: Sequence[str]) -> dict[str, str] | None:
    """Zig fails without a cache, and would look for one in a home that may be absent or read-only."""
    if not _is_zig(command):
        return None
    ours = str(cache_folder() / "zig")
    return {**os.environ, **{name: os.environ.get(name) or ours for name in _ZIG_CACHES}}


def _run(command: Sequence[str]) -> str:
    try:
        done = subprocess.run(
            command, stdin=subprocess.DEVNULL, capture_output=True, errors="replace", check=False,
            env=_environment(command),
        )  # fmt: skip
    except OSError as error:
        raise BuildFailed(f"{command[0]} cannot be run: {error.strerror}") from None
    if done.returncode != 0:
        diagnostics = done.stderr.strip()[:_DIAGNOSTIC_CHARACTERS] or f"exit status {done.returncode}"
        raise BuildFailed(f"{command[0]} failed: {diagnostics}")
    return done.stdout
