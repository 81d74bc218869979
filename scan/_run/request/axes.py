"""Axes, from text such as `0.1:100:512:log` or from arrays."""

import hashlib
import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpu_kernels.arrays import Floats, Integers
from scan._errors import InputError
from scan._model.axis_values import SpacedValues, values_digest
from scan._model.text import quoted

MAX_POINTS = 10**10
MAX_AXES = 30
_BLOCK = 2**20
_LONGEST_HASHED_RANGE = 2**24  # the values of a longer one would take seconds to list
_LEAST_COUNT, _COUNT_RATIO = 5, 8  # by which the last of three values is suspected of being a count
_FEWEST_STEPS = 10  # between the first two of a list, for its last value to be suspected of being a step
_AS_TEXT = 'for a range, write text such as "0.5:6:50" or "0.5:6:50:log"'
_FORMS = "write START:STOP:COUNT, START:STOP:COUNT:log or V1,V2,..."


@dataclass(frozen=True, eq=False)
class Axis:
    """A dimension of a grid, or one column of a table of points."""

    name: str
    values: Floats | SpacedValues
    log: bool = False

    def __len__(self) -> int:
        return len(self.values)

    def at(self, positions: Integers) -> Floats:
        """The values at these positions along the axis."""
        if isinstance(self.values, SpacedValues) and len(self) < len(positions):
            return self.values[np.arange(len(self))][positions]
        return self.values[np.asarray(positions, np.int64)]

    def blocks(self, size: int = _BLOCK) -> Iterator[NDArray[np.float64]]:
        """All the values in order, at most `size` at a time."""
        for first in range(0, len(self), size):
            yield np.asarray(self.at(np.arange(first, min(first + size, len(self)))), np.float64)

    @cached_property
    def record(self) -> dict[str, Any]:
        """What a store keeps of this axis, to tell later whether another one is the same."""
        spaced = isinstance(self.values, SpacedValues)
        ends = self.at(np.array([0, len(self) - 1]))
        text = f"{len(self)} values from {ends[0]:g} to {ends[1]:g}"
        if spaced:
            first, last = (repr(float(end)).removesuffix(".0") for end in ends)
            text = f"{first}:{last}:{len(self)}{':log' if self.log else ''}"
        if spaced and len(self) > _LONGEST_HASHED_RANGE:
            digest = hashlib.sha256(text.encode()).hexdigest()
        else:
            digest = values_digest(self.blocks())
        return {"name": self.name, "values": text, "spaced": spaced, "sha256": digest}


def make_axis(name: str, values: ArrayLike | str) -> Axis:
    """The axis that a user gave as text or as numbers. Its values must be finite and distinct."""
    where, given = f"axis {name}", values
    if isinstance(values, str):
        text = values.replace("\N{MINUS SIGN}", "-").strip()
        if ":" in text:
            spaced = parse_range(text, where)
            return Axis(name, spaced, spaced.log)
        values = [_number(part, where) for part in text.removesuffix(",").split(",")] if text else []
    try:
        array = real_vector(values, where)
    except InputError as error:
        if not isinstance(values, tuple | slice):
            raise
        raise InputError(f"{error}; {_AS_TEXT}") from None
    if not len(array):
        raise InputError(f"{where} is empty: {_FORMS}")
    if not np.isfinite(array).all():
        raise InputError(f"{where}: {array[~np.isfinite(array)][0]} is not a finite number")
    monotonic = (array[1:] > array[:-1]).all() or (array[1:] < array[:-1]).all()
    if not monotonic:  # only then is it worth sorting
        distinct, counts = np.unique(array, return_counts=True)
        if len(distinct) < len(array):
            hint = f"; {_AS_TEXT}" if isinstance(given, tuple) and len(given) == 3 else ""
            raise InputError(f"{where}: the value {distinct[counts > 1][0]:g} occurs more than once{hint}")
    if doubt := _doubt(given, array):
        warnings.warn(f"{where}: {doubt}", stacklevel=1)
    return Axis(name, array, _is_geometric(array))


def _doubt(given: object, values: Floats) -> str | None:
    """A warning if a few values may be meant as the ends of a range, with its count or its step."""
    if isinstance(given, range) and len(given) == 1 and given.step > 1:
        return (
            f"{given} holds only {given.start}, since its third number is a step. "
            f'For {given.step} values, write "{given.start}:{given.stop}:{given.step}"'
        )
    if not isinstance(given, tuple | list | str) or len(values) not in (2, 3):
        return None
    is_tuple, (start, stop, last) = isinstance(given, tuple), values[[0, 1, -1]].tolist()
    plain = values  # as they can be written with no warning
    if len(values) == 2 and is_tuple:
        count = "COUNT"
    elif len(values) == 2:
        return None
    elif _may_end_in_a_count(given, values):
        count = f"{last:.0f}"
    elif 0 < last <= (stop - start) / (2 if is_tuple else _FEWEST_STEPS) and (is_tuple or last < stop):
        count, plain = str(round((stop - start) / last) + 1), np.sort(values)
    else:
        return None
    listed = [f"{value:.15g}" for value in values]
    meant, kept = f'"{start:.15g}:{stop:.15g}:{count}"', str(plain.tolist())
    if isinstance(given, str):
        meant, kept = meant.strip('"'), kept.strip("[]").replace(" ", "")
    return (
        f"this scans only the {len(values)} values {', '.join(listed[:-1])} and {listed[-1]}. For a range, "
        f"write {meant}; if you mean just these values, write {kept}"
    )


def _may_end_in_a_count(given: tuple[Any, ...] | list[Any] | str, values: Floats) -> bool:
    """A tuple of three is a range in many libraries. A list is doubted only if its last value stands out."""
    start, stop, last = values.tolist()
    if not last.is_integer():
        return False
    if isinstance(given, tuple):
        return bool(last >= _LEAST_COUNT)
    is_written_whole = (
        "." not in given.rstrip(", ").rpartition(",")[2]
        if isinstance(given, str)
        else isinstance(given[2], Integral)
    )
    stands_out = start < stop and (last < stop or last > _COUNT_RATIO * max(abs(start), abs(stop)))
    return is_written_whole and last >= 2 * _LEAST_COUNT and stands_out and not _is_geometric(values)


def real_vector(values: object, where: str) -> Floats:
    """`values` as a 1-d array of float64, with NaN where they are masked. An error begins with `where`."""
    if isinstance(values, range) and abs(values.stop - values.start) > 10**9 * abs(values.step):
        raise InputError(f"{where}: this range is too long to hold; {_FORMS}")
    try:
        if np.iscomplexobj(values) or np.asarray(values).dtype.kind in "mM":  # type: ignore[arg-type]
            raise TypeError
        array = np.ma.asarray(values, dtype=np.float64).filled(np.nan)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{where}: the values must be real numbers") from None
    if array.ndim != 1:
        raise InputError(f"{where}: expected a list or a 1-d array of numbers, not shape {array.shape}")
    return np.asarray(array)


def parse_range(text: str, where: str) -> SpacedValues:
    """Read START:STOP:COUNT[:log], without listing the values. An error begins with `where`."""
    parts = [part.strip() for part in text.split(":")]
    if len(parts) not in (3, 4):
        raise InputError(f"{where}: cannot read {quoted(text)}: {_FORMS}")
    log = len(parts) == 4
    if log and parts[3].lower() != "log":
        raise InputError(f"{where}: only 'log' may follow the count, not {quoted(parts[3])}")
    start, stop, count = (_number(part, where) for part in parts[:3])
    if count < 1 or count != int(count):
        raise InputError(
            f"{where}: COUNT in START:STOP:COUNT is the number of values, "
            f"a whole number from 1 up, not {parts[2]}"
        )
    if count > MAX_POINTS:
        raise InputError(f"{where}: {count:g} values are beyond the limit of {MAX_POINTS:,} points")
    if log and not (min(start, stop) > 0 or max(start, stop) < 0):
        raise InputError(f"{where}: a log axis cannot reach or cross zero, as {start:g} to {stop:g} does")
    if count == 1 and start != stop:
        raise InputError(f"{where}: one value cannot include both ends; write the value alone")
    if not math.isfinite(stop - start):
        raise InputError(f"{where}: the range from {start:g} to {stop:g} is too wide")
    if count > 1 and abs(stop - start) / (count - 1) < math.ulp(max(abs(start), abs(stop))):
        raise InputError(f"{where}: there are not {count:.0f} different numbers from {start} to {stop}")
    return SpacedValues(start, stop, int(count), log)


def _number(text: str, where: str) -> float:
    try:
        value = float(text)
    except ValueError:
        raise InputError(f"{where}: {quoted(text.strip())} is not a number: {_FORMS}") from None
    if not math.isfinite(value):
        raise InputError(f"{where}: {text.strip()[:40]} is not a finite number")
    return value


def _is_geometric(values: Floats) -> bool:
    """Whether the values are evenly spaced on a log scale, and visibly not on a linear one."""
    if len(values) < 3 or not (values.min() > 0 or values.max() < 0):
        return False
    steps = np.diff(np.log(np.abs(values[:: max(1, len(values) // 1000)])))
    return bool(np.allclose(steps, steps[0], rtol=1e-6, atol=0) and abs(steps.sum()) > 0.01)
