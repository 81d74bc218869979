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


def entry(table: Floats, position: Floats) -> Floats:
    """The table's number at a whole `position`. One beyond the ends reads the nearer end."""
    place = np.fmin(np.fmax(position, 0), len(table) - 1).astype(np.intp)
    return np.where(np.isnan(position), position, table[place])


def rank(knots: Floats, x: Floats) -> Floats:
    """How many of the rising `knots` are at most x."""
    return np.where(np.isnan(x), x, np.searchsorted(knots, x, "right").astype(knots.dtype))


def interp(table: Floats, x: Floats) -> Floats:
    """np.interp, for a table that holds the knots and then their values."""
    return np.where(np.isnan(x), x, np.asarray(np.interp(x, *table.reshape(2, -1)), table.dtype))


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
    # These take a table of numbers before their argument.
    "entry": entry,
    "rank": rank,
    "interp": interp,
    # Only the printer of C++ brings in these two.
    "fma": lambda a, b, c: a * b + c,
    "rough_exp": np.exp,
}
