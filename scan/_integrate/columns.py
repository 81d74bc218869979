"""Arrays with one point to a column, on NumPy or CuPy."""

import dataclasses
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, Self, TypeVar

import numpy as np

from gpu_kernels.interface import Array


@dataclasses.dataclass
class Columns:
    """A record of such arrays. Its other fields are shared by all points."""

    @classmethod
    def of(cls, view: object) -> Self:
        """From the attributes of `view` that have the names of its fields."""
        return cls(**{field.name: getattr(view, field.name) for field in dataclasses.fields(cls)})

    def put(self, points: Array, other: Self) -> None:
        """Replaces the points at the given positions. All fields must be arrays."""
        for name, array in vars(self).items():
            array[..., points] = getattr(other, name)

    def take(self, points: Array) -> Self:
        """A packed copy of the points at the given positions."""

        def taken(value: object) -> object:
            if isinstance(value, Columns):
                return value.take(points)
            return pick(value, points) if _is_array(value) else value

        return type(self)(**{name: taken(value) for name, value in vars(self).items()})


Record = TypeVar("Record", bound=Columns)


def regrouped(records: Iterable[Record], least: int, kind: Callable[[Record], object]) -> Iterator[Record]:
    """The same points, with records of one kind joined until they hold `least`. Each needs a length."""
    waiting: dict[object, list[Any]] = {}
    for record in records:
        waiting.setdefault(key := kind(record), []).append(record)
        del record  # a paused generator must not keep what it has passed on
        if sum(map(len, waiting[key])) >= least:
            yield joined(waiting.pop(key))
    for key in list(waiting):
        yield joined(waiting.pop(key))


def joined(parts: Sequence[Any]) -> Any:
    first = parts[0]
    if len(parts) > 1 and isinstance(first, Columns):
        return type(first)(**{name: joined([vars(part)[name] for part in parts]) for name in vars(first)})
    return np.concatenate(parts, axis=-1) if len(parts) > 1 and _is_array(first) else first


def _is_array(value: object) -> bool:
    return bool(getattr(value, "ndim", 0))


def pick(array: Array, points: Array) -> Array:
    """`array[..., points]`, but C-contiguous, as the kernels need, and faster."""
    return (
        array.take(points, axis=-1, mode="clip")
        if isinstance(array, np.ndarray)
        else array.take(points, axis=-1)
    )


def to_host(array: Array) -> Array:
    return array.get() if hasattr(array, "get") else array


def some(mask: Array) -> bool:
    """On the host: CuPy spends seconds on a new kernel for every size of array that it reduces whole."""
    return bool(to_host(mask).any())


def where(mask: Array) -> Array:
    return mask.nonzero()[0]


def total(rows: Array) -> Array:
    """Adds rows in order. `sum(axis=0)` rounds otherwise for a single point than for a batch."""
    return sum(rows[1:], rows[0])
