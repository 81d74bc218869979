"""Computes the points in view: a coarse grid first, and then ever finer ones."""

import time
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from threading import Event

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from gpu_kernels.arrays import Booleans, Integers, Values
from scan._analysis.running import FEWEST_IN_A_BATCH, Runner, thread_pool
from scan._classify.attractors.basins import BASIN, BasinLabeller
from scan._explorer.levels import GridLevel, nested_levels
from scan._explorer.raster import Raster, labelled, variables_needed
from scan._integrate.monitor import TaskMonitor
from scan._run.record import describe, make_layout
from scan._run.request.axes import Axis
from scan._run.request.spec import ScanSpec
from scan._run.tally import Tally
from scan._run.vanishing import vanishing_thresholds
from scan._store.tiling import Tiling
from scan._store.writing import MemoryWriter

_FIRST_WORK = 4e9  # instructions for the first picture, by the engine's cautious guess
_FIRST_POINTS = (5 * 5, 33 * 33)
_BATCH_SECONDS = (3.0, 8.0)  # each ends with a few slow points, so they lengthen as the wait does
_GROWTH = 8  # a batch is at most so many times as large as the one that was timed
_SHOW_SECONDS = 0.25  # between two pictures, at least


class ProgressiveScan:
    """A `ResultSource` that scans the view in memory, level by level, on all cores."""

    def __init__(self, spec: ScanSpec, workers: int | None) -> None:
        self.spec = spec.resolved()
        self._runner = Runner(self.spec, workers)
        self._layout = make_layout(self.spec, Tiling(spec.shape, spec.shape))
        self._values = MemoryWriter(self._layout).values
        self._attrs = describe(self.spec) | {"backend": self._runner.engine.backend}
        self._axes = [Axis(a.name, a.at(np.arange(len(a))), a.log) for a in spec.axes]
        affordable = _FIRST_WORK / (self._runner.engine.instructions_per_point(spec.sample()) * spec.starts)
        self._levels = nested_levels(spec.shape, float(np.clip(affordable, *_FIRST_POINTS)))
        # Set only once a point's values are in place, so readers need no lock.
        self._computed = np.zeros(spec.size, bool)
        self._seconds = 0.0

    @property
    def fields(self) -> list[str]:
        return [name for name, values in self._values.items() if values.ndim == 2]

    @property
    def finished(self) -> bool:
        return bool(self._computed.all())

    @property
    def axis_texts(self) -> dict[str, str]:
        return {axis.name: axis.record["values"] for axis in self.spec.axes}

    def progress(self) -> str:
        whole, backend = "{} \N{MULTIPLICATION SIGN} {}".format(*self.spec.shape), self._attrs["backend"]
        if self.finished:
            return f"{whole} points, computed in {self._seconds:.1f} s on {backend}."
        across, up = self._complete_levels(self._computed)[-1].shape
        share = f"{100 * self._computed.mean():.2g} %".replace("1e+02", "99")
        return (
            f"Computing {whole} on {backend}: {share}, with {across} \N{MULTIPLICATION SIGN} {up} complete."
        )

    def tally(self) -> Tally:
        return Tally.of(self._values, vanishing_thresholds(self.spec))

    def run(self, cancel: Event) -> Iterator[None]:
        began, threads = time.perf_counter(), self._runner.threads

        def compute(flat_indices: Integers) -> tuple[int, float]:
            start, spec = time.perf_counter(), self.spec
            points, monitor = spec.points_at(flat_indices), TaskMonitor(cancel=cancel)
            results = spec.extras.classify(self._runner.engine, spec.binding, points, spec.starts, monitor)
            for name in self._layout.tile_variables:
                array = self._values[name]
                array.reshape(spec.size, *array.shape[2:])[flat_indices] = results[name]
            self._seconds = time.perf_counter() - began
            self._computed[flat_indices] = True
            return len(flat_indices), time.perf_counter() - start

        # On one thread: so few points are mostly Python's work, and a second would only get in the way.
        done, seconds = compute(self._levels[0].flat_indices().ravel())
        yield
        waiting, shown = self._order(), time.perf_counter()
        running: set[Future[tuple[int, float]]] = set()
        with thread_pool(threads, cancel) as pool:
            while len(waiting) or running:
                if len(waiting) and len(running) < threads:
                    size = self._round_size(done, seconds, len(waiting))
                    batches = np.array_split(waiting[:size], min(threads, -(-size // FEWEST_IN_A_BATCH)))
                    running |= {pool.submit(compute, batch) for batch in batches}
                    waiting = waiting[size:]
                if time.perf_counter() - shown > _SHOW_SECONDS:
                    yield
                    shown = time.perf_counter()
                ended, running = wait(running, return_when=FIRST_COMPLETED)
                done, seconds = max(future.result() for future in ended)
        yield

    def raster(self, field: str) -> Raster:
        computed = self._computed.copy()
        complete = self._complete_levels(computed)
        level, names = complete[-1], variables_needed(field, self.fields)
        taken, spacing = level.nearest(), np.full(self.spec.shape, level.stride, np.float32)
        values = {name: self._values[name] for name in names}
        if field in self._layout.derived:  # numbered over a whole grid, so the odd finer point has no number
            values[field] = np.zeros(self.spec.shape, BASIN.dtype)
            values[field][np.ix_(*level.positions)] = self._basins(level)
            computed = taken.ravel() == np.arange(self.spec.size)
        else:
            for finer in self._levels[len(complete) :]:
                nearest = finer.nearest()
                there = computed[nearest]
                taken, spacing[there] = np.where(there, nearest, taken), finer.stride
        arrays = {name: array.reshape(-1)[taken] for name, array in values.items()}
        array_attrs = {name: self._layout.arrays[name].variable.attrs for name in names}
        return Raster(
            self._axes, arrays, array_attrs, self._attrs, computed.reshape(self.spec.shape), spacing
        )

    def results(self, most: int) -> xr.Dataset:
        complete = self._complete_levels(self._computed)
        level = [complete[0], *(level for level in complete if max(level.shape) <= most + 1)][-1]
        values = self._values_on(level) | {name: self._basins(level) for name in self._layout.derived}
        axes = [Axis(a.name, a.at(own), a.log) for a, own in zip(self._axes, level.positions, strict=True)]
        arrays = self._layout.arrays
        variables = {name: (array, arrays[name].variable.attrs) for name, array in values.items()}
        return labelled(axes, variables, self._attrs, lambda name: arrays[name].dims[-1])

    def _complete_levels(self, computed: Booleans) -> list[GridLevel]:
        return [level for level in self._levels if computed[level.flat_indices()].all()]

    def _values_on(self, level: GridLevel) -> Values:
        where = np.ix_(*level.positions) if level.stride > 1 else ...
        return {name: self._values[name][where] for name in self._layout.tile_variables}

    def _basins(self, level: GridLevel) -> NDArray[np.uint8]:
        spec, basins = self.spec, np.zeros(level.shape, BASIN.dtype)
        on_state_axis = [name in spec.binding.state_axes for name in spec.dims]
        labeller = BasinLabeller(spec.binding.system, spec.settings.precision, spec.sample(), on_state_axis)
        for region, numbers in labeller.blocks(self._values_on(level)):
            basins[region] = numbers
        return basins

    def _order(self) -> Integers:
        """Level by level, and shuffled within each, so that any batch costs about the same for its size."""
        listed, order, random = self._computed.copy(), [np.zeros(0, np.int64)], np.random.default_rng(0)
        for level in self._levels[1:]:
            flat_indices = level.flat_indices().ravel()
            order.append(random.permutation(flat_indices[~listed[flat_indices]]))
            listed[flat_indices] = True
        return np.concatenate(order)

    def _round_size(self, done: int, seconds: float, left: int) -> int:
        """The points for all threads' next batches, when the last took so long for so many."""
        wanted = float(np.clip(self._seconds / 2, *_BATCH_SECONDS))
        size = min(done * float(np.clip(wanted / seconds, 0.5, _GROWTH)), self._runner.batch_points)
        together = int(max(size, FEWEST_IN_A_BATCH)) * self._runner.threads
        return left if left < 2 * together else together
