"""A store as the explorer's source, for as long as it has enough points in view. It is only read."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Mapping
from dataclasses import replace
from threading import Event
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from scan._classify.engine.settings import Settings, can_wait_in_float32
from scan._classify.outcomes import Regime
from scan._explorer.axis_range import MOST_POINTS, USUAL_POINTS, AxisRange, number_text
from scan._explorer.raster import LABELS, Raster, variables_needed
from scan._explorer.view import ViewSpec
from scan._integrate.monitor import TaskMonitor
from scan._model.axis_values import SpacedValues
from scan._run.request.axes import Axis
from scan._run.request.spec import ScanSpec
from scan._run.tally import Tally

_PREVIEW = 64  # points a side in the first picture of a large store
_READ_AT_ONCE = 2**22  # points in view

Order = range | NDArray[np.intp]  # positions along a stored axis, by ascending value


class SortedAxis:
    """Searches a stored axis without listing it, since one may outgrow memory."""

    def __init__(self, axis: Axis) -> None:
        self.axis, values = axis, axis.values
        self.order: Order
        if isinstance(values, SpacedValues):
            self.order = range(len(axis))[:: 1 if values.start <= values.stop else -1]
        else:
            self.order = np.argsort(values)[: np.count_nonzero(~np.isnan(values))]

    def value(self, position: int) -> float:
        return float(self.axis.at(np.array([position]))[0])

    @property
    def ends(self) -> tuple[float, float]:
        return self.value(self.order[0]), self.value(self.order[-1])

    def between(self, low: float, high: float) -> Order:
        """The positions of the values from `low` to `high`, in rising order."""
        first = bisect_left(self.order, low, key=self.value)
        return self.order[first : bisect_right(self.order, high, key=self.value)]

    def around(self, low: float, high: float) -> Order:
        """Like `between`, with one more on each side, whose cell may reach into the range."""
        first = max(bisect_left(self.order, low, key=self.value) - 1, 0)
        return self.order[first : bisect_right(self.order, high, key=self.value) + 1]

    def text(self, order: Order) -> str:
        """Those points as `--axis` takes them: a range, if that gives their values but for rounding."""
        axis, ends = self.axis, [self.value(order[k]) for k in (0, -1)]
        spaced = ":".join([*map(number_text, ends), str(len(order))]) + (":log" if axis.log else "")
        if isinstance(axis.values, SpacedValues):
            return spaced
        values = axis.at(np.asarray(order))
        even = SpacedValues(ends[0], ends[1], len(values), axis.log)[np.arange(len(values))]
        rounding = 1e-14 * (abs(values) if axis.log else abs(values).max())
        if len(values) > 2 and (abs(values - even) <= rounding).all():
            return spaced
        return ",".join(map(number_text, values))

    def nearest(self, value: float) -> float:
        """The stored value nearest to that one."""
        return min(map(self.value, self.around(value, value)), key=lambda own: abs(own - value))


class StoredScan:
    """An open store, with the whole range of each of its axes."""

    def __init__(self, dataset: xr.Dataset, label: str, backend: str) -> None:
        spec = ScanSpec.from_dataset(dataset)
        self.dataset, self.label = dataset, label
        self.spec = spec.with_settings(replace(spec.settings, backend=backend))
        self.axes = {axis.name: SortedAxis(axis) for axis in spec.axes}
        self.ranges: dict[str, AxisRange] = {}
        for name, axis in self.axes.items():
            low, high = axis.ends if len(axis.order) else (0, 0)
            if low < high:
                count = USUAL_POINTS if spec.table else min(len(axis.order), USUAL_POINTS)
                self.ranges[name] = AxisRange(name, low, high, count, axis.axis.log and low > 0)

    @property
    def requested_settings(self) -> Settings:
        """The settings without what the scan chose for itself."""
        defaulted = self.dataset.attrs.get("defaulted", ())
        left_open: dict[str, Any] = {n: None for n in ("step", "tolerance", "max_time") if n in defaulted}
        if not can_wait_in_float32(self.spec.binding.system, self.spec.settings) and "step" in defaulted:
            left_open["wait_precision"] = 32 if self.spec.settings.precision == 64 else None
        return replace(self.spec.settings, longest_step=None, per_point=(), **left_open)

    def part(self, view: ViewSpec) -> "StoredSlice | None":
        """The slice of the store that lies in the view, if it has one."""
        others = view.assignments
        cuts = {name: others.pop(name, None) for name in self.axes if name not in view.names}
        same = (others, view.settings, view.starts) == (
            self.spec.assignments,
            self.requested_settings,
            self.spec.starts,
        )
        if self.spec.table or not same or not set(view.names) <= set(self.axes):
            return None
        found = {n: self.axes[n].between(v, v) if isinstance(v, float) else range(0) for n, v in cuts.items()}
        orders = {
            axis_range.name: self.axes[axis_range.name].around(axis_range.low, axis_range.high)
            for axis_range in view.ranges
        }
        if not all(map(len, found.values())) or min(map(len, orders.values())) < 2:
            return None
        return StoredSlice(self, view, {name: int(order[0]) for name, order in found.items()}, orders)


class StoredSlice:
    """A `ResultSource` that reads two axes of a store, at fixed positions along the others."""

    def __init__(
        self, scan: StoredScan, view: ViewSpec, cuts: Mapping[str, int], orders: Mapping[str, Order]
    ) -> None:
        self._scan, self._axis_ranges, self._cuts, self._orders = scan, view.ranges, cuts, orders
        self.spec = view.spec().with_settings(scan.spec.settings)
        self._shown: tuple[int, dict[str, NDArray[Any]]] = (0, {})  # points a side, and what has been read

    @property
    def covers_view(self) -> bool:
        """Whether it covers the view with as many points as were asked for. Known once it has run."""
        whole = all(
            self._scan.axes[axis_range.name].ends == (axis_range.low, axis_range.high)
            for axis_range in self._axis_ranges
        )
        return all(map(self._covers, self._axis_ranges)) and (whole or not self._pending())

    @property
    def fields(self) -> list[str]:
        dataset = self._scan.dataset
        return [name for name in map(str, dataset.data_vars) if dataset[name].dims == dataset["regime"].dims]

    @property
    def finished(self) -> bool:
        return self._shown[0] == MOST_POINTS

    @property
    def axis_texts(self) -> dict[str, str]:
        return {name: self._scan.axes[name].text(order) for name, order in self._orders.items()}

    def progress(self) -> str:
        sides = [len(order) for order in self._orders.values()]
        shown = [len(order) for order in self._thinned(self._shown[0]).values()]
        text = "{:,} \N{MULTIPLICATION SIGN} {:,} stored points".format(*sides) + f" of {self._scan.label}"
        if shown != sides:
            text += ", {} \N{MULTIPLICATION SIGN} {} of them drawn".format(*shown)
        if not self.finished:
            return f"Reading {text}."
        pending = self._pending()
        return f"{text}; {100 * pending:.3g} % are pending." if pending else f"{text}."

    def tally(self) -> Tally:
        """The counts of the labels, among the points that are drawn."""
        return Tally.of(self._shown[1], {})

    def run(self, cancel: Event) -> Iterator[None]:
        across, up = map(len, self._orders.values())
        for most in [_PREVIEW, MOST_POINTS] if across * up > _READ_AT_ONCE else [MOST_POINTS]:
            arrays = {}
            for name in variables_needed("regime", self.fields):
                TaskMonitor(cancel=cancel).check()
                arrays[name] = self._read(name, most)
            self._shown = most, arrays
            yield

    def raster(self, field: str) -> Raster:
        (most, read), dataset = self._shown, self._scan.dataset
        names = variables_needed(field, self.fields)
        arrays = {name: read[name] if name in LABELS else self._read(name, most) for name in names}
        stored = {name: self._scan.axes[name].axis for name in self._orders}
        axes = [Axis(n, stored[n].at(own), stored[n].log) for n, own in self._thinned(most).items()]
        computed = arrays["regime"] != Regime.PENDING
        spacing = np.where(computed, 1, np.inf).astype(np.float32)
        return Raster(axes, arrays, {n: dataset[n].attrs for n in names}, dataset.attrs, computed, spacing)

    def results(self, most: int) -> xr.Dataset:
        return self._scan.dataset.isel({**self._cuts, **self._thinned(most)})

    def _covers(self, axis_range: AxisRange) -> bool:
        stored = self._scan.axes[axis_range.name]
        low, high = stored.ends
        enough = len(stored.between(axis_range.low, axis_range.high)) >= axis_range.count
        return (
            enough
            and low <= axis_range.low
            and axis_range.high <= high
            and axis_range.log == (stored.axis.log and low > 0)
        )

    def _pending(self) -> float:
        return float((self._shown[1]["regime"] == Regime.PENDING).mean())

    def _thinned(self, most: int) -> dict[str, NDArray[np.int64]]:
        thinned = {}
        for name, order in self._orders.items():
            stride = -(-len(order) // most)
            thinned[name] = np.array(order[(len(order) - 1) % stride // 2 :: stride], np.int64)
        return thinned

    def _read(self, name: str, most: int) -> NDArray[Any]:
        array = self.results(most)[name]
        return array.values if array.dims == tuple(self._orders) else array.values.T
