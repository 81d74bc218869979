"""The part of a scan that one picture shows: sliced, ordered, and thinned to what a page can hold."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from gpu_kernels.arrays import Floats, Integers
from scan._errors import InputError
from scan._plot.captions import Captions
from scan._store.selection import require, select_nearest

MOST_CELLS = 2048  # along one side of a map
MOST_UNEVEN_CELLS = 1400  # these are drawn as a mesh, which takes far more memory than an image
MOST_MARKERS = 200_000  # along a single axis, or in a table of points
MOST_PANELS = 36
_MOST_LOADED = 2**21  # coordinates; one axis may outgrow memory


@dataclass(frozen=True)
class PlotAxis:
    """One side of a picture: the coordinate that runs along it."""

    name: str
    values: NDArray[np.float64]  # of the points shown; ascending, unless they are a table's rows
    log: bool
    ends: tuple[float, float]  # of the whole axis, before thinning

    def edges(self) -> NDArray[np.float64]:
        """Return the boundaries of the cells, halfway between the points on the axis's own scale."""
        centres, ends = np.asarray(self.values), np.asarray(self.ends)
        if self.log:
            centres, ends = np.log(centres), np.log(ends)
        if len(centres) == 1:
            edges = centres + np.array([-0.5, 0.5])
        else:
            middle = (centres[1:] + centres[:-1]) / 2
            first, last = 2 * centres[0] - middle[0], 2 * centres[-1] - middle[-1]
            edges = np.concatenate([[min(first, ends[0])], middle, [max(last, ends[1])]])
        return np.asarray(np.exp(edges) if self.log else edges, np.float64)

    @property
    def even(self) -> bool:
        """Whether the cells are equally wide on a linear scale, so that an image can show them."""
        return not self.log and _evenly_spaced(self.values)


@dataclass(frozen=True)
class View:
    """A scan reduced to one or two axes, with few enough points to draw."""

    data: xr.Dataset  # still lazy: only the variables that are drawn get read
    dims: tuple[str, ...]  # of the points that are drawn; first any that have a panel for each value
    axes: tuple[PlotAxis, ...]  # across, then up
    scattered: bool  # the points are a table's rows, and not a grid
    fixed: dict[str, float]  # where the other axes were cut

    def read(self, name: str) -> NDArray[Any]:
        """Load a variable, with `dims` first and then any extra dimension, such as `start`."""
        array = self.data[name]
        return np.moveaxis(array.values, [array.dims.index(dim) for dim in self.dims], range(len(self.dims)))

    @property
    def panel_shape(self) -> tuple[int, ...]:
        """The lengths of the dimensions that run across panels."""
        return () if self.scattered else tuple(self.data.sizes[dim] for dim in self.dims[: -len(self.axes)])

    def panel(self, place: tuple[int, ...]) -> "View":
        """The view of the panel at that position. Its `fixed` values are those that set it apart."""
        cuts = dict(zip(self.dims, place, strict=False))
        fixed = {dim: float(self.data[dim].values[k]) for dim, k in cuts.items()}
        return replace(self, data=self.data.isel(cuts), dims=self.dims[len(place) :], fixed=fixed)

    @cached_property
    def captions(self) -> Captions:
        return Captions(self.data.attrs)

    @property
    def title(self) -> str:
        return ", ".join(filter(None, [str(self.data.attrs.get("model_name", "")), self.cuts]))

    @property
    def cuts(self) -> str:
        return ", ".join(f"{name} = {value:.6g}" for name, value in self.fixed.items())


def require_one_value(ds: xr.Dataset, field: str) -> None:
    """Raise an InputError if the field still has a value for each start or exponent."""
    for dim in map(str, ds[field].dims):
        if dim not in ds["regime"].dims and dim.rstrip("_") in ("start", "exponent"):
            example = f"--sel {dim}={ds[dim].values[0 if dim == 'start' else -1]}"
            raise InputError(f"'{field}' has a value for each {dim.rstrip('_')}: choose one, as in {example}")


def _plot_axis(coordinate: xr.DataArray, shown: Any = slice(None)) -> PlotAxis:
    values = _numbers(coordinate)
    finite = np.sort(values[np.isfinite(values)])
    if not finite.size:
        raise InputError(f"'{coordinate.name}' has no finite value to draw")
    positive = bool(finite[0] > 0)
    geometric = positive and not _evenly_spaced(finite) and _evenly_spaced(np.log(finite))
    log = positive and (coordinate.attrs.get("scale") == "log" or geometric)
    return PlotAxis(str(coordinate.name), values[shown], log, (finite[0], finite[-1]))


def make_view(
    ds: xr.Dataset,
    field: str,
    sel: Mapping[str, float],
    x: str | None,
    y: str | None,
    panels: Sequence[str] | None = None,
) -> View:
    """Slice a scan at `sel`, put `x` across and `y` up, and thin it. No results are read.

    `panels` names the axes that get a panel for each value. It is None where the caller offers no panels.
    """
    or_panels = "" if panels is None else f", or draw panels with {'--col and --row' if panels else '--col'}"
    panels = panels or ()
    if "point" in ds["regime"].dims and _columns(ds):
        if panels:
            raise InputError("a table of points has no axes, so it cannot have --col or --row")
        return _table_view(ds, sel, x, y)
    ds, fixed = select_nearest(ds, sel)
    dims = [str(dim) for dim in ds["regime"].dims]
    _check_panels(ds, panels, [*sel, *filter(None, (x, y))])
    dims = [dim for dim in dims if dim not in panels]
    if not dims and panels:
        raise InputError("--col and --row must leave an axis to draw in each panel")
    if not dims:
        raise InputError("one point makes no map: use `regimescan point --plot`, or scan.trajectory")
    single = [dim for dim in dims if ds.sizes[dim] == 1 and dim not in (x, y)][: len(dims) - 1]
    fixed |= {dim: float(_numbers(ds[dim])[0]) for dim in single}
    ds = ds.isel(dict.fromkeys(single, 0))
    dims = _in_order([dim for dim in dims if dim not in single], x, y, "axis")
    if len(dims) == 2:
        require_one_value(ds, field)
    if len(dims) > 2:
        cuts = " ".join(f"--sel {dim}={middle_value(ds, dim):.6g}" for dim in dims[2:])
        raise InputError(f"a map has two axes, and this scan has {', '.join(dims)}: add {cuts}{or_panels}")
    ds = ds.isel({dim: slice(None, None, max(1, ds.sizes[dim] // _MOST_LOADED)) for dim in dims})
    most = MOST_MARKERS
    if len(dims) == 2:
        most = MOST_CELLS if all(_plot_axis(ds[dim]).even for dim in dims) else MOST_UNEVEN_CELLS
    most //= math.isqrt(math.prod(ds.sizes[dim] for dim in panels))
    shown = {dim: _thinned(_numbers(ds[dim]), most) for dim in dims}
    axes = tuple(_plot_axis(ds[dim], shown[dim]) for dim in dims)
    return View(ds.isel(shown), (*panels, *dims), axes, False, fixed)


def _check_panels(ds: xr.Dataset, panels: Sequence[str], taken: list[str]) -> None:
    for k, name in enumerate(panels):
        if name in (*taken, *panels[:k]):
            raise InputError(f"'{name}' is given twice: an axis is cut, drawn, or spread over panels")
        require(name, [str(dim) for dim in ds["regime"].dims], "axis")
        _numbers(ds[name][:1])
    if not 0 < (count := math.prod(ds.sizes[name] for name in panels)) <= MOST_PANELS:
        raise InputError(
            f"that makes {count:,} panels, and a figure takes {MOST_PANELS} at most: give --col or --row a "
            f"shorter axis, or in Python select some values, as in ds.isel({panels[-1]}=[0, -1])"
        )


def middle_value(ds: xr.Dataset, dim: str) -> float:
    """Return the coordinate's value at the middle position of a dimension."""
    return float(ds[dim].data[ds.sizes[dim] // 2])


def _table_view(ds: xr.Dataset, sel: Mapping[str, float], x: str | None, y: str | None) -> View:
    if set(sel) - {"start", *map(str, ds.sizes.keys() - {"point"})}:
        raise InputError("a table of points has no axes to slice: choose its columns with --x and --y")
    ds, fixed = select_nearest(ds, sel)
    ds = ds.isel({"point": slice(None, None, -(-ds.sizes["point"] // MOST_MARKERS))})
    columns = _columns(ds)
    varying = [name for name in columns if name in (x, y) or _varies(_numbers(ds[name]))] or columns[:1]
    for name in filter(None, (x, y)):
        require(name, columns, "column")
    chosen = _in_order(varying, x, y, "column")[:2]
    return View(ds, ("point",), tuple(_plot_axis(ds[name]) for name in chosen), True, fixed)


def _columns(ds: xr.Dataset) -> list[str]:
    found = [str(name) for name, c in ds.coords.items() if c.dims == ("point",) and name != "point"]
    stated = [name for name in ds.attrs.get("axes", ()) if name in found]
    return list(dict.fromkeys(stated + found))


def _varies(values: Floats) -> bool:
    return len(np.unique(values[np.isfinite(values)])) > 1


def _in_order(names: list[str], x: str | None, y: str | None, what: str) -> list[str]:
    for name in filter(None, (x, y)):
        require(name, names, what)
    if x is not None and x == y:
        raise InputError(f"'{x}' cannot run both across and up")
    rest = [name for name in names if name not in (x, y)]
    if x is None and rest:
        x = rest.pop(0)
    return [*filter(None, (x, y)), *rest]


def _thinned(values: Floats, most: int) -> slice | Integers:
    """Return the positions of at most `most` points to show, in ascending order of their values.

    Each one stands for its neighbours. Unlike an average, that invents no label; unlike a majority,
    it keeps each label's share of the area, speckle included. A lazy array is read chunk by chunk.
    """
    stride = -(-len(values) // most)
    every = slice((len(values) - 1) % stride // 2, None, stride)
    if np.all(values[1:] > values[:-1]):
        return every
    return np.unique(values, return_index=True)[1][every]


def _numbers(coordinate: xr.DataArray) -> NDArray[np.float64]:
    if coordinate.dtype.kind not in "biuf":
        raise InputError(f"'{coordinate.name}' does not hold numbers")
    return np.asarray(coordinate.values, np.float64)


def _evenly_spaced(values: Floats) -> bool:
    steps = np.diff(values)
    return len(steps) < 2 or bool(np.ptp(steps) <= 1e-4 * abs(steps.mean()))
