"""What a task does, on a local thread or on a cluster's worker."""

import threading
import time
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from gpu_kernels.arrays import Integers, Values
from scan._classify.engine.backend_choice import engine_for
from scan._classify.engine.engine import Engine
from scan._classify.outcomes import Regime
from scan._errors import InputError
from scan._integrate.monitor import TaskMonitor, TaskProgress
from scan._run.plan import Resources
from scan._run.request.spec import ScanSpec
from scan._run.tally import Tally
from scan._run.vanishing import Thresholds, vanishing_thresholds
from scan._store.folder import StoreError
from scan._store.tiling import Tiling
from scan._store.writing import MemoryWriter, StoreWriter


@dataclass(frozen=True, eq=False)
class ScanClassifier:
    """Classifies any points of one scan. Each process that receives it opens its own engine."""

    spec: ScanSpec
    preferred: Sequence[str] = ()  # what `auto` tries first: the backends that began the scan

    @cached_property
    def engine(self) -> Engine:
        system, settings = self.spec.binding.system, self.spec.settings
        for backend in self.preferred if settings.backend == "auto" else ():
            try:
                return Engine(system, replace(settings, backend=backend))
            except InputError:
                continue
        return engine_for(system, settings, self.spec.sample(), self.spec.size * self.spec.starts)

    @cached_property
    def thresholds(self) -> Thresholds:
        return vanishing_thresholds(self.spec)

    def resources(self, threads: int | None = None) -> Resources:
        """What this process can offer, with `threads` or else the engine's usual number."""
        batch_points = max(1, self.engine.batch_points(self.spec.sample()) // self.spec.starts)
        engine = self.engine
        gpus = engine.launcher.backend.devices
        return Resources(frozenset([engine.backend]), threads or engine.threads, batch_points, gpus)

    def classify(self, indices: Integers, monitor: TaskMonitor) -> Values:
        """All the results of the points with these flat indices."""
        spec = self.spec
        return spec.extras.classify(self.engine, spec.binding, spec.points_at(indices), spec.starts, monitor)

    def __reduce__(self) -> tuple[Any, ...]:
        # Without the cached engine, which a worker must open for itself.
        return ScanClassifier, (self.spec, self.preferred)


class RunningTasks:
    """The tasks of one scan that are running in this process: their progress, and the signal to stop."""

    def __init__(self) -> None:
        self.cancel = threading.Event()
        self.monitors: set[TaskMonitor] = set()

    def task_progress(self) -> list[TaskProgress]:
        return [monitor.progress() for monitor in self.monitors.copy()]


@dataclass
class TaskResult:
    """What a finished task sends back."""

    backend: str
    tally: Tally  # of the points that were computed
    busy: float  # seconds in kernels
    seconds: float
    unwritten: dict[int, Values]  # the results by tile, if the job has no writer


@dataclass(frozen=True)
class Job:
    """What all the tasks of a scan share: how to classify points, and where the results go."""

    classifier: ScanClassifier
    tiling: Tiling
    names: Sequence[str]  # of the results to keep
    writer: StoreWriter | MemoryWriter | None  # None: the results go back in the `TaskResult`
    partial: Collection[int] = ()  # tiles of a store in which only the pending points are wanted

    def compute(self, tiles: Sequence[int], running: RunningTasks) -> TaskResult:
        """One task: classify the pending points of these tiles in one call, and write each tile."""
        began = time.perf_counter()
        wanted = {tile: self._pending_positions(tile) for tile in tiles}
        indices = np.concatenate([self.tiling.span(tile).start + wanted[tile] for tile in tiles])
        monitor = TaskMonitor(len(indices), self.classifier.spec.starts, running.cancel)
        running.monitors.add(monitor)
        try:
            values = self.classifier.classify(indices, monitor)
            unwritten: dict[int, Values] = {}
            first = 0
            for tile, positions in wanted.items():
                monitor.check()
                part = {name: values[name][first : first + len(positions)] for name in self.names}
                first += len(positions)
                if self.writer is None:
                    unwritten[tile] = part
                else:
                    self.writer.write(tile, self._merged(tile, positions, part))
        finally:
            running.monitors.discard(monitor)
        seconds = time.perf_counter() - began
        tally = Tally.of(values, self.classifier.thresholds)
        return TaskResult(self.classifier.engine.backend, tally, monitor.progress().busy, seconds, unwritten)

    def _pending_positions(self, tile: int) -> Integers:
        if tile not in self.partial:
            return np.arange(len(self.tiling.span(tile)))
        return np.flatnonzero(self._stored(tile, ["regime"])["regime"] == Regime.PENDING)

    def _merged(self, tile: int, positions: Integers, part: Values) -> Values:
        """The whole tile: what the store holds of it, with the new `part` at `positions`."""
        if tile not in self.partial:
            return part
        whole = {name: values.copy() for name, values in self._stored(tile, self.names).items()}
        for name, values in whole.items():
            values[positions] = part[name]
        return whole

    def _stored(self, tile: int, names: Sequence[str]) -> Values:
        assert isinstance(self.writer, StoreWriter)
        if (values := self.writer.read(tile, names, names)) is None:
            raise StoreError(f"a chunk of {self.writer.folder.label} was lost during the run")
        return values
