"""Chooses a backend, and builds a program for it."""

import threading
import warnings
from collections.abc import Callable
from functools import cache, lru_cache
from typing import Any

from fallback_cpu.native import NativeBackend
from fallback_cpu.numpy_backend.backend import NumpyBackend
from gpu_kernels.cuda import CudaBackend
from gpu_kernels.interface import Backend, BackendUnavailable, Module, NoGpu
from gpu_kernels.source import assemble
from scan._codegen.lowering import lower
from scan._codegen.printers.cpp import print_cpp
from scan._codegen.printers.python import print_python
from scan._codegen.printers.vectors import vectors_in_flight
from scan._codegen.program import Program
from scan._errors import InputError
from scan._model.system import System
from scan._model.text import suggest

_CLASSES: dict[str, Callable[[], Backend]] = {
    "cuda": CudaBackend,
    "native": NativeBackend,
    "numpy": NumpyBackend,
}
BACKENDS = tuple(_CLASSES)
_WITHOUT = {"cuda": "the GPU is not used", "native": "falling back to NumPy, which is much slower"}

_loading = threading.Lock()


def open_backend(name: str, among: tuple[str, ...] = BACKENDS) -> Backend:
    """The backend of that name. "auto" takes the first that works, and says why others do not."""
    backend, warning = choose_backend(name, among)
    if warning and among == BACKENDS:  # a narrower choice is for a few points beside a GPU
        _warn_once(warning)
    return backend


def choose_backend(name: str, among: tuple[str, ...] = BACKENDS) -> tuple[Backend, str]:
    """Also gives the cause and the cure, if "auto" had to pass over a GPU or to fall back to NumPy."""
    if name != "auto" and name not in _CLASSES:
        raise InputError(f"unknown backend {name!r}{suggest(name, ['auto', *BACKENDS])}")
    cause = ""
    passed_over: list[str] = []
    for candidate in among if name == "auto" else [name]:
        try:
            return _CLASSES[candidate](), ". ".join(passed_over)
        except BackendUnavailable as error:
            cause = str(error)
            if not isinstance(error, NoGpu):
                passed_over.append(f"{_WITHOUT[candidate]}: {cause}")
    raise InputError(f"the {name} backend cannot run here: {cause}")


@cache
def _warn_once(message: str) -> None:
    """A scan opens its backend several times, and Python's own memory of warnings is often reset."""
    warnings.warn(message, stacklevel=1)


def load(program: Program, backend: Backend, precision: int, tangents: int = 1) -> Module:
    """The program's integrating kernels, built once in a process. They carry so many `tangents` together."""
    built, name = built_for(program, backend, precision), f"model with {tangents} tangents"
    with _loading:
        if name not in built:
            source = (print_cpp if backend.compiles else print_python)(program, tangents)
            vectors = vectors_in_flight(program, backend.limits.few_registers, tangents)
            built[name] = backend.load(source, precision, vectors)
        module: Module = built[name]
    return module


def load_packing(backend: Backend, precision: int) -> Module:
    """The kernels that sort and pack points, which serve every model."""
    built = built_for(None, backend, precision)
    with _loading:
        if "packing" not in built:
            built["packing"] = backend.load_packing(precision)
        module: Module = built["packing"]
    return module


def built_for(program: Program | None, backend: Backend, precision: int) -> dict[str, Any]:
    """The place in which this process keeps what it has built for a program, on a backend."""
    with _loading:
        return _builds_of(program).setdefault(
            (backend.name, backend.describe(), backend.arrays, precision), {}
        )


@lru_cache(maxsize=64)
def _builds_of(program: Program | None) -> dict[tuple[object, ...], dict[str, Any]]:
    return {}


def kernel_source(
    system: System, target: str, precision: int, controlled: bool = False, tangents: int = 1
) -> str:
    program = lower(system, controlled=controlled)
    return assemble(print_cpp(program, tangents), target, precision, vectors_in_flight(program)["measure"])
