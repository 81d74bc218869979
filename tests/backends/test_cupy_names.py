"""Every name that we take from CuPy exists in the installed one. Importing it needs no GPU."""

import ast
import inspect
from functools import reduce
from pathlib import Path

import pytest

import gpu_kernels

cupy = pytest.importorskip("cupy")

FILES = [*Path(gpu_kernels.__file__).parent.rglob("*.py")]
ROOTS = {"cupy": (), "_cupy": (), "cuda": ("cuda",), "nvrtc": ("cuda", "nvrtc")}


def path_in_cupy(node):
    """("cuda", "Event") for `self._cupy.cuda.Event`; None for what has nothing to do with CuPy."""
    name = getattr(node, "id", None) or getattr(node, "attr", None)
    if isinstance(node, ast.Attribute) and (parent := path_in_cupy(node.value)) is not None:
        return (*parent, name)
    return ROOTS.get(name)


def uses():
    for file in FILES:
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            call = node if isinstance(node, ast.Call) else None
            if path := path_in_cupy(call.func if call else node):
                yield f"{file.name}:{node.lineno}", path, call


def test_every_name_exists_and_takes_our_keywords():
    seen = set()
    for place, path, call in uses():
        seen.add(path[-1])
        found = reduce(lambda parent, name: getattr(parent, name, None), path, cupy)
        assert found is not None, f"{place}: CuPy has no {'.'.join(path)}"
        keywords = {keyword.arg: None for keyword in call.keywords if keyword.arg} if call else {}
        if call and inspect.isfunction(found):
            inspect.signature(found).bind_partial(*call.args, **keywords)
    assert {"RawModule", "memGetInfo", "compileProgram", "asarray", "ptds"} <= seen


def test_the_objects_that_cupy_returns_have_what_the_launcher_reads():
    members = {
        cupy.RawModule: ["get_function"],
        cupy.cuda.Event: ["record", "synchronize"],
        cupy.cuda.Device: ["id", "__enter__"],
        cupy.cuda.MemoryPool: ["free_bytes", "used_bytes", "get_limit", "free_all_blocks"],
        cupy.ndarray: ["dtype", "shape", "size", "device", "flags", "get", "reshape"],
        cupy._core.flags.Flags: ["c_contiguous"],
    }
    assert [
        (kind, name) for kind, names in members.items() for name in names if not hasattr(kind, name)
    ] == []
    assert cupy.cuda.runtime.CUDARuntimeError(2).status == 2
    assert issubclass(cupy.cuda.memory.OutOfMemoryError, MemoryError)
