"""Arrays with named dimensions, read on demand: the little of xarray that `info` and `plot` need.

xarray imports pandas, dask and, through dask, SciPy and CuPy. That takes longer than either command's work.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    import xarray as xr

Picks = Sequence[NDArray[np.intp]]  # the positions wanted along each dimension
Selection = Mapping[str, Any]  # by dimension: a position, a slice, or an array of positions


@dataclass(frozen=True, eq=False)
class LabelledArray:
    name: str
    dtype: np.dtype[Any]
    attrs: Mapping[str, Any]
    read: Callable[[Picks], NDArray[Any]]
    picks: Mapping[str, NDArray[np.intp]]  # 0-d for a dimension that has been cut
    coords: tuple[str, ...] = ()  # the names of those that apply to it

    @property
    def dims(self) -> tuple[str, ...]:
        return tuple(dim for dim, picks in self.picks.items() if picks.ndim)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(self.picks[dim]) for dim in self.dims)

    @property
    def size(self) -> int:
        return int(np.prod(self.shape))

    @property
    def values(self) -> NDArray[Any]:
        return self.read([np.atleast_1d(picks) for picks in self.picks.values()]).reshape(self.shape)

    @property
    def data(self) -> NDArray[Any]:
        return self.values

    def isel(self, selection: Selection) -> "LabelledArray":
        cut = {dim: np.asarray(self.picks[dim][selection[dim]]) for dim in self.dims if dim in selection}
        return replace(self, picks={**self.picks, **cut})


@dataclass(frozen=True, eq=False)
class LabelledSet:
    data_vars: Mapping[str, LabelledArray]
    coords: Mapping[str, LabelledArray]
    attrs: Mapping[str, Any]

    @property
    def sizes(self) -> dict[str, int]:
        arrays = (*self.data_vars.values(), *self.coords.values())
        return {dim: size for array in arrays for dim, size in zip(array.dims, array.shape, strict=True)}

    def __contains__(self, name: str) -> bool:
        return name in self.data_vars or name in self.coords

    def __getitem__(self, name: str) -> LabelledArray:
        if name not in self:  # a dimension without a coordinate counts from zero
            positions = {name: np.arange(self.sizes[name])}
            return LabelledArray(name, np.dtype(np.intp), {}, lambda picks: picks[0], positions)
        array = self.coords[name] if name in self.coords else self.data_vars[name]
        coords = tuple(key for key, other in self.coords.items() if set(other.dims) <= set(array.dims))
        return replace(array, coords=coords)

    def isel(self, selection: Selection) -> "LabelledSet":
        data_vars, coords = (
            {name: array.isel(selection) for name, array in arrays.items()}
            for arrays in (self.data_vars, self.coords)
        )
        return LabelledSet(data_vars, coords, self.attrs)


# What takes either can use only what both offer, and mypy checks that.
AnySet: TypeAlias = "xr.Dataset | LabelledSet"
AnyArray: TypeAlias = "xr.DataArray | LabelledArray"
