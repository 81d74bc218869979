"""Launches built kernels through ctypes, which releases the GIL: the caller's threads use the cores."""

import ctypes
import os
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any

import numpy as np

from fallback_cpu.native.cache import load_library
from fallback_cpu.native.compiler import SIMD_CHOICES, Compiler, candidates, cpu_name
from gpu_kernels.interface import Array, BackendUnavailable, BuildFailed
from gpu_kernels.signatures import Signatures
from gpu_kernels.source import assemble, only_kernel

# For each thread. Larger batches are no faster on a CPU.
_BATCH_BYTES = 96 * 2**20
_PROBE = 'extern "C" int probe() { if constexpr (true) return 1; }'


class NativeModule:
    """One model's kernels in one precision, each built when it is first launched."""

    def __init__(self, compiler: Compiler, source: str, precision: int, vectors: int) -> None:
        self._compiler, self._source, self._precision, self._vectors = compiler, source, precision, vectors
        self._signatures = Signatures(assemble(source, "native", precision, vectors), precision)
        self._lanes = compiler.vector_bytes * 8 // precision
        self._functions: dict[tuple[str, int], Callable[..., None]] = {}

    def launch(self, kernel: str, count: int, *arguments: Array | int | float) -> None:
        values = self._signatures[kernel].checked(count, arguments, np.ndarray)
        if count > 0:
            # Further vectors would only repeat the last point.
            key = (kernel, 1 if count <= self._lanes else self._vectors)
            function = self._functions.get(key) or self._functions.setdefault(key, self._build(*key))
            function(*(value.ctypes.data if isinstance(value, np.ndarray) else value for value in values))

    def _build(self, kernel: str, vectors: int) -> Callable[..., None]:
        source = assemble(self._source, "native", self._precision, vectors)
        function = load_library(self._compiler, only_kernel(source, kernel))[kernel]
        numbers = {
            "int": ctypes.c_int,
            "Scalar": ctypes.c_double if self._precision == 64 else ctypes.c_float,
        }
        function.argtypes = [
            numbers.get(p.type, ctypes.c_void_p) for p in self._signatures[kernel].parameters
        ]
        function.restype = None
        return function


class NativeBackend:
    """Reads CXX (the compiler), REGIMESCAN_SIMD (native, avx2 or baseline) and REGIMESCAN_CACHE."""

    name = "native"
    xp: Any = np
    devices = 0

    def __init__(self) -> None:
        simd = os.environ.get("REGIMESCAN_SIMD", "").strip().lower() or "native"
        if simd not in SIMD_CHOICES:
            raise BackendUnavailable(f"REGIMESCAN_SIMD is {simd!r}; use one of {', '.join(SIMD_CHOICES)}")
        self.compiler = _first_working(tuple(candidates()), simd)

    def describe(self) -> str:
        return f"{cpu_name()}, {self.compiler.instruction_set}, {self.compiler.name}"

    def load(self, source: str, precision: int, vectors: int) -> NativeModule:
        return NativeModule(self.compiler, source, precision, vectors)

    def acquire(self) -> AbstractContextManager[object]:
        return nullcontext()

    def memory_budget(self) -> int:
        return _BATCH_BYTES


@cache
def _first_working(commands: tuple[tuple[str, ...], ...], simd: str) -> Compiler:
    failures = []
    for command in commands:
        try:
            compiler = Compiler.configured(command, simd)
            load_library(compiler, _PROBE)
        except BuildFailed as error:
            failures.append(str(error).splitlines()[0])
        else:
            return compiler
    cause = "; ".join(failures) or "no C++ compiler was found"
    cure = (
        "correct or unset CXX"
        if os.environ.get("CXX")
        else "install g++ or clang++, or `regimescan[compiler]`"
    )
    raise BackendUnavailable(f"{cause}; {cure}")
