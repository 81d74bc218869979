"""The variables and points of a scan that are exported, read a block at a time."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from gpu_kernels.arrays import Booleans, Integers
from scan._errors import InputError
from scan._model.text import quoted
from scan._store.layout import COORDINATE_CHUNK
from scan._store.selection import require, select_nearest
from scan._store.tiling import Tiling

Region = dict[str, slice]  # by dimension
BlockCallback = Callable[[Booleans], None]  # after each block, with which of its points are pending
AxisChoice = float | tuple[float, float]  # the nearest value, or all from one to the other

_BLOCK_POINTS, _BLOCK_VALUES = 2**17, 2**22
_END_TOLERANCE = 1e-9  # relative; a range that ends at 0.3 must take in 0.1 + 0.2


@dataclass(frozen=True)
class Subset:
    """A selection from a scan, and the names of the variables to write."""

    data: xr.Dataset  # still lazy
    fields: tuple[str, ...]

    @classmethod
    def of(cls, data: xr.Dataset, fields: Sequence[str], sel: Mapping[str, AxisChoice]) -> "Subset":
        """Apply `--field` and `--sel` to a scan. No `fields` means all of them."""
        names = [str(name) for name in data.data_vars]
        for name in fields:
            if name not in data.coords:  # which are written anyway
                require(name, names, "field")
        for name, choice in sel.items():
            if name in data.coords and name not in data.sizes and data[name].dims:
                raise InputError(f"--sel {name}: a table has no axes; choose rows, as in --sel point=0:99")
            require(name, [str(dim) for dim in data.sizes], "axis")
            if isinstance(choice, tuple):
                data = data.isel({name: _between(data, name, *choice)})
            else:
                data = select_nearest(data, {name: choice})[0]
        subset = cls(data, tuple(name for name in dict.fromkeys(fields or names) if name in names))
        for name in subset.fields:
            if not set(subset.dims) <= set(data[name].dims):
                raise InputError(f"{quoted(name)} has no value for each point; choose others with --field")
        return subset

    @cached_property
    def dims(self) -> tuple[str, ...]:
        """The dimensions of the grid of points."""
        return tuple(map(str, self.data["regime"].dims))

    @cached_property
    def coordinates(self) -> list[str]:
        """The names of the axes or columns in their order, and then of any other coordinates."""
        found = [str(name) for name in self.data.coords]
        return list(dict.fromkeys([*(name for name in self.data.attrs["axes"] if name in found), *found]))

    def extra_dims(self, name: str) -> tuple[str, ...]:
        """Return the dimensions along which a variable has several values at a point, such as `start`."""
        return tuple(str(dim) for dim in self.data[name].dims if dim not in self.dims)

    @property
    def points(self) -> int:
        return math.prod(self.tiling.shape)

    @cached_property
    def values_per_point(self) -> int:
        """The number of results that are written for one point."""
        return sum(math.prod(self.data.sizes[dim] for dim in self.extra_dims(name)) for name in self.fields)

    @cached_property
    def tiling(self) -> Tiling:
        """The division of the points into blocks, which need not be the store's tiles."""
        shape = tuple(self.data.sizes[dim] for dim in self.dims)
        return Tiling.of_size(shape, min(_BLOCK_POINTS, _BLOCK_VALUES // max(self.values_per_point, 1)))

    def regions(self) -> Iterator[Region]:
        """Yield the slices of each block, in C order."""
        for tile in range(self.tiling.count):
            places = zip(
                self.dims, self.tiling.position(tile), self.tiling.chunks, self.tiling.shape, strict=True
            )
            yield {dim: slice(k * size, min((k + 1) * size, length)) for dim, k, size, length in places}

    def read(self, name: str, region: Region) -> NDArray[Any]:
        """Return a variable in a region, with `dims` first. Any that it lacks have length 1."""
        array = self.data[name]
        array = array.isel({dim: span for dim, span in region.items() if dim in array.dims})
        order = [array.dims.index(dim) for dim in (*self.dims, *self.extra_dims(name)) if dim in array.dims]
        lacking = [k for k, dim in enumerate(self.dims) if dim not in array.dims]
        return np.expand_dims(np.asarray(array.values).transpose(order), lacking)


def _between(data: xr.Dataset, dim: str, low: float, high: float) -> slice | Integers:
    """Return the positions along `dim` with values from `low` to `high`. A long axis is read in blocks."""
    runs: list[range] = []
    for first in range(0, data.sizes[dim], COORDINATE_CHUNK):
        block = slice(first, min(first + COORDINATE_CHUNK, data.sizes[dim]))
        values = data[dim].isel({dim: block}).values if dim in data.coords else np.arange(first, block.stop)
        slack = _END_TOLERANCE * abs(values) if values.dtype.kind == "f" else 0.0
        inside = (values + slack >= low) & (values - slack <= high)
        edges = first + np.flatnonzero(np.diff(inside, prepend=False, append=False))
        runs += [range(start, stop) for start, stop in edges.reshape(-1, 2).tolist()]
    if not runs:
        raise InputError(f"--sel {dim}={low:g}:{high:g}: the scan has no value in that range")
    if sum(map(len, runs)) == runs[-1].stop - runs[0].start:
        return slice(runs[0].start, runs[-1].stop)
    return np.concatenate([np.arange(run.start, run.stop) for run in runs])
