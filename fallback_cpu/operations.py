"""The NumPy form of every operation in a model's expression graph."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gpu_kernels.arrays import Floats


def exprel(x: Floats) -> Floats:
    """expm1(x)/x, and 1 at 0."""
    ratio = np.expm1(x) / x
    if not np.isnan(ratio).any():
        return ratio
    return np.where(x == 0, 1, np.where(x == np.inf, x, ratio))


OPERATIONS: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "div": np.divide,
    "neg": np.negative,
    "pow": np.power,
    "exp": np.exp,
    "expm1": np.expm1,
    "exprel": exprel,
    "log": np.log,
    "log1p": np.log1p,
    "log10": np.log10,
    "sqrt": np.sqrt,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "tanh": np.tanh,
    "atan": np.arctan,
    "abs": np.abs,
    "sign": np.sign,
    "floor": np.floor,
    "min": np.minimum,
    "max": np.maximum,
    "lt": np.less,
    "le": np.less_equal,
    "eq": np.equal,
    "ne": np.not_equal,
    "and": np.logical_and,
    "or": np.logical_or,
    "not": np.logical_not,
    "select": np.where,
    # Only the printer of C++ brings in these two.
    "fma": lambda a, b, c: a * b + c,
    "rough_exp": np.exp,
}
