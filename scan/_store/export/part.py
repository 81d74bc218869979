"""The part of a scan that is exported, and its blocks."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from scan._errors import InputError
from scan._model.text import quoted
from scan._store.layout import COORDINATE_CHUNK
from scan._store.selection import require, select_nearest
from scan._store.tiling import Tiling

Region = dict[str, slice]  # by dimension
Advance = Callable[[NDArray[np.bool_]], None]  # after each block, with which of its points are pending
Choice = float | tuple[float, float]  # the nearest value, or all from one to the other

_BLOCK_POINTS, _BLOCK_VALUES = 2**17, 2**22
_SLACK = 1e-9  # of an end of a range: 0.3 must take in 0.1 + 0.2


@dataclass(frozen=True)
class Part:
    data: xr.Dataset  # still lazy
    fields: tuple[str, ...]

    @classmethod
    def of(cls, data: xr.Dataset, fields: Sequence[str], sel: Mapping[str, Choice]) -> "Part":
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
        part = cls(data, tuple(name for name in dict.fromkeys(fields or names) if name in names))
        for name in part.fields:
            if not set(part.dims) <= set(data[name].dims):
                raise InputError(f"{quoted(name)} has no value for each point; choose others with --field")
        return part

    @cached_property
    def dims(self) -> tuple[str, ...]:
        """Those that the points run along."""
        return tuple(map(str, self.data["regime"].dims))

    @cached_property
    def coordinates(self) -> list[str]:
        """The axes or columns in their order, and then any others."""
        found = [str(name) for name in self.data.coords]
        return list(dict.fromkeys([*(name for name in self.data.attrs["axes"] if name in found), *found]))

    def further(self, name: str) -> tuple[str, ...]:
        """The dimensions along which a variable has several values at one point."""
        return tuple(str(dim) for dim in self.data[name].dims if dim not in self.dims)

    @property
    def points(self) -> int:
        return math.prod(self.tiling.shape)

    @cached_property
    def width(self) -> int:
        """The values of one point."""
        return sum(math.prod(self.data.sizes[dim] for dim in self.further(name)) for name in self.fields)

    @cached_property
    def tiling(self) -> Tiling:
        shape = tuple(self.data.sizes[dim] for dim in self.dims)
        return Tiling.of_size(shape, min(_BLOCK_POINTS, _BLOCK_VALUES // max(self.width, 1)))

    def regions(self) -> Iterator[Region]:
        """Runs of consecutive points."""
        for tile in range(self.tiling.count):
            places = zip(
                self.dims, self.tiling.position(tile), self.tiling.chunks, self.tiling.shape, strict=True
            )
            yield {dim: slice(k * size, min((k + 1) * size, length)) for dim, k, size, length in places}

    def read(self, name: str, region: Region) -> NDArray[Any]:
        """With the points' dimensions first. A coordinate has length 1 along those that it lacks."""
        array = self.data[name]
        array = array.isel({dim: part for dim, part in region.items() if dim in array.dims})
        order = [array.dims.index(dim) for dim in (*self.dims, *self.further(name)) if dim in array.dims]
        lacking = [k for k, dim in enumerate(self.dims) if dim not in array.dims]
        return np.expand_dims(np.asarray(array.values).transpose(order), lacking)


def _between(data: xr.Dataset, dim: str, low: float, high: float) -> slice | NDArray[np.intp]:
    """An axis may outgrow memory, so neighbours that are chosen are kept as runs."""
    runs: list[range] = []
    for first in range(0, data.sizes[dim], COORDINATE_CHUNK):
        block = slice(first, min(first + COORDINATE_CHUNK, data.sizes[dim]))
        values = data[dim].isel({dim: block}).values if dim in data.coords else np.arange(first, block.stop)
        slack = _SLACK * abs(values) * (values.dtype.kind == "f")
        inside = (values + slack >= low) & (values - slack <= high)
        edges = first + np.flatnonzero(np.diff(inside, prepend=False, append=False))
        runs += [range(start, stop) for start, stop in edges.reshape(-1, 2).tolist()]
    if not runs:
        raise InputError(f"--sel {dim}={low:g}:{high:g}: the scan has no value in that range")
    if sum(map(len, runs)) == runs[-1].stop - runs[0].start:
        return slice(runs[0].start, runs[-1].stop)
    return np.concatenate([np.arange(run.start, run.stop) for run in runs])
