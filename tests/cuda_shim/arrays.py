"""Device arrays: NumPy computes, but only what CuPy would accept.

Where CuPy is installed, each function, method and keyword is first looked up in it.
"""

import inspect
from functools import cache, reduce
from types import SimpleNamespace

import numpy as np

try:
    import cupy as real_cupy
except ImportError:
    real_cupy = None

# These take host data. All others refuse it.
UPLOADS = {"array", "asarray", "asanyarray", "ascontiguousarray"}
# These take an array only for its shape and type.
TEMPLATES = {"shape", "ndim", "size", "result_type", "isscalar"}
UFUNC_KEYWORDS = {"out", "dtype", "casting"}
REDUCTION_KEYWORDS = {"axis", "dtype", "out", "keepdims"}


class Namespace:
    """NumPy's functions on one machine's device arrays."""

    def __init__(self, machine):
        self.machine = machine
        self.ndarray = type("ndarray", (DeviceArray,), {"namespace": self, "__module__": "cupy"})

    def lookup(self, name):
        """What `cupy.<name>` is; `name` may be dotted."""
        path = name.split(".")
        real = reduce(getattr, path, real_cupy) if real_cupy else None
        found = reduce(getattr, path, np)
        if inspect.ismodule(found):
            return _Submodule(self, name)
        if isinstance(found, type) or not callable(found):
            return found

        def function(*args, **kwargs):
            _check_call(name, found, real, args, kwargs)
            if name in TEMPLATES:
                return found(*(a.host if isinstance(a, DeviceArray) else a for a in args))
            if isinstance(found, np.ufunc) or name == "where":
                _refuse_sequences(args)
            if name == "where" and not isinstance(args[0], DeviceArray):
                raise AttributeError("the condition of cupy.where must be an array")
            result = self.call(found, args, kwargs, uploading=name in UPLOADS)
            if name in ("empty", "empty_like"):
                result.host.fill(np.nan if result.dtype.kind == "f" else 113)
            return result

        return function

    def call(self, function, args, kwargs, uploading=False):
        inputs = []
        args, values = self._unwrap((args, tuple(kwargs.values())), inputs, uploading)
        with np.errstate(all="ignore"):
            result = function(*args, **dict(zip(kwargs, values, strict=True)))
        return self._wrap(result, inputs, uploading)

    def _unwrap(self, value, inputs, uploading):
        if isinstance(value, DeviceArray):
            inputs.append(value)
            return value.here()
        if isinstance(value, np.ndarray) and not uploading:
            raise TypeError("Unsupported type <class 'numpy.ndarray'>")
        if isinstance(value, list | tuple):
            return type(value)(self._unwrap(item, inputs, uploading) for item in value)
        return value

    def _wrap(self, result, inputs, uploading):
        if isinstance(result, list | tuple):
            items = [self._wrap(item, inputs, uploading) for item in result]
            return type(result)(*items) if hasattr(result, "_fields") else type(result)(items)
        if not isinstance(result, np.ndarray | np.generic):
            return result
        for array in inputs:
            if result is array.host:
                return array
        result = np.asarray(result)  # CuPy has no scalars: reductions give arrays without dimensions
        if not any(_owner(result) is _owner(array.host) for array in inputs):
            result = result.copy(order="K") if uploading else result
            self.machine.allocate(_owner(result))
        return self.ndarray(result)


class _Submodule:
    def __init__(self, namespace, prefix):
        self._namespace, self._prefix = namespace, prefix

    def __getattr__(self, name):
        return self._namespace.lookup(f"{self._prefix}.{name}")


class DeviceArray:
    namespace: Namespace
    __hash__ = None

    def __init__(self, host):
        self.host = host
        self.device = SimpleNamespace(id=self.namespace.machine.current)

    def here(self):
        if self.device.id != self.namespace.machine.current:
            raise ValueError(f"an array of device {self.device.id} was used on another")
        return self.host

    def get(self):
        self.namespace.machine.bytes_to_host += self.host.nbytes
        return self.here().copy(order="C")

    def __array__(self, dtype=None, copy=None):
        raise TypeError("Implicit conversion to a NumPy array is not allowed. Please use `.get()`.")

    def __array_ufunc__(self, ufunc, method, *inputs, **kwargs):
        if method == "__call__":
            return self.namespace.lookup(ufunc.__name__)(*inputs, **kwargs)
        if method == "reduce" and ufunc in (np.add, np.multiply, np.minimum, np.maximum):
            return self.namespace.call(ufunc.reduce, inputs, kwargs)
        return NotImplemented

    def __array_function__(self, function, types, args, kwargs):
        name = ".".join([*function.__module__.split(".")[1:], function.__name__])
        return self.namespace.lookup(name)(*args, **kwargs)

    def __getattr__(self, name):
        if name.startswith("_") or (real_cupy and not hasattr(real_cupy.ndarray, name)):
            raise AttributeError(f"'cupy.ndarray' object has no attribute {name!r}")
        if name == "flags":
            flags = self.host.flags
            return SimpleNamespace(c_contiguous=flags.c_contiguous, f_contiguous=flags.f_contiguous)
        if not callable(getattr(self.host, name)):
            if name in ("T", "mT", "real"):
                return self.namespace.call(getattr, (self, name), {})
            return getattr(self.host, name)

        def method(*args, **kwargs):
            if (
                name in ("all", "any", "max", "min", "sum", "prod", "mean")
                and set(kwargs) - REDUCTION_KEYWORDS
            ):
                raise TypeError(f"CuPy's {name} does not take {set(kwargs) - REDUCTION_KEYWORDS}")
            if name in ("all", "any", "max", "min", "sum", "prod", "mean") and not (args or kwargs):
                self.namespace.machine.whole_reductions += 1
            return self.namespace.call(getattr(np.ndarray, name), (self, *args), kwargs)

        return method

    def _index(self, index):
        """Host arrays and lists may index a device array."""
        parts = index if isinstance(index, tuple) else (index,)
        parts = tuple(part.here() if isinstance(part, DeviceArray) else part for part in parts)
        return parts if isinstance(index, tuple) else parts[0]

    def __getitem__(self, index):
        return self.namespace.call(lambda host: host[self._index(index)], (self,), {})

    def __setitem__(self, index, value):
        _refuse_sequences([value])
        self.namespace.call(lambda host, new: host.__setitem__(self._index(index), new), (self, value), {})

    def __iter__(self):
        return (self[row] for row in range(len(self)))

    def __len__(self):
        return len(self.host)

    def __bool__(self):
        return bool(self.here())

    def __int__(self):
        return int(self.here())

    def __float__(self):
        return float(self.here())

    def __format__(self, specification):
        return format(self.here(), specification)

    def __repr__(self):
        return f"device {self.host!r}"


def _operator(name):
    def method(self, *others):
        _refuse_sequences(others)
        return self.namespace.call(getattr(np.ndarray, name), (self, *others), {})

    return method


_ARITHMETIC = (
    "add",
    "sub",
    "mul",
    "truediv",
    "floordiv",
    "mod",
    "pow",
    "and",
    "or",
    "xor",
    "lshift",
    "rshift",
)
_OTHERS = ("lt", "le", "gt", "ge", "eq", "ne", "neg", "pos", "abs", "invert", "matmul")
for _name in (*(form + name for name in _ARITHMETIC for form in ("", "r", "i")), *_OTHERS):
    setattr(DeviceArray, f"__{_name}__", _operator(f"__{_name}__"))


def _owner(array):
    while isinstance(array.base, np.ndarray):
        array = array.base
    return array


def _refuse_sequences(operands):
    if any(isinstance(operand, list | tuple) for operand in operands):
        raise TypeError("Unsupported type: CuPy does not convert lists and tuples")


def _check_call(name, function, real, args, kwargs):
    if isinstance(function, np.ufunc):
        if set(kwargs) - UFUNC_KEYWORDS:
            raise TypeError(f"CuPy's {name} does not take {set(kwargs) - UFUNC_KEYWORDS}")
    elif inspect.isfunction(real):
        _signature(real).bind(*args, **kwargs)


_signature = cache(inspect.signature)
