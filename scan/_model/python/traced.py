"""Traced numbers and arrays, which record as a graph what NumPy code does to them (operator overloading)."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial, reduce
from numbers import Real
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from scan._errors import InputError
from scan._model import graph
from scan._model.expressions.functions import COMPOSED, ELEMENTARY
from scan._model.expressions.values import Arithmetic, ArrayValue, Value, as_condition, as_number, as_scalar
from scan._model.graph import ZERO, Node, apply
from scan._model.text import quoted


def _extreme(op: str, a: Node, b: Node) -> Node:
    no_bound = graph.const(math.inf if op == "min" else -math.inf)  # which text cannot hold
    if b is no_bound:
        return a
    return b if a is no_bound else apply(op, a, b)


# By the names of NumPy's and SciPy's ufuncs.
_ON_NUMBERS: dict[str, Callable[..., Node]] = {
    **{name: partial(apply, name) for name in ELEMENTARY},
    **{name: function.build for name, function in COMPOSED.items()},
    "add": lambda a, b: a + b,
    "subtract": lambda a, b: a - b,
    "multiply": lambda a, b: a * b,
    "divide": lambda a, b: a / b,
    "floor_divide": lambda a, b: apply("floor", a / b),
    "remainder": COMPOSED["mod"].build,
    "rint": COMPOSED["round"].build,
    "negative": lambda a: -a,
    "reciprocal": lambda a: 1 / a,
    "square": lambda a: apply("pow", a, 2),
    "cbrt": lambda a: apply("sign", a) * apply("pow", apply("abs", a), 1 / 3),
    "exp2": lambda a: apply("pow", 2, a),
    "expit": lambda a: 1 / (1 + apply("exp", -a)),
    "logit": lambda a: apply("log", a / (1 - a)),
    "arctan": partial(apply, "atan"),
    **{f"arc{name}": COMPOSED[f"a{name}"].build for name in ("sin", "cos", "tan2", "sinh")},
    "less": partial(apply, "lt"),
    "less_equal": partial(apply, "le"),
    "greater": lambda a, b: apply("lt", b, a),
    "greater_equal": lambda a, b: apply("le", b, a),
    "equal": partial(apply, "eq"),
    "not_equal": partial(apply, "ne"),
    **dict.fromkeys(("positive", "conjugate"), lambda a: a),
    **dict.fromkeys(("power", "float_power"), partial(apply, "pow")),
    **dict.fromkeys(("absolute", "fabs"), partial(apply, "abs")),
    **dict.fromkeys(("minimum", "fmin"), partial(_extreme, "min")),
    **dict.fromkeys(("maximum", "fmax"), partial(_extreme, "max")),
    "clip": lambda a, low, high: _extreme("min", _extreme("max", a, low), high),
}
_ON_TRUTHS = {
    **dict.fromkeys(("logical_and", "bitwise_and"), "and"),
    **dict.fromkeys(("logical_or", "bitwise_or"), "or"),
    **dict.fromkeys(("logical_not", "invert"), "not"),
}


def node_of(value: object) -> Node:
    """The graph of a traced number or a plain one."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if isinstance(value, Traced):
        return value.node
    if not isinstance(value, Real | np.bool_):
        raise InputError(f"expected a number, not {quoted(value)}")
    return graph.const(float(value))


def traced_value(value: Value) -> Any:
    """What a function receives for a named value: a `Traced`, an array of them, or a plain constant."""
    if isinstance(value, ArrayValue):
        return _wrapped(np.array([traced_value(item) for item in value.items], dtype=object))
    node = as_scalar(value)
    if node.op == "const":
        return int(node.value) if node.value.is_integer() else node.value
    return Traced(node)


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
    if name in _ON_TRUTHS:
        return Traced(apply(_ON_TRUTHS[name], *map(as_condition, nodes)))
    return Traced(_ON_NUMBERS[name](*map(as_number, nodes)))


def _elementwise(name: str, count: int) -> np.ufunc:
    return np.frompyfunc(partial(_operate, name), count, 1)


def _where(*arguments: Any) -> Any:
    return _wrapped(_elementwise("where", 3)(*map(_plain, arguments)))


def _select(conditions: Any, choices: Any, default: Any = 0) -> Any:
    pairs = reversed(list(zip(conditions, choices, strict=True)))
    return reduce(lambda otherwise, pair: _where(*pair, otherwise), pairs, default)


def _clip(value: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    low = next(bound for bound in (a_min, min, -math.inf) if bound is not None)
    high = next(bound for bound in (a_max, max, math.inf) if bound is not None)
    return np.minimum(np.maximum(value, low), high)


def _round(value: Any, decimals: int = 0) -> Any:
    return np.rint(value * 10.0**decimals) / 10.0**decimals


_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    np.where: _where,
    np.select: _select,
    np.clip: _clip,
    np.round: _round,
    np.around: _round,
}


def _ufunc(ufunc: np.ufunc, method: str, *inputs: Any, out: Any = None, **options: Any) -> Any:
    name = ufunc.__name__
    if name != "matmul":  # which NumPy does with + and *
        if name not in _ON_NUMBERS and name not in _ON_TRUTHS:
            raise InputError(f"models have no function {name}; write it with exp, log, sin, np.where ...")
        ufunc = _elementwise(name, ufunc.nin)
        options.pop("dtype", None)
    if method == "reduce":
        cells = _plain(inputs[0])
        if options.get("axis", 0) is None:
            inputs, options["axis"] = (cells.ravel(),), 0
        if cells.size == 0:
            options.setdefault("initial", int(name == "multiply"))
    result = getattr(ufunc, method)(*map(_plain, inputs), **options)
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
        if function in _FUNCTIONS:
            return _FUNCTIONS[function](*arguments, **options)
        return _wrapped(function._implementation(*(_wrapped(_plain(a)) for a in arguments), **options))

    def __getattr__(self, name: str) -> Callable[..., Traced]:
        # On np.array([x, y]), an ordinary array of objects, np.exp looks for a method `exp`.
        if name not in _ON_NUMBERS:
            raise AttributeError(f"a traced number has no attribute {name!r}")
        return partial(_operate, name, self)

    def __call__(self, time: object) -> Traced:
        """The past value, `A(t - tau)`."""
        arithmetic = Arithmetic(delays=True)

        def replayed(node: Node, args: list[Node]) -> Node:  # so that `arithmetic` sees how t enters
            return arithmetic.apply(node.op, *args) if args and node.op != "past" else node

        [when] = graph.rewrite([as_number(node_of(time))], replayed)
        return Traced(arithmetic.past_value(self.node, when))

    def __round__(self, decimals: int = 0) -> Any:
        return _round(self, decimals)

    def __bool__(self) -> bool:
        if self.node.op in ("const", "true", "false"):
            return self.node not in (ZERO, graph.FALSE)
        raise InputError(
            "the function is traced once, without numbers, so Python cannot branch on a state or parameter. "
            "Write np.where(x > 0, a, b) for `a if x > 0 else b`, np.maximum(x, 0) for max(x, 0), "
            "and (x > 0) & (x < 1) for `0 < x < 1` or `and`"
        )

    def __float__(self) -> NoReturn:
        raise InputError(
            "the function is traced once, without numbers, so a state or parameter cannot become a float. "
            "Write np.exp(x) for math.exp(x), and return a list instead of filling np.zeros(n)"
        )

    def __repr__(self) -> str:
        return "<traced number>"


class TracedArray(np.ndarray[Any, np.dtype[np.object_]]):
    """An array state. NumPy does the indexing and reshaping; arithmetic is recorded cell by cell."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        return _ufunc(ufunc, method, *inputs, **options)

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        if function in _FUNCTIONS:
            return _FUNCTIONS[function](*arguments, **options)
        return _wrapped(function._implementation(*arguments, **options))

    def __call__(self, time: object) -> Any:
        return _wrapped(np.frompyfunc(lambda cell: Traced(node_of(cell))(time), 1, 1)(_plain(self)))
