"""Results on the map's grid, where a point that is not yet computed borrows from one that is."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from threading import Event
from typing import Any, Protocol

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from gpu_kernels.arrays import Booleans, Floats
from scan._plot.maps import COUNT_FIELDS
from scan._plot.view import View, make_view
from scan._run.request.axes import Axis
from scan._run.request.spec import ScanSpec
from scan._run.survivors import MOTION_VARIABLES
from scan._run.tally import Tally

LABELS = ("regime", "reason", "extinct", "period")

Cell = tuple[int, int]
Attrs = Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class Raster:
    """Some result variables, each shaped (across, up), and which of their cells have been computed."""

    axes: Sequence[Axis]  # across and up, with their values in ascending arrays
    arrays: Mapping[str, NDArray[Any]]
    array_attrs: Mapping[str, Attrs]  # the attributes of each array
    attrs: Attrs
    computed: Booleans
    spacing: NDArray[np.float32]  # how many cells lie between the points that each cell's value is taken from

    @cached_property
    def plot_view(self) -> View:
        """The same results as the plotting code takes them."""
        variables = {name: (values, self.array_attrs[name]) for name, values in self.arrays.items()}
        return make_view(labelled(self.axes, variables, self.attrs), "regime", {}, None, None)

    @cached_property
    def edges(self) -> list[Floats]:
        """The edges of the cells along each axis."""
        return [axis.edges() for axis in self.plot_view.axes]

    def cells_along(self, side: int, values: Floats) -> NDArray[np.intp]:
        """The cell that holds each value along one axis, or -1 beyond the raster."""
        cells = np.searchsorted(self.edges[side], values, "right") - 1
        return np.where(cells < len(self.axes[side]), cells, -1)

    def cell_at(self, x: float, y: float) -> Cell | None:
        """The cell that holds those coordinates, if any does."""
        i, j = (int(self.cells_along(side, np.array([value]))[0]) for side, value in enumerate((x, y)))
        return (i, j) if min(i, j) >= 0 else None

    def coordinates_of(self, cell: Cell) -> tuple[float, float]:
        x, y = (float(axis.values[k]) for axis, k in zip(self.plot_view.axes, cell, strict=True))
        return x, y

    def filled_from(self, earlier: "Raster") -> "Raster":
        """The raster with its missing cells taken from an earlier one of its plane, where that is finer."""
        if self.computed.all() or not set(self.arrays) <= set(earlier.arrays):
            return self
        across, up = (earlier.cells_along(side, axis.values) for side, axis in enumerate(self.plot_view.axes))
        cells_in_one = 1.0
        for side, cells in enumerate((across, up)):
            inside = cells[cells >= 0]
            if not inside.size:
                return self
            cells_in_one *= max(len(inside) / (np.ptp(inside) + 1), 1 / len(earlier.axes[side]))
        theirs = np.ix_(across, up)
        spacing = earlier.spacing[theirs] * np.float32(cells_in_one**0.5)
        finer = (spacing < self.spacing) & ~self.computed & (across >= 0)[:, None] & (up >= 0)
        arrays = {name: np.where(finer, earlier.arrays[name][theirs], a) for name, a in self.arrays.items()}
        spacing = np.where(finer, spacing, self.spacing)
        return Raster(self.axes, arrays, self.array_attrs, self.attrs, self.computed, spacing)


class ResultSource(Protocol):
    """Where a map's results come from. One thread runs it, while others read."""

    spec: ScanSpec  # with resolved settings

    @property
    def fields(self) -> list[str]:
        """The variables that can be drawn."""

    @property
    def finished(self) -> bool: ...

    @property
    def axis_texts(self) -> dict[str, str]:
        """The values of `--axis` that give the same points."""

    def run(self, cancel: Event) -> Iterator[None]:
        """Computes or reads the results, and yields whenever there is more to show."""

    def raster(self, field: str) -> Raster:
        """What is known so far of the variables that this field's picture needs."""

    def results(self, most: int) -> xr.Dataset:
        """A grid of up to about `most` points a side, with nothing borrowed."""

    def progress(self) -> str:
        """A sentence for the status line."""

    def tally(self) -> Tally:
        """The counts of the labels, from which the page's remarks are made."""


def variables_needed(field: str, fields: Sequence[str]) -> list[str]:
    """The variables that the colours and the label of a point depend on."""
    ends = [field.replace("mean_", end, 1) for end in ("min_", "max_") if field.startswith("mean_")]
    motion = MOTION_VARIABLES if field in COUNT_FIELDS else ()
    return [name for name in dict.fromkeys([*LABELS, field, *ends, *motion]) if name in fields]


def labelled(
    axes: Sequence[Axis],
    variables: Mapping[str, tuple[NDArray[Any], Attrs]],
    attrs: Attrs,
    last_dim: Callable[[str], str] = str,
) -> xr.Dataset:
    """Arrays over the two axes, as plots and curves take them. `last_dim` names an array's third."""
    dims = [axis.name for axis in axes]
    return xr.Dataset(
        {
            name: ([*dims, last_dim(name)][: values.ndim], values, a)
            for name, (values, a) in variables.items()
        },
        {
            axis.name: (axis.name, np.asarray(axis.values), {"scale": "log"} if axis.log else {})
            for axis in axes
        },
        attrs,
    )
