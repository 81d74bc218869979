"""Launches built kernels through ctypes, which releases the GIL: the caller's threads use the cores.

A kernel has up to two builds, which give the same bits. One is quick to compile and suits a few points, and
the other is faster on many. Each is made only when it is likely to pay.
"""

import ctypes
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from fallback_cpu.native.cache import is_kept, load_library
from fallback_cpu.native.compiler import Compiler
from gpu_kernels.interface import Argument, BuildFailed, Vectors
from gpu_kernels.signatures import Signature, Signatures
from gpu_kernels.source import assemble, only_kernel

BUILD_SECONDS = 0.5  # how long to make do with the less suitable build
_MANY_POINTS = 1024


@dataclass
class _Build:
    kernel: str
    vectors: int
    function: Callable[..., None] | None = None
    kept: bool | None = None  # whether an earlier run left it in the cache; None until that is looked up
    missed: float = 0.0  # seconds of launches that it would have suited better
    compiling: threading.Lock = field(default_factory=threading.Lock)


class NativeModule:
    """One model's kernels in one precision, each built by itself: with one vector in flight, or several."""

    def __init__(self, compiler: Compiler, source: str, precision: int, vectors: Vectors) -> None:
        self._compiler, self._source, self._precision = compiler, source, precision
        self._signatures = Signatures(assemble(source, "native", precision), precision)
        self._lanes = compiler.vector_bytes * 8 // precision
        self._narrow = {kernel: _Build(kernel, 1) for kernel in self._signatures}
        self._wide = self._narrow | {kernel: _Build(kernel, n) for kernel, n in vectors.items() if n > 1}
        self._large = False  # whether a launch has shown that the wide builds will be needed
        self._expected = [self._wide[kernel] for kernel in vectors]

    def launch(self, kernel: str, count: int, *arguments: Argument) -> float:
        values = self._signatures[kernel].checked(count, arguments, np.ndarray)
        if count == 0:
            return 0.0
        narrow, wide = self._narrow[kernel], self._wide[kernel]
        best, other = (narrow, wide) if count <= self._lanes else (wide, narrow)
        making_do = best.missed < BUILD_SECONDS and count < _MANY_POINTS and not self._at_hand(best)
        self._large |= count >= _MANY_POINTS
        build = (
            other if making_do and (self._at_hand(other) or (other is narrow and not self._large)) else best
        )
        seconds = _timed(build.function or self._compiled(build, ahead=count >= _MANY_POINTS), values)
        if build is not best:
            best.missed += seconds
        return seconds

    def build_ahead(self, kernels: Sequence[str], count: int) -> None:
        builds = self._wide if self._large or count >= _MANY_POINTS else self._narrow
        missing = [builds[k] for k in kernels if not (builds[k].function or self._at_hand(self._wide[k]))]

        def build_all() -> None:
            with suppress(BuildFailed):  # the launch will report it
                for build in missing:
                    self._compiled(build)

        if missing:
            threading.Thread(target=build_all, name="regimescan-build").start()

    def _at_hand(self, build: _Build) -> bool:
        """Whether it can be launched without compiling."""
        if build.function is None and build.kept is None:
            build.kept = is_kept(self._compiler, self._source_of(build))
        return bool(build.function or build.kept)

    def _source_of(self, build: _Build) -> str:
        return only_kernel(assemble(self._source, "native", self._precision, build.vectors), build.kernel)

    def _compiled(self, build: _Build, ahead: bool = False) -> Callable[..., None]:
        """With `ahead`, a thread that would only wait for another compiles the next kernel meanwhile."""
        for later in self._expected if ahead else ():
            if build.compiling.locked() and not later.compiling.locked():
                self._compiled(later)
        with build.compiling:
            if build.function is None:
                library = load_library(self._compiler, self._source_of(build))
                build.function = _declared(library, self._signatures[build.kernel])
            return build.function


# Zig takes -Og for a debug build, and would add checks whose run-time library is not linked.
_QUICK_BUILD = ("-Og", "-fno-sanitize=undefined")


class NativeLibrary:
    """Small kernels that are built all at once, with one vector in flight."""

    def __init__(self, compiler: Compiler, source: str, precision: int, many: int = _MANY_POINTS) -> None:
        """Until a launch has `many` points, a build with few optimisations will do, in half the time."""
        self._compiler, self._source, self._many = compiler, assemble(source, "native", precision), many
        self._signatures = Signatures(self._source, precision)
        self._functions: dict[str, Callable[..., None]] = {}
        self._optimised = False
        self._compiling = threading.Lock()

    def launch(self, kernel: str, count: int, *arguments: Argument) -> float:
        values = self._signatures[kernel].checked(count, arguments, np.ndarray)
        with self._compiling:
            optimised = count >= self._many or not BUILD_SECONDS
            if not self._functions or (optimised and not self._optimised):
                flags = self._compiler.flags + (() if optimised else _QUICK_BUILD)
                library = load_library(replace(self._compiler, flags=flags), self._source)
                self._functions = {name: _declared(library, each) for name, each in self._signatures.items()}
                self._optimised = optimised
        return _timed(self._functions[kernel], values)

    def build_ahead(self, kernels: Sequence[str], count: int) -> None:
        """These are quick to build."""


def _declared(library: ctypes.CDLL, signature: Signature) -> Callable[..., None]:
    function = library[signature.kernel]
    numbers = {
        "int": ctypes.c_int,
        "Scalar": ctypes.c_double if signature.dtype.itemsize == 8 else ctypes.c_float,
    }
    function.argtypes = [numbers.get(parameter.type, ctypes.c_void_p) for parameter in signature.parameters]
    function.restype = None
    return function


def _timed(function: Callable[..., None], values: Sequence[object]) -> float:
    arguments = [value.ctypes.data if isinstance(value, np.ndarray) else value for value in values]
    began = time.perf_counter()
    function(*arguments)
    return time.perf_counter() - began
