"""A store as the explorer's source, for as long as it has enough points in view. It is only read."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Mapping
from dataclasses import replace
from threading import Event
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from scan._classify.engine.settings import Settings
from scan._classify.outcomes import Regime
from scan._explorer.scene import Scene
from scan._explorer.sheet import LABELS, Sheet, needed_for
from scan._explorer.spans import MOST_POINTS, USUAL_POINTS, Span, number_text
from scan._integrate.monitor import Monitor
from scan._model.axis_values import Spaced
from scan._run.request.axes import Axis
from scan._run.request.spec import ScanSpec
from scan._run.tally import Tally

_GLANCE = 64  # points a side in the first picture of a large store
_READ_AT_ONCE = 2**22  # points in view

Order = range | NDArray[np.intp]  # positions along a stored axis, by ascending value


class SortedAxis:
    """Searches a stored axis without listing it, since one may outgrow memory."""

    def __init__(self, axis: Axis) -> None:
        self.axis, values = axis, axis.values
        self.order: Order
        if isinstance(values, Spaced):
            self.order = range(len(axis))[:: 1 if values.start <= values.stop else -1]
        else:
            self.order = np.argsort(values)[: np.count_nonzero(~np.isnan(values))]

    def value(self, position: int) -> float:
        return float(self.axis.at(np.array([position]))[0])

    @property
    def ends(self) -> tuple[float, float]:
        return self.value(self.order[0]), self.value(self.order[-1])

    def between(self, low: float, high: float) -> Order:
        first = bisect_left(self.order, low, key=self.value)
        return self.order[first : bisect_right(self.order, high, key=self.value)]

    def around(self, low: float, high: float) -> Order:
        """With one more on each side, whose cell may reach into the range."""
        first = max(bisect_left(self.order, low, key=self.value) - 1, 0)
        return self.order[first : bisect_right(self.order, high, key=self.value) + 1]

    def text(self, order: Order) -> str:
        """As `--axis` takes it: a range, wherever that gives the same values but for rounding."""
        axis, ends = self.axis, [self.value(order[k]) for k in (0, -1)]
        spaced = ":".join([*map(number_text, ends), str(len(order))]) + ":log" * axis.log
        if isinstance(axis.values, Spaced):
            return spaced
        values = axis.at(np.asarray(order))
        even = Spaced(ends[0], ends[1], len(values), axis.log)[np.arange(len(values))]
        rounding = 1e-14 * (abs(values) if axis.log else abs(values).max())
        if len(values) > 2 and (abs(values - even) <= rounding).all():
            return spaced
        return ",".join(map(number_text, values))

    def nearest(self, value: float) -> float:
        return min(map(self.value, self.around(value, value)), key=lambda own: abs(own - value))


class StoredScan:
    def __init__(self, dataset: xr.Dataset, label: str, backend: str) -> None:
        spec = ScanSpec.from_dataset(dataset)
        self.dataset, self.label = dataset, label
        self.spec = spec.with_settings(replace(spec.settings, backend=backend))
        self.axes = {axis.name: SortedAxis(axis) for axis in spec.axes}
        self.spans: dict[str, Span] = {}
        for name, axis in self.axes.items():
            low, high = axis.ends if len(axis.order) else (0, 0)
            if low < high:
                count = USUAL_POINTS if spec.table else min(len(axis.order), USUAL_POINTS)
                self.spans[name] = Span(name, low, high, count, axis.axis.log and low > 0)

    @property
    def asked(self) -> Settings:
        """The settings without what the scan chose for itself."""
        defaulted = self.dataset.attrs.get("defaulted", ())
        left_open: dict[str, Any] = {n: None for n in ("step", "tolerance", "max_time") if n in defaulted}
        return replace(self.spec.settings, longest_step=None, **left_open)

    def part(self, scene: Scene) -> "StoredPart | None":
        """What it holds of the scene's plane, if anything."""
        others = scene.assignments
        cuts = {name: others.pop(name, None) for name in self.axes if name not in scene.names}
        same = (others, scene.settings, scene.starts) == (self.spec.assignments, self.asked, self.spec.starts)
        if self.spec.table or not same or not set(scene.names) <= set(self.axes):
            return None
        found = {n: self.axes[n].between(v, v) if isinstance(v, float) else range(0) for n, v in cuts.items()}
        orders = {span.name: self.axes[span.name].around(span.low, span.high) for span in scene.spans}
        if not all(map(len, found.values())) or min(map(len, orders.values())) < 2:
            return None
        return StoredPart(self, scene, {name: int(order[0]) for name, order in found.items()}, orders)


class StoredPart:
    def __init__(
        self, scan: StoredScan, scene: Scene, cuts: Mapping[str, int], orders: Mapping[str, Order]
    ) -> None:
        self._scan, self._spans, self._cuts, self._orders = scan, scene.spans, cuts, orders
        self.spec = scene.spec().with_settings(scan.spec.settings)
        self._shown: tuple[int, dict[str, NDArray[Any]]] = (0, {})  # points a side, and what has been read

    @property
    def is_enough(self) -> bool:
        """Whether it covers the view with as many points as were asked for. Known once it has run."""
        whole = all(self._scan.axes[span.name].ends == (span.low, span.high) for span in self._spans)
        return all(map(self._covers, self._spans)) and (whole or not self._pending())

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
        text += ", {} \N{MULTIPLICATION SIGN} {} of them drawn".format(*shown) * (shown != sides)
        if not self.finished:
            return f"Reading {text}."
        return text + (f"; {100 * pending:.3g} % are pending." if (pending := self._pending()) else ".")

    def tally(self) -> Tally:
        """Of the points that are drawn."""
        return Tally.of(self._shown[1], {})

    def run(self, cancel: Event) -> Iterator[None]:
        across, up = map(len, self._orders.values())
        for most in [_GLANCE] * (across * up > _READ_AT_ONCE) + [MOST_POINTS]:
            arrays = {}
            for name in needed_for("regime", self.fields):
                Monitor(cancel=cancel).check()
                arrays[name] = self._read(name, most)
            self._shown = most, arrays
            yield

    def sheet(self, field: str) -> Sheet:
        (most, read), dataset = self._shown, self._scan.dataset
        names = needed_for(field, self.fields)
        arrays = {name: read[name] if name in LABELS else self._read(name, most) for name in names}
        axes = [
            Axis(name, axis.at(positions), axis.log)
            for name, positions in self._thinned(most).items()
            for axis in [self._scan.axes[name].axis]
        ]
        computed = arrays["regime"] != Regime.PENDING
        grain = np.where(computed, 1, np.inf).astype(np.float32)
        return Sheet(axes, arrays, {n: dataset[n].attrs for n in names}, dataset.attrs, computed, grain)

    def results(self, most: int) -> xr.Dataset:
        return self._scan.dataset.isel({**self._cuts, **self._thinned(most)})

    def _covers(self, span: Span) -> bool:
        stored = self._scan.axes[span.name]
        low, high = stored.ends
        enough = len(stored.between(span.low, span.high)) >= span.count
        return enough and low <= span.low and span.high <= high and span.log == (stored.axis.log and low > 0)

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
