"""What rules need beyond NumPy's own functions. Each works on arrays of many points, and on traced ones."""

from collections.abc import Sequence
from typing import TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpu_kernels.arrays import Booleans, Floats
from scan._codegen.rules.tracing import RuleGraph, TracedRows
from scan._model.graph import Node, evaluate

Element = TypeVar("Element", bound=np.generic)

# The same at every point, and in every row.
ZERO: Floats = np.zeros(1)
NAN: Floats = np.full(1, np.nan)
NEVER: Booleans = np.zeros(1, bool)
ALWAYS: Booleans = np.ones(1, bool)


def constant(values: ArrayLike, dtype: type[Element]) -> NDArray[Element]:
    """An array that is the same at every point."""
    return np.array(values, dtype)[..., None]


def counting(first: int, last: int) -> Floats:
    """The whole numbers from `first` to `last`, as rows."""
    return constant(range(first, last + 1), np.float64)


def any_of(rows: Booleans) -> Booleans:
    return _reduced(np.logical_or, rows)


def all_of(rows: Booleans) -> Booleans:
    return _reduced(np.logical_and, rows)


def max_of(rows: Floats) -> Floats:
    """The greatest row, or NaN if any is."""
    return _reduced(np.maximum, rows)


def min_of(rows: Floats) -> Floats:
    """The least row, or NaN if any is."""
    return _reduced(np.minimum, rows)


def count_of(rows: Booleans) -> Floats:
    return total(np.where(rows, 1.0, 0.0))


def _reduced(operation: np.ufunc, rows: NDArray[Element]) -> NDArray[Element]:
    reduced: NDArray[Element] = operation.reduce(rows)
    return reduced


def total(rows: Floats | Sequence[Floats]) -> Floats:
    """Adds rows in order. NumPy's `sum` would round otherwise for a single point than for many."""
    if isinstance(rows, TracedRows):
        return np.add.reduce(rows)
    return sum(rows[1:], rows[0])


def first_true(rows: Booleans) -> Floats:
    """The position of the first true row, or 0 if there is none."""
    position = min_of(np.where(rows, counting(0, len(rows) - 1), np.inf))
    return np.where(position < np.inf, position, 0)


def joined(*parts: NDArray[Element]) -> NDArray[Element]:
    """The rows of all the parts, one after another."""
    trace = _trace_of(parts)
    if trace is None:
        points = max(part.shape[-1] for part in parts)
        return np.concatenate([np.broadcast_to(part, (*part.shape[:-1], points)) for part in parts])
    nodes = [node for node in map(trace.lift, parts) if len(node)]
    shape = (sum(map(len, nodes)), *nodes[0].shape[1:])
    whole = nodes[0] if len(nodes) == 1 else trace.node("joined", nodes, shape, nodes[0].boolean)
    return cast(NDArray[Element], whole)


def rows_at(field: Floats, positions: Floats) -> Floats:
    """The rows of a stored field at each point's own positions."""
    if isinstance(field, TracedRows) and isinstance(positions, TracedRows):
        return field.trace.node("rows_at", [field, positions], positions.shape, False)
    return np.take_along_axis(field, positions.astype(np.intp), axis=0)


def evaluated(
    graphs: Sequence[Node],
    parameters: Floats,
    state: Floats | None = None,
    tangent: Floats | None = None,
    step: float = 0,
) -> Floats:
    """The values of some of a model's expressions, as rows."""
    inputs = {"param": parameters, "state": state, "tangent": tangent}
    if isinstance(parameters, TracedRows):
        given = {name: value for name, value in {**inputs, "step": step}.items() if value is not None}
        args = [parameters.trace.lift(value) for value in given.values()]
        return parameters.trace.node("model", args, (len(graphs),), False, (tuple(graphs), tuple(given)))
    values = np.empty((len(graphs), parameters.shape[1]), parameters.dtype)
    for row, value in enumerate(evaluate(graphs, {**inputs, "step": [step]})):
        values[row] = value
    return values


def _trace_of(values: Sequence[object]) -> RuleGraph | None:
    return next((value.trace for value in values if isinstance(value, TracedRows)), None)
