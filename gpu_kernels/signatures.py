"""Reads kernels' signatures from their source, and checks the arguments of launches against them.

Neither ctypes nor CuPy checks an argument, and a wrong one corrupts memory silently.
"""

import operator
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpu_kernels.arrays import Floats
from gpu_kernels.interface import BuildFailed

ENTRY_POINT = re.compile(r"^[ \t]*RS_KERNEL\s+void\s+(\w+)\s*\(([^)]*)\)", re.MULTILINE)
_COMMENT = re.compile(r"//[^\n]*|/\*.*?\*/", re.DOTALL)
_PARAMETER = re.compile(
    r"\s*(const\s+)?(?:rs::)?(int|Scalar|OtherScalar)\b\s*(\*?)\s*(?:__restrict__\s+)?(\w+)\s*"
)
_INT_LIMIT = 2**31
_OTHER_PRECISION: dict[str, np.dtype[Any]] = {"float64": np.dtype("float32"), "float32": np.dtype("float64")}


@dataclass(frozen=True)
class KernelParameter:
    """One parameter of a kernel."""

    name: str
    type: str  # "int", "Scalar", "Scalar*", "const Scalar*", or "const OtherScalar*" for the other precision
    columns_at: int | None = None  # the position of `x_count`, if an array `x` has its own number of columns


@dataclass(frozen=True)
class Signature:
    """The parameters of one kernel, and the type of its floats."""

    kernel: str
    parameters: tuple[KernelParameter, ...]  # the first is the count of points
    dtype: np.dtype[Any]

    def checked(self, count: int, arguments: Sequence[Any], array_type: type[Any]) -> list[Any]:
        """The count and the arguments: arrays as they are, and numbers as Python's `int` or `float`."""
        if len(arguments) + 1 != len(self.parameters):
            names = ", ".join(parameter.name for parameter in self.parameters[1:])
            raise TypeError(f"{self.kernel} takes ({names}), but got {len(arguments)} arguments")
        values = []
        for parameter, value in zip(self.parameters, (count, *arguments), strict=True):
            try:
                if parameter.type == "int":
                    value = operator.index(value)
                    if not -_INT_LIMIT <= value < _INT_LIMIT:
                        raise TypeError(f"{value} does not fit in 32 bits")
                elif parameter.type == "Scalar":
                    if not isinstance(value, float | int | np.floating | np.integer):
                        raise TypeError(f"got {type(value).__name__}")
                    value = float(value)
                else:
                    columns = count if parameter.columns_at is None else arguments[parameter.columns_at - 1]
                    if not isinstance(value, array_type):
                        raise TypeError(f"got {type(value).__module__}.{type(value).__name__}")
                    self._check_array(value, columns, parameter.type)
            except TypeError as error:
                raise TypeError(f"{self.kernel}({parameter.type} {parameter.name}): {error}") from None
            values.append(value)
        return values

    def _check_array(self, array: Floats, count: int, declared: str) -> None:
        """Reads only the attributes that a CuPy array has too."""
        dtype = _OTHER_PRECISION[self.dtype.name] if "Other" in declared else self.dtype
        if array.dtype != dtype:
            raise TypeError(f"got {array.dtype}, not {dtype}")
        if array.shape[-1:] != (count,):
            raise TypeError(f"got shape {array.shape} for {count} points")
        flags = array.flags
        if not flags.c_contiguous:
            raise TypeError("the array is not C-contiguous")
        if declared == "Scalar*" and not getattr(flags, "writeable", True):  # CuPy has no read-only arrays
            raise TypeError("the array is read-only")


class Signatures(dict[str, Signature]):
    """The `RS_KERNEL` entry points of a source, by name."""

    def __init__(self, source: str, precision: int) -> None:
        dtype = np.dtype(f"float{precision}")
        for kernel, declared in ENTRY_POINT.findall(_COMMENT.sub("", source)):
            found = [_parameter(kernel, text) for text in declared.split(",")]
            positions = {parameter.name: position for position, parameter in enumerate(found)}
            parameters = tuple(replace(p, columns_at=positions.get(f"{p.name}_count")) for p in found)
            if parameters[0].type != "int":
                raise BuildFailed(f"{kernel} must take the count of points first")
            signature = Signature(kernel, parameters, dtype)
            if self.setdefault(kernel, signature) != signature:
                raise BuildFailed(f"{kernel} has two different signatures")

    def __missing__(self, kernel: str) -> Signature:
        raise KeyError(f"no kernel {kernel!r}; the source has {', '.join(self)}")


def _parameter(kernel: str, text: str) -> KernelParameter:
    match = _PARAMETER.fullmatch(text)
    if match is None or (match[2], match[3]) in (("int", "*"), ("OtherScalar", "")):
        raise BuildFailed(f"{kernel} takes {text.strip()!r}, which is not an int, a Scalar or a Scalar*")
    const, base, pointer, name = match.groups()
    return KernelParameter(name, ("const " if const and pointer else "") + base + pointer)
