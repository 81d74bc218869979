"""Launches built kernels through ctypes, which releases the GIL: the caller's threads use the cores.

A kernel has up to two builds, which give the same bits. The narrow one, of one vector, is quick to compile
and suits a few points; the wide one is faster on many. Each is made only when it is likely to pay.
"""

import ctypes
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from fallback_cpu.native.cache import load_library
from fallback_cpu.native.compiler import Compiler
from gpu_kernels.interface import Argument, Vectors
from gpu_kernels.signatures import Signatures
from gpu_kernels.source import assemble, only_kernel

BUILD_SECONDS = 0.5  # how long to make do with the less suitable build
_MANY_POINTS = 1024


@dataclass
class _Build:
    kernel: str
    vectors: int
    function: Callable[..., None] | None = None
    missed: float = 0.0  # seconds of launches that it would have suited better
    compiling: threading.Lock = field(default_factory=threading.Lock)


class NativeModule:
    """One model's kernels in one precision."""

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
        making_do = best.function is None and best.missed < BUILD_SECONDS and count < _MANY_POINTS
        self._large |= count >= _MANY_POINTS
        build = other if making_do and (other.function or (other is narrow and not self._large)) else best
        function = build.function or self._compiled(build, ahead=count >= _MANY_POINTS)
        began = time.perf_counter()
        function(*(value.ctypes.data if isinstance(value, np.ndarray) else value for value in values))
        seconds = time.perf_counter() - began
        if build is not best:
            best.missed += seconds
        return seconds

    def _compiled(self, build: _Build, ahead: bool = False) -> Callable[..., None]:
        """With `ahead`, a thread that would only wait for another compiles the next kernel meanwhile."""
        for later in self._expected if ahead else ():
            if build.compiling.locked() and not later.compiling.locked():
                self._compiled(later)
        with build.compiling:
            if build.function is None:
                source = assemble(self._source, "native", self._precision, build.vectors)
                if self._expected:  # a model's kernels are slow to build, and few of them may be needed
                    source = only_kernel(source, build.kernel)
                function = load_library(self._compiler, source)[build.kernel]
                numbers = {
                    "int": ctypes.c_int,
                    "Scalar": ctypes.c_double if self._precision == 64 else ctypes.c_float,
                }
                parameters = self._signatures[build.kernel].parameters
                function.argtypes = [numbers.get(parameter.type, ctypes.c_void_p) for parameter in parameters]
                function.restype = None
                build.function = function
            return build.function
