"""Everything that decides the results of a scan."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from gpu_kernels.arrays import Floats, Integers
from scan._classify.engine.settings import Settings, resolve_settings
from scan._classify.exponents.extras import Extras
from scan._errors import InputError
from scan._model.binding import Binding
from scan._model.model import Model
from scan._model.system import Points
from scan._run.request.axes import Axis
from scan._run.request.stored_axis import stored_axis

if TYPE_CHECKING:
    import xarray as xr

GOLDEN = (math.sqrt(5) - 1) / 2  # its multiples, modulo 1, are spread evenly and never periodic
POINT = "point"  # the dimension of a table of points
MAX_STARTS = 255
_PILOT_POINTS = 64


@dataclass(frozen=True, eq=False)
class ScanSpec:
    """A model, the points at which to run it, and how. Points are numbered in C order over `shape`."""

    model: Model
    axes: tuple[Axis, ...] = ()
    assignments: Mapping[str, Any] = field(default_factory=dict)
    settings: Settings = field(default_factory=Settings)
    starts: int = 1
    table: bool = False  # the axes are the columns of a table, and share one dimension
    extras: Extras = field(default_factory=Extras)

    @cached_property
    def binding(self) -> Binding:
        """The model's system, and the way from the axes' values to its parameters and initial states."""
        return Binding(self.model, [axis.name for axis in self.axes], self.assignments)

    @property
    def dims(self) -> tuple[str, ...]:
        return (POINT,) if self.table else tuple(axis.name for axis in self.axes)

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.axes[0]),) if self.table else tuple(len(axis) for axis in self.axes)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def columns_at(self, flat_indices: ArrayLike) -> dict[str, Floats]:
        """The coordinates of the points with these numbers: a 1-d array for each axis."""
        rest: Integers = np.asarray(flat_indices, dtype=np.int64)
        if self.table:
            return {axis.name: axis.at(rest) for axis in self.axes}
        columns = {}
        for axis in self.axes[:0:-1]:
            quotient = rest // len(axis)
            columns[axis.name] = axis.at(rest - quotient * len(axis))
            rest = quotient
        for axis in self.axes[:1]:
            columns[axis.name] = axis.at(rest)
        return dict(reversed(columns.items()))

    def points_at(self, flat_indices: ArrayLike) -> Points:
        """The parameters and initial states of the points with these numbers."""
        return self.binding.points(self.columns_at(flat_indices), np.size(flat_indices))

    def sample(self) -> Points:
        """A few points spread over the scan, always the same ones, and valid ones if there are any."""
        spread = (np.arange(1, 16 * _PILOT_POINTS + 1) * GOLDEN % 1 * self.size).astype(np.int64)
        candidates = np.array(list(dict.fromkeys(spread.tolist())))
        valid = candidates[self.points_at(candidates).valid]
        return self.points_at((valid if len(valid) else candidates)[:_PILOT_POINTS])

    def resolved(self) -> "ScanSpec":
        """The same scan with its settings checked, and what they left open filled in."""
        return self.with_settings(resolve_settings(self.binding.system, self.settings, self.sample()))

    def with_extras(self, extras: Extras) -> "ScanSpec":
        """The same scan with these further results, once it is checked that the model can give them."""
        extras.check(self.binding.system)
        return replace(self, extras=extras)

    def with_settings(self, settings: Settings) -> "ScanSpec":
        """The same scan with other settings, which are not checked."""
        other = replace(self, settings=settings)
        vars(other)["binding"] = self.binding  # cached, and the same whatever the settings
        return other

    @classmethod
    def from_dataset(cls, dataset: "xr.Dataset") -> "ScanSpec":
        """The scan that gave `dataset`, or the part of it that a selection has left. The backend is auto."""
        attrs = dataset.attrs
        try:
            table = attrs["layout"] == "points"
            records = {record["name"]: record for record in attrs["axis_records"]}
            dims = dataset["regime"].dims
            names = [str(name) for name in (records if table and dims else dims)]
            axes = tuple(stored_axis(dataset[name], records[name]) for name in names)
            fixed = {name: float(dataset[name].values) for name in records if name not in names}
            assignments = {**attrs["assignments"], **fixed}
            settings = Settings.from_record(attrs)
            model = Model(attrs["model"], "the stored model", attrs["model_name"])
            starts = attrs["starts"]
            if type(starts) is not int or not 1 <= starts <= MAX_STARTS:
                raise ValueError("starts")
            return cls(
                model, axes, assignments, settings, starts, table and bool(dims), Extras.from_record(attrs)
            )
        except InputError:
            raise
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            raise InputError(f"this dataset does not hold the whole record of a scan ({error!r})") from None
