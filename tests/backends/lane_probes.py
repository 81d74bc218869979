"""Runs lane_probes.cuh on NumPy arrays, whatever the backend."""

from functools import cache
from pathlib import Path

import numpy as np

from fallback_cpu.operations import OPERATIONS

SOURCE = Path(__file__).with_suffix(".cuh").read_text()

ROUNDED = ["exp", "expm1", "exprel", "log", "log1p", "log10", "sin", "cos", "tan", "tanh", "atan", "pow"]
EXACT = [
    "sqrt",
    "abs",
    "sign",
    "floor",
    "neg",
    "add",
    "sub",
    "mul",
    "div",
    "min",
    "max",
    "lt",
    "le",
    "eq",
    "ne",
]
BINARY = {"pow", *EXACT[5:]}
OTHERS = {
    "gt": np.greater,
    "ge": np.greater_equal,
    "keep_min": lambda x, y: np.where(np.isnan(y), x, np.minimum(x, y)),
    "keep_max": lambda x, y: np.where(np.isnan(y), x, np.maximum(x, y)),
    "both": lambda x, y: (x > 0) & (y > 0),
    "either": lambda x, y: (x > 0) | (y > 0),
    "not": lambda x, y: ~(x > y),
}
FUNCTIONS = [*ROUNDED, *EXACT, *OTHERS]


def reference(name, x, y):
    with np.errstate(all="ignore"):
        if name in OTHERS:
            return OTHERS[name](x, y)
        return OPERATIONS[name](x, y) if name in BINARY else OPERATIONS[name](x)


@cache
def _module(backend, precision, vectors):
    return backend.load(SOURCE, precision, dict.fromkeys(("functions", "loops", "shuffle"), vectors))


def launch(backend, kernel, *arguments, vectors=2):
    """Returns the last array among the arguments, as the kernel left it."""
    first = arguments[0]
    with backend.acquire():
        values = [
            backend.arrays.asarray(np.array(a, order="C")) if isinstance(a, np.ndarray) else a
            for a in arguments
        ]
        _module(backend, 8 * first.itemsize, vectors).launch(kernel, first.shape[-1], *values)
        out = [value for value in values if hasattr(value, "shape")][-1]
        return out if isinstance(out, np.ndarray) else out.get()


def evaluate(backend, x, y, vectors=1):
    """Every function, by name. x and y have a row for each, or one for all."""
    x, y = (np.broadcast_to(a, (len(FUNCTIONS), a.shape[-1])) for a in (x, y))
    out = launch(backend, "functions", x, y, np.zeros(x.shape, x.dtype), vectors=vectors)
    return dict(zip(FUNCTIONS, out, strict=True))
