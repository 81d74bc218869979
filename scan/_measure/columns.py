"""Arrays with one point to a column, on NumPy or CuPy."""

import dataclasses
from typing import Self

from gpu_kernels.interface import Array


@dataclasses.dataclass
class Columns:
    """A record of such arrays. Its other fields are shared by all points."""

    def take(self, points: Array) -> Self:
        """A packed copy of the points at the given positions."""

        def taken(value: object) -> object:
            if isinstance(value, Columns):
                return value.take(points)
            return pick(value, points) if getattr(value, "ndim", 0) else value

        return type(self)(**{name: taken(value) for name, value in vars(self).items()})


def pick(array: Array, points: Array) -> Array:
    """`array[..., points]`, but C-contiguous, as the kernels need, and faster."""
    return array.take(points, axis=-1)


def where(mask: Array) -> Array:
    return mask.nonzero()[0]


def total(rows: Array) -> Array:
    """Adds rows in order. `sum(axis=0)` rounds otherwise for a single point than for a batch."""
    return sum(rows[1:], rows[0])
