"""Traced numbers and arrays, which record as a graph what NumPy code does to them (operator overloading)."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial, reduce
from numbers import Real
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from scan._errors import InputError
from scan._model import graph, limits
from scan._model.expressions.interpolation import interp
from scan._model.expressions.values import Arithmetic, as_condition, as_number
from scan._model.graph import Node, apply
from scan._model.python.branches import Untraceable, current_path
from scan._model.python.ufuncs import ON_NUMBERS, ON_TRUTHS, trunc
from scan._model.text import quoted


def node_of(value: object) -> Node:
    """The graph of a traced number or a plain one."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if isinstance(value, Traced):
        return value.node
    if not isinstance(value, Real | np.bool_):
        raise InputError(f"expected a number, not {quoted(value)}")
    return graph.const(float(value))


def is_traced(value: object) -> bool:
    """Whether the value is a traced number, or an array or a list that holds one."""
    if isinstance(value, np.ndarray):
        return value.dtype == object and any(map(is_traced, value.flat))
    return any(map(is_traced, value)) if isinstance(value, list | tuple) else isinstance(value, Traced)


def traced_array(cells: Any) -> Any:
    """A new array of these numbers, in which traced ones may be stored."""
    return _wrapped(np.array(cells, dtype=object))


def cell_by_cell(build: Callable[[Node], Node], value: Any) -> Any:
    """The traced result of a function of graphs, for a number or for each cell of an array."""
    on_cell = np.frompyfunc(lambda cell: Traced(build(as_number(node_of(cell)))), 1, 1)
    return _wrapped(on_cell(_plain(value)))


def as_floats(value: Any) -> Any:
    """The value with plain numbers in place of traced ones, if those are all constants."""
    if isinstance(value, Traced | TracedArray):
        nodes = [as_number(node_of(cell)) for cell in _plain(value).flat]
        if all(node.op == "const" for node in nodes):
            return np.reshape([node.value for node in nodes], _plain(value).shape)[()]
    return value


def _wrapped(result: Any) -> Any:
    """The result as a `TracedArray` if it is an array of objects, and otherwise as it is."""
    is_ours = isinstance(result, np.ndarray) and result.dtype == object
    return result.view(TracedArray) if is_ours else result


def _plain(value: Any) -> Any:
    """The value as an ordinary array of objects, on which NumPy does not call our overloads again."""
    if isinstance(value, Traced):
        box = np.empty((), dtype=object)
        box[()] = value
        return box
    return value.view(np.ndarray) if isinstance(value, TracedArray) else value


def _operate(name: str, *operands: object) -> Traced:
    nodes = [node_of(operand) for operand in operands]
    if name == "where":
        return Traced(apply("select", as_condition(nodes[0]), *map(as_number, nodes[1:])))
    if name in ON_TRUTHS:
        return Traced(apply(ON_TRUTHS[name], *map(as_condition, nodes)))
    return Traced(ON_NUMBERS[name](*map(as_number, nodes)))


def _elementwise(name: str, count: int) -> np.ufunc:
    return np.frompyfunc(partial(_operate, name), count, 1)


def _where(*arguments: Any) -> Any:
    if len(arguments) == 1:
        return np.nonzero(*arguments)
    return _wrapped(_elementwise("where", 3)(*map(_plain, arguments)))


def _select(conditions: Any, choices: Any, default: Any = 0) -> Any:
    pairs = reversed(list(zip(conditions, choices, strict=True)))
    return reduce(lambda otherwise, pair: _where(*pair, otherwise), pairs, default)


def _clip(
    value: Any, a_min: Any = None, a_max: Any = None, out: Any = None, *, min: Any = None, max: Any = None
) -> Any:
    low = next(bound for bound in (a_min, min, -math.inf) if bound is not None)
    high = next(bound for bound in (a_max, max, math.inf) if bound is not None)
    return np.minimum(np.maximum(value, low), high, out=out)


def _round(value: Any, decimals: int = 0) -> Any:
    return np.rint(value * 10.0**decimals) / 10.0**decimals


def _interp(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None, period: Any = None) -> Any:
    if period is not None:
        if is_traced([as_floats(xp), period]):
            raise Untraceable("np.interp needs plain numbers as its period; write np.interp(t % P, xs, ys)")
        period = abs(period)
        wrapped = np.asarray(xp, dtype=float) % period
        order = np.argsort(wrapped)
        xp = [wrapped[order[-1]] - period, *wrapped[order], wrapped[order[0]] + period]
        x, fp = x % period, np.asarray(fp, dtype=object)[[order[-1], *order, order[0]]]
    knots, values = ([as_number(node_of(cell)) for cell in column] for column in (xp, fp))
    result = cell_by_cell(lambda place: interp(place, knots, values), x)
    if period is None and left is not None:
        result = _where(Traced(knots[0]) > x, left, result)
    if period is None and right is not None:
        result = _where(Traced(knots[-1]) < x, right, result)
    return result


def _piecewise(x: Any, condlist: Any, funclist: Any, *arguments: Any, **options: Any) -> Any:
    conditions = list(condlist) if isinstance(condlist, list | tuple) else [condlist]
    values = [
        piece(x, *arguments, **options) if callable(piece) and not is_traced(piece) else piece
        for piece in funclist
    ]
    default = values.pop() if len(values) > len(conditions) else 0
    return _select(conditions[::-1], values[::-1], default)  # the last condition that holds counts


def _nan_to_num(x: Any, copy: bool = True, nan: Any = 0.0, posinf: Any = None, neginf: Any = None) -> Any:
    for end, value in ((1, posinf), (-1, neginf)):
        if value is not None:
            x = _where(np.isinf(x) & (np.sign(x) == end), value, x)
    return _where(np.isnan(x), nan, x)


def _isclose(a: Any, b: Any, rtol: Any = 1e-5, atol: Any = 1e-8) -> Any:
    return np.abs(np.subtract(a, b)) <= atol + rtol * np.abs(b)


def _array_function(function: Any, arguments: Any, options: Any) -> Any:
    if function in _FUNCTIONS:
        return _FUNCTIONS[function](*arguments, **options)
    if function.__module__.startswith("numpy.linalg"):  # which takes few arrays of objects
        arguments = [*map(as_floats, arguments)]
    return _wrapped(function._implementation(*(_wrapped(_plain(a)) for a in arguments), **options))


_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    np.where: _where,
    np.isclose: _isclose,
    np.interp: _interp,
    np.piecewise: _piecewise,
    np.nan_to_num: _nan_to_num,
    np.select: _select,
    np.clip: _clip,
    np.round: _round,
    np.around: _round,
}


def _ufunc(ufunc: np.ufunc, method: str, *inputs: Any, out: Any = None, **options: Any) -> Any:
    name = ufunc.__name__
    if ufunc is np.divmod:
        return np.floor_divide(*inputs), np.remainder(*inputs)
    # NumPy does matmul with + and *, and np.vectorize calls a Python function.
    if name != "matmul" and not name.endswith("(vectorized)"):
        if name not in ON_NUMBERS and name not in ON_TRUTHS:
            numbers = [*map(as_floats, inputs)]
            if out is None and not any(isinstance(number, Traced | TracedArray) for number in numbers):
                return getattr(ufunc, method)(*numbers, **options)
            raise Untraceable(f"models have no function {name}; write it with exp, log, sin, np.where ...")
        ufunc = _elementwise(name, ufunc.nin)
        options.pop("dtype", None)
    if method == "reduce":
        cells = _plain(inputs[0])
        if options.get("axis", 0) is None:
            inputs, options["axis"] = (cells.ravel(),), 0
        if cells.size == 0:
            options.setdefault("initial", int(name == "multiply"))
    mask = options.pop("where", True) if method == "__call__" else True
    result = getattr(ufunc, method)(*map(_plain, inputs), **options)
    if mask is not True:
        if out is None:
            raise Untraceable(f"{name}(where=...) leaves the other cells undefined; give `out` too")
        result = _where(mask, result, out[0])
    # `x += y` makes a new value where the target is a number, or an array that can hold only numbers.
    if out is None or not (isinstance(out[0], np.ndarray) and out[0].dtype == object):
        return _wrapped(result)
    out[0][...] = result
    return out[0]


class Traced(NDArrayOperatorsMixin):
    """A number whose value is not known. Arithmetic on it builds the graph `node`."""

    def __init__(self, node: Node) -> None:
        self.node = node

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        return _ufunc(ufunc, method, *inputs, **options)

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        return _array_function(function, arguments, options)

    def __getattr__(self, name: str) -> Callable[..., Traced]:
        # On np.array([x, y]), an ordinary array of objects, np.exp looks for a method `exp`.
        if name not in ON_NUMBERS:
            raise AttributeError(f"a traced number has no attribute {name!r}")
        return partial(_operate, name, self)

    def __call__(self, time: object) -> Traced:
        """The past value, `A(t - tau)`."""
        if type(time).__module__.startswith("pandas"):  # which calls an index that can be called
            raise Untraceable('pandas cannot be traced; index an array, as in df["temp"].to_numpy()[int(t)]')
        arithmetic = Arithmetic(delays=True)

        def replayed(node: Node, args: list[Node]) -> Node:  # so that `arithmetic` sees how t enters
            is_arithmetic = args and node.op != "past" and not node.table
            return arithmetic.apply(node.op, *args) if is_arithmetic else node

        [when] = graph.rewrite([as_number(node_of(time))], replayed)
        return Traced(arithmetic.past_value(self.node, when))

    def __round__(self, decimals: int = 0) -> Any:
        return _round(self, decimals)

    def __floor__(self) -> Traced:
        return _operate("floor", self)

    def __ceil__(self) -> Traced:
        return _operate("ceil", self)

    def __trunc__(self) -> Traced:
        return _operate("trunc", self)

    def __bool__(self) -> bool:
        return current_path().decide(as_condition(self.node))

    def __index__(self) -> int:
        return current_path().whole_number(as_number(self.node))

    def __int__(self) -> int:
        return int(float(self))

    def __float__(self) -> float:
        node = as_number(self.node)
        if node.op != "const":
            raise Untraceable(
                "this needs a plain number, and gets one that depends on a state, a parameter or the time. "
                "Write it with arithmetic, the functions of math and NumPy, and np.interp"
            )
        return node.value

    def astype(self, dtype: Any, **options: Any) -> Traced:
        """As for a NumPy number."""
        return Traced(_converted(dtype, as_number(self.node)))

    def item(self) -> Traced:
        """As for a NumPy number."""
        return self

    def __deepcopy__(self, memo: object) -> Traced:
        return self

    def __format__(self, specification: str) -> str:
        return repr(self)

    def __repr__(self) -> str:
        return "<traced number>"


class TracedArray(np.ndarray[Any, np.dtype[np.object_]]):
    """An array state. NumPy does the indexing and reshaping; arithmetic is recorded cell by cell."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        return _ufunc(ufunc, method, *inputs, **options)

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        return _array_function(function, arguments, options)

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, Traced) and self.ndim == 1 and _is_table_index(key.node, len(self)):
            numbers = as_floats(self)
            if not isinstance(numbers, TracedArray) and np.isfinite(numbers).all():  # so it needs no branches
                return Traced(graph.look_up("entry", graph.Table.of(numbers), key.node))
        return super().__getitem__(_decided(key))

    def __setitem__(self, key: Any, value: Any) -> None:
        is_one_number = isinstance(value, Traced | Real)
        if _is_mask(key) and key.shape == self.shape and is_one_number:  # y[y < 0] = 0 needs no branches
            key, value = ..., _where(key, value, self)
        key = _decided(key)
        if isinstance(value, np.ndarray) and value.size == 1:  # or the array itself would become the cell
            value = value.item()
        super().__setitem__(key, value)

    def astype(self, dtype: Any, *arguments: Any, **options: Any) -> Any:
        """As for a NumPy array."""
        return cell_by_cell(partial(_converted, dtype), self)

    def __call__(self, time: object) -> Any:
        return cell_by_cell(lambda node: Traced(node)(time).node, self)


def _converted(dtype: Any, node: Node) -> Node:
    kind = np.dtype(dtype).kind
    return as_condition(node) if kind == "b" else trunc(node) if kind in "iu" else node


def _is_table_index(node: Node, length: int) -> bool:
    """Whether a node is a whole number that follows the time or a state, and is to be read from a table.

    A shorter list at an index like int(t) % 365 keeps a path for each cell, since stores hold that text.
    """
    is_rounded = node.op == "floor" or (node.op == "mul" and [a.op for a in node.args] == ["sign", "floor"])
    is_whole = is_rounded or (length >= limits.PATHS and _is_whole(node))
    return is_whole and bool(graph.leaves([node], "state", "past", "time"))


def _is_whole(node: Node) -> bool:
    if node.op in ("add", "sub", "mul", "neg", "abs", "min", "max", "select"):
        return all(map(_is_whole, node.args[node.op == "select" :]))
    return node.op in ("floor", "sign") or (node.op == "const" and node.value.is_integer())


def _is_mask(key: Any) -> bool:
    return (
        isinstance(key, TracedArray)
        and key.size > 0
        and all(node_of(cell).op in graph.CONDITIONS for cell in key.flat)
    )


def _decided(key: Any) -> Any:
    """An index with plain values in place of traced ones. Each of those is a branch."""
    if isinstance(key, tuple):
        return tuple(map(_decided, key))
    if isinstance(key, TracedArray):
        convert, dtype = (
            (bool, bool) if _is_mask(key) else (lambda cell: Traced(node_of(cell)).__index__(), int)
        )
        return np.array([convert(cell) for cell in key.flat], dtype).reshape(key.shape)
    return key
