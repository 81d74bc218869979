"""Results on the map's grid, where a point that is not yet computed borrows from one that is."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from threading import Event
from typing import Any, Protocol

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from scan._plot.view import View, make_view
from scan._run.request.axes import Axis, Floats
from scan._run.request.spec import ScanSpec
from scan._run.tally import Tally

LABELS = ("regime", "reason", "extinct", "period")

Cell = tuple[int, int]
Attrs = Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class Sheet:
    axes: Sequence[Axis]  # across and up, with their values in ascending arrays
    arrays: Mapping[str, NDArray[Any]]
    described: Mapping[str, Attrs]  # the attributes of each array
    attrs: Attrs
    computed: NDArray[np.bool_]
    grain: NDArray[np.float32]  # how many cells lie between the points that each cell's value is taken from

    @cached_property
    def view(self) -> View:
        variables = {name: (values, self.described[name]) for name, values in self.arrays.items()}
        return make_view(labelled(self.axes, variables, self.attrs), "regime", {}, None, None)

    @cached_property
    def edges(self) -> list[Floats]:
        return [axis.edges() for axis in self.view.axes]

    def cells_along(self, side: int, values: Floats) -> NDArray[np.intp]:
        """-1 beyond the sheet."""
        cells = np.searchsorted(self.edges[side], values, "right") - 1
        return np.where(cells < len(self.axes[side]), cells, -1)

    def cell_at(self, x: float, y: float) -> Cell | None:
        i, j = (int(self.cells_along(side, np.array([value]))[0]) for side, value in enumerate((x, y)))
        return (i, j) if min(i, j) >= 0 else None

    def place_of(self, cell: Cell) -> tuple[float, float]:
        x, y = (float(axis.values[k]) for axis, k in zip(self.view.axes, cell, strict=True))
        return x, y

    def over(self, backdrop: "Sheet") -> "Sheet":
        """Borrowing from an earlier sheet of the same plane, wherever that is the finer."""
        if self.computed.all() or not set(self.arrays) <= set(backdrop.arrays):
            return self
        across, up = (backdrop.cells_along(side, axis.values) for side, axis in enumerate(self.view.axes))
        cells_in_one = 1.0
        for side, cells in enumerate((across, up)):
            if not (inside := cells[cells >= 0]).size:
                return self
            cells_in_one *= max(len(inside) / (np.ptp(inside) + 1), 1 / len(backdrop.axes[side]))
        theirs = np.ix_(across, up)
        grain = backdrop.grain[theirs] * np.float32(cells_in_one**0.5)
        finer = (grain < self.grain) & ~self.computed & (across >= 0)[:, None] & (up >= 0)
        arrays = {name: np.where(finer, backdrop.arrays[name][theirs], a) for name, a in self.arrays.items()}
        grain = np.where(finer, grain, self.grain)
        return Sheet(self.axes, arrays, self.described, self.attrs, self.computed, grain)


class Source(Protocol):
    """Where a map's results come from. One thread runs it, while others read."""

    spec: ScanSpec  # with resolved settings

    @property
    def fields(self) -> list[str]: ...

    @property
    def finished(self) -> bool: ...

    @property
    def axis_texts(self) -> dict[str, str]:
        """For `--axis`, to get the same points."""

    def run(self, cancel: Event) -> Iterator[None]:
        """Yields whenever there is more to show."""

    def sheet(self, field: str) -> Sheet: ...

    def results(self, most: int) -> xr.Dataset:
        """A grid of up to about `most` points a side, with nothing borrowed."""

    def progress(self) -> str: ...

    def tally(self) -> Tally: ...


def needed_for(field: str, fields: Sequence[str]) -> list[str]:
    """The variables that the colours and the label of a point depend on."""
    ends = [field.replace("mean_", end, 1) for end in ("min_", "max_") if field.startswith("mean_")]
    return [name for name in dict.fromkeys([*LABELS, field, *ends]) if name in fields]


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
