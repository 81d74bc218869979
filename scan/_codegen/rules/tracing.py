"""Stand-ins for the arrays of one point, which record what NumPy code does to them.

A rule is written as if for a single point. On the NumPy backend every array has the points as one more
dimension at its end, so a rule indexes and reduces only the first dimensions, and a constant array ends
with a dimension of length 1. Unlike a model's graph, a trace keeps whole arrays, which become loops.
"""

import math
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

Shape = tuple[int, ...]

_COMPARISONS = ("less", "less_equal", "greater", "greater_equal", "equal", "not_equal")
_LOGICAL = {"bitwise_and": "logical_and", "bitwise_or": "logical_or", "invert": "logical_not"}
_DERIVED: dict[str, Callable[..., Any]] = {
    "ceil": lambda x: -np.floor(-x),
    "floor_divide": lambda x, y: np.floor(x / y),
    "isnan": lambda x: x != x,
    "log2": lambda x: np.log(x) / math.log(2),
    "remainder": lambda x, y: x - y * np.floor(x / y),
}
_EMPTY_FOLDS = {"logical_or": False, "logical_and": True, "add": 0.0}


class RuleGraph:
    """The operations of one kernel. Equal ones are one object, so nothing is computed twice."""

    def __init__(self) -> None:
        self.nodes: dict[Hashable, TracedRows] = {}  # arguments come before the nodes that read them

    def node(
        self, op: str, args: Sequence["TracedRows"], shape: Shape, boolean: bool, data: Any = None
    ) -> "TracedRows":
        """`data` is what else defines the operation, such as the values of a constant."""
        key = (op, *map(id, args), shape, boolean, data.tobytes() if isinstance(data, np.ndarray) else data)
        if key not in self.nodes:
            self.nodes[key] = TracedRows(self, op, tuple(args), shape, boolean, data)
        return self.nodes[key]

    def lift(self, value: Any) -> "TracedRows":
        """A number or a constant array as a node."""
        if isinstance(value, TracedRows):
            return value
        array = np.asarray(value)
        if array.ndim and array.shape[-1] != 1:
            raise TypeError(f"a rule's constant array must end with a dimension of length 1: {array.shape}")
        return self.constant(array[..., 0] if array.ndim else array)

    def constant(self, array: Any) -> "TracedRows":
        return self.node("constant", (), array.shape, array.dtype == bool, np.array(array, float))


class TracedRows(NDArrayOperatorsMixin):
    """An array of numbers or of truth values at one point."""

    __hash__ = object.__hash__

    def __init__(
        self,
        trace: RuleGraph,
        op: str,
        args: tuple["TracedRows", ...],
        shape: Shape,
        boolean: bool,
        data: Any,
    ) -> None:
        self.trace, self.op, self.args, self.data = trace, op, args, data
        self.shape, self.size, self.boolean = shape, math.prod(shape), boolean

    def __bool__(self) -> bool:
        raise TypeError("a rule cannot branch on a point's values: use np.where, & and |")

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, index: Any) -> "TracedRows":
        return self._rearranged(lambda array: array[index])

    def swapaxes(self, first: int, second: int) -> "TracedRows":
        return self._rearranged(lambda array: array.swapaxes(first, second))

    def broadcast_to(self, shape: Shape) -> "TracedRows":
        return self if shape == self.shape else self._rearranged(lambda array: np.broadcast_to(array, shape))

    def _rearranged(self, rearrange: Callable[[Any], Any]) -> "TracedRows":
        """A view: for each of its elements, the position in the flattened array that it comes from."""
        if self.op == "constant":
            return self.trace.constant(np.asarray(rearrange(self.data), bool if self.boolean else float))
        is_view = self.op == "view"
        positions = np.asarray(rearrange(self.data if is_view else np.arange(self.size).reshape(self.shape)))
        return self.trace.node(
            "view", self.args if is_view else [self], positions.shape, self.boolean, positions
        )

    def _fold(self, op: str) -> "TracedRows":
        """Combines the rows in order, by the ufunc of that name."""
        if not len(self):
            return self.trace.constant(np.full(self.shape[1:], _EMPTY_FOLDS[op]))
        if self.op == "constant":
            return self.trace.constant(getattr(np, op).reduce(self.data))
        if len(self) == 1:
            return self[0]
        return self.trace.node("fold", [self], self.shape[1:], self.boolean, op)

    def as_number(self) -> "TracedRows":
        if not self.boolean:
            return self
        if self.op == "constant":
            return self.trace.constant(self.data)
        return self.trace.node("as_number", [self], self.shape, False)

    def is_always(self, truth: bool) -> bool:
        return self.op == "constant" and bool((self.data == truth).all())

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        """An operator such as `&=` gives a new value, and leaves the old one as it is."""
        name = _LOGICAL.get(ufunc.__name__, ufunc.__name__)
        if method == "reduce" and not options:
            return self._fold(name)
        if method != "__call__":
            return NotImplemented
        args = [self.trace.lift(value) for value in inputs]
        if name in _DERIVED:
            return _DERIVED[name](*args)
        shape = np.broadcast_shapes(*(arg.shape for arg in args))
        if all(arg.op == "constant" for arg in args):
            with np.errstate(all="ignore"):
                return self.trace.constant(np.asarray(getattr(np, name)(*(arg.data for arg in args))))
        if not name.startswith("logical_"):
            return self.trace.node(name, [arg.as_number() for arg in args], shape, name in _COMPARISONS)
        if not all(arg.boolean for arg in args):
            raise TypeError(f"a rule gave {name} a number, and not a truth value")
        # Most models have no logarithms and no angles, and what concerns those drops out here.
        decisive = name == "logical_or"
        for one, other in (args, args[::-1]) if len(args) == 2 else ():
            if one.is_always(decisive):
                return one.broadcast_to(shape)
            if one.is_always(not decisive):
                return other.broadcast_to(shape)
        return self.trace.node(name, args, shape, True)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if function is np.where:
            return _where(*(self.trace.lift(value) for value in args))
        if function is np.clip:
            return np.minimum(np.maximum(args[0], args[1]), args[2])
        return NotImplemented


def _where(condition: TracedRows, chosen: TracedRows, other: TracedRows) -> Any:
    if chosen.boolean and other.boolean:
        return (condition & chosen) | (~condition & other)
    shape = np.broadcast_shapes(condition.shape, chosen.shape, other.shape)
    if condition.is_always(True) or condition.is_always(False):
        return (chosen if condition.is_always(True) else other).as_number().broadcast_to(shape)
    return condition.trace.node("where", [condition, chosen.as_number(), other.as_number()], shape, False)
