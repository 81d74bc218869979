"""Versions of `math.exp`, `max`, `np.zeros` and the like that take traced numbers.

The originals insist on floats, and offer no way to overload them. So for the length of a traced call, the
variables through which the user's code reaches them hold stand-ins. On plain numbers those are the originals.
"""

import math
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial, reduce
from numbers import Real
from types import CellType, FunctionType, ModuleType
from typing import Any

import numpy as np

from scan._model import limits
from scan._model.python.branches import is_tracing
from scan._model.python.interpolants import traced_interpolant
from scan._model.python.traced import Traced, TracedArray, as_floats, is_traced, node_of, traced_array
from scan._model.python.user_code import Variable

_replacing = threading.RLock()


@contextmanager
def stand_ins_for(variables: Sequence[Variable], arrays: bool) -> Iterator[None]:
    """Puts stand-ins in the variables. With `arrays`, arrays of floats become ones that take traced cells."""
    with _replacing, ExitStack() as undo:
        for holder, key, value in variables:
            if isinstance(holder, CellType):
                value = holder.cell_contents
                if (new := _stand_in(value, arrays)) is not value:
                    undo.callback(setattr, holder, "cell_contents", value)
                    holder.cell_contents = new
            elif (new := _stand_in(value := holder.get(key, value), arrays)) is not value:
                undo.callback(*((holder.__setitem__, key, value) if key in holder else (holder.pop, key)))
                holder[key] = new
        yield


def _stand_in(value: Any, arrays: bool) -> Any:
    """What stands in for the value. Most values stand for themselves."""
    if isinstance(value, ModuleType):
        is_numerical = value.__name__.partition(".")[0] in ("math", "numpy", "scipy")
        return _Module(value, arrays) if is_numerical else value
    if type(value) is np.ndarray:
        return _writable(value) if arrays else value
    if arrays and type(value) is list and value and all(isinstance(item, Real) for item in value):
        return _Numbers(value)
    if id(value) in _ON_TRACED:
        return _Overloaded(value, _ON_TRACED[id(value)])
    if arrays and any(value is maker for maker in _ARRAY_MAKERS):
        return partial(_made_array, value)
    if value is np.vectorize:
        return lambda *arguments, **options: _stand_in(np.vectorize(*arguments, **options), arrays)
    if isinstance(value, np.vectorize):
        return _Overloaded(
            value, lambda *arguments: np.frompyfunc(value.pyfunc, len(arguments), 1)(*arguments)
        )
    if isinstance(value, type | FunctionType) and str(value.__module__).startswith("scipy.interpolate"):
        return lambda *arguments, **options: _stand_in(value(*map(as_floats, arguments), **options), arrays)
    library = type(value).__module__.partition(".")[0]
    if library == "numba":
        return getattr(value, "py_func", value)
    if library == "scipy" and type(value).__name__ == "norm_gen":
        return _Normal(value, value)
    if library == "scipy" and (interpolant := traced_interpolant(value)):
        return _Overloaded(value, interpolant)
    return value


class _Module:
    """A module whose members are stand-ins."""

    def __init__(self, module: ModuleType, arrays: bool) -> None:
        self._module, self._arrays = module, arrays

    def __getattr__(self, name: str) -> Any:
        return _stand_in(getattr(self._module, name), self._arrays)


class _Numbers(list[Any]):
    """A list of numbers that a traced number may index."""

    def __getitem__(self, key: Any) -> Any:
        return traced_array(self)[key] if isinstance(key, Traced) else super().__getitem__(key)


class _Overloaded:
    """A function or a type, with another form for calls that have a traced argument."""

    def __init__(self, original: Any, on_traced: Callable[..., Any]) -> None:
        self._original, self._on_traced = original, on_traced
        if isinstance(original, type):
            self.dtype = np.dtype(original)  # which NumPy reads in `dtype=float`

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        arguments = tuple(list(a) if isinstance(a, Iterator) else a for a in arguments)
        return (self._on_traced if is_traced(arguments) else self._original)(*arguments, **options)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._original, name)

    def __instancecheck__(self, value: object) -> bool:
        return isinstance(0.0 if isinstance(value, Traced) else value, self._original)


class _Normal(_Overloaded):
    """`scipy.stats.norm`, whose density is a common shape for a season."""

    def pdf(self, x: Any, loc: Any = 0.0, scale: Any = 1.0) -> Any:
        return np.exp(-np.square(np.subtract(x, loc) / scale) / 2) / math.sqrt(math.tau) / scale

    def cdf(self, x: Any, loc: Any = 0.0, scale: Any = 1.0) -> Any:
        from scipy.special import ndtr

        return ndtr(np.subtract(x, loc) / scale)


def _writable(array: Any) -> Any:
    return traced_array(array) if array.dtype.kind == "f" and array.size <= limits.ROWS else array


def _made_array(maker: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    """The array that NumPy's function makes, with room for traced numbers."""
    if not is_tracing():
        return maker(*arguments, **options)
    if maker in (np.empty, np.empty_like):
        maker = np.zeros if maker is np.empty else np.zeros_like
    if not is_traced([*arguments, options.get("fill_value")]):
        return _writable(maker(*arguments, **options))
    count = 2 if maker in (np.full, np.full_like) else 1
    dtype = arguments[count] if len(arguments) > count else options.pop("dtype", None)
    if maker is np.full:
        return np.full_like(traced_array(np.zeros(arguments[0])), *arguments[1:count], **options)
    made = maker(*arguments[:count], **options, dtype=object).view(TracedArray)
    if dtype is not None and np.dtype(dtype).kind not in "fO":
        made = made.astype(dtype)
    return made if made.ndim else made.item()


def _extreme(original: Callable[..., Any], ufunc: np.ufunc, *values: Any, **options: Any) -> Any:
    if "key" in options:
        return original(*values, **options)
    return reduce(ufunc, values if len(values) > 1 else values[0])


def _one(value: Any) -> Traced:
    return Traced(node_of(value))


def _method(name: str, first: Any, *others: Any) -> Any:
    return getattr(_one(first), name)(*map(_one, others))


_ARRAY_MAKERS = (
    *(np.zeros, np.ones, np.empty, np.full, np.zeros_like, np.ones_like, np.empty_like, np.full_like),
    *(np.array, np.asarray, np.asanyarray, np.ascontiguousarray, np.eye, np.identity, np.diag),
)
_NAMED_ALIKE = (
    *("exp", "expm1", "exp2", "log1p", "log2", "log10", "sqrt", "cbrt", "fabs", "floor", "ceil", "trunc"),
    *("sin", "cos", "tan", "sinh", "cosh", "tanh", "asin", "acos", "atan", "atan2", "asinh", "erf", "erfc"),
    *("fmod", "copysign", "radians", "degrees", "isnan", "isinf", "isfinite"),
)
_OVERLOADS: dict[Any, Callable[..., Any]] = {
    **{getattr(math, name): partial(_method, name) for name in _NAMED_ALIKE},
    math.acosh: np.arccosh,
    math.atanh: np.arctanh,
    math.pow: np.power,
    math.log: lambda x, base=None: np.log(x) if base is None else np.log(x) / np.log(base),
    math.hypot: lambda *sides: np.sqrt(sum(side * side for side in sides)),
    math.fsum: sum,
    max: partial(_extreme, max, np.maximum),
    min: partial(_extreme, min, np.minimum),
    float: lambda x: _one(x).astype(float),
    np.float64: lambda x: _one(x).astype(float) if np.ndim(x) == 0 else traced_array(x),
    int: lambda x: _one(x).astype(int),
    np.isscalar: lambda x: isinstance(x, Traced),
    np.interp: lambda x, xp, fp, *rest, **options: np.interp(x, xp, traced_array(fp), *rest, **options),
}
_ON_TRACED = {id(original): on_traced for original, on_traced in _OVERLOADS.items()}
