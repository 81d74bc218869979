"""What a task does, on a local thread or on a cluster's worker."""

import threading
import time
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from scan._classify.engine.choice import engine_for
from scan._classify.engine.engine import Engine
from scan._classify.outcomes import Regime
from scan._errors import InputError
from scan._integrate.monitor import Headway, Monitor
from scan._run.plan import Crew
from scan._run.request.spec import ScanSpec
from scan._run.tally import Tally
from scan._run.vanishing import Floors, floors_of
from scan._store.folder import StoreError
from scan._store.tiling import Tiling
from scan._store.writing import MemoryWriter, StoreWriter, Values


@dataclass(frozen=True, eq=False)
class Solver:
    """A scan's engine, opened by each process for itself."""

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
    def floors(self) -> Floors:
        return floors_of(self.spec)

    def crew(self, threads: int | None = None) -> Crew:
        batch_points = max(1, self.engine.batch_points(self.spec.sample()) // self.spec.starts)
        return Crew(frozenset([self.engine.backend]), threads or self.engine.threads, batch_points)

    def classify(self, places: NDArray[np.int64], monitor: Monitor) -> Values:
        spec = self.spec
        return spec.extras.classify(self.engine, spec.binding, spec.points_at(places), spec.starts, monitor)

    def __reduce__(self) -> tuple[Any, ...]:
        return Solver, (self.spec, self.preferred)


class Board:
    """Where the tasks of one scan, in one process, show their headway and are told to stop."""

    def __init__(self) -> None:
        self.cancel = threading.Event()
        self.monitors: set[Monitor] = set()

    def headways(self) -> list[Headway]:
        return [monitor.headway() for monitor in self.monitors.copy()]


@dataclass
class Report:
    backend: str
    tally: Tally  # of the points that were computed
    busy: float  # seconds in kernels
    seconds: float
    unwritten: dict[int, Values]


@dataclass(frozen=True)
class Job:
    solver: Solver
    tiling: Tiling
    names: Sequence[str]  # of the results to keep
    writer: StoreWriter | MemoryWriter | None  # None: the results go back with the report
    partial: Collection[int] = ()  # tiles of a store in which only the pending points are wanted

    def compute(self, tiles: Sequence[int], board: Board) -> Report:
        began = time.perf_counter()
        wanted = {tile: self._wanted(tile) for tile in tiles}
        places = np.concatenate([self.tiling.span(tile).start + wanted[tile] for tile in tiles])
        monitor = Monitor(len(places), self.solver.spec.starts, board.cancel)
        board.monitors.add(monitor)
        try:
            values = self.solver.classify(places, monitor)
            unwritten: dict[int, Values] = {}
            first = 0
            for tile, within in wanted.items():
                monitor.check()
                part = {name: values[name][first : first + len(within)] for name in self.names}
                first += len(within)
                if self.writer is None:
                    unwritten[tile] = part
                else:
                    self.writer.write(tile, self._merged(tile, within, part))
        finally:
            board.monitors.discard(monitor)
        seconds = time.perf_counter() - began
        tally = Tally.of(values, self.solver.floors)
        return Report(self.solver.engine.backend, tally, monitor.headway().busy, seconds, unwritten)

    def _wanted(self, tile: int) -> NDArray[np.int64]:
        if tile not in self.partial:
            return np.arange(len(self.tiling.span(tile)))
        return np.flatnonzero(self._stored(tile, ["regime"])["regime"] == Regime.PENDING)

    def _merged(self, tile: int, within: NDArray[np.int64], part: Values) -> Values:
        if tile not in self.partial:
            return part
        whole = {name: values.copy() for name, values in self._stored(tile, self.names).items()}
        for name, values in whole.items():
            values[within] = part[name]
        return whole

    def _stored(self, tile: int, names: Sequence[str]) -> Values:
        assert isinstance(self.writer, StoreWriter)
        if (values := self.writer.read(tile, names, names)) is None:
            raise StoreError(f"a chunk of {self.writer.folder.label} was lost during the run")
        return values
