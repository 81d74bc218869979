"""What a task does, on a local thread or on a cluster's worker."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from scan._engine.engine import Engine
from scan._errors import InputError
from scan._measure.monitor import Cancelled, Monitor
from scan._request.spec import ScanSpec
from scan._run.plan import Crew
from scan._run.tally import Tally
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
        return Engine(system, settings)

    def crew(self, threads: int | None = None) -> Crew:
        batch_points = max(1, self.engine.batch_points(self.spec.sample()) // self.spec.starts)
        return Crew(frozenset([self.engine.backend]), threads or self.engine.threads, batch_points)

    def classify(self, spans: Sequence[range], monitor: Monitor) -> Values:
        points = self.spec.points_at(np.concatenate([np.arange(span.start, span.stop) for span in spans]))
        if self.spec.starts == 1:
            return self.engine.classify(points, monitor)
        from scan._attractors.starts import classify_starts

        return classify_starts(self.engine, self.spec.binding, points, self.spec.starts, monitor)

    def __reduce__(self) -> tuple[Any, ...]:
        return Solver, (self.spec, self.preferred)


@dataclass
class Report:
    backend: str
    tally: Tally
    unwritten: dict[int, Values] = field(default_factory=dict)


@dataclass(frozen=True)
class Job:
    solver: Solver
    tiling: Tiling
    writer: StoreWriter | MemoryWriter | None  # None: the results go back with the report

    def compute(self, tiles: Sequence[int], cancel: threading.Event) -> Report:
        spans = [self.tiling.span(tile) for tile in tiles]
        values = self.solver.classify(spans, Monitor(cancel=cancel))
        report = Report(self.solver.engine.backend, Tally.of(values))
        first = 0
        for tile, span in zip(tiles, spans, strict=True):
            if cancel.is_set():
                raise Cancelled
            part = {name: column[first : first + len(span)] for name, column in values.items()}
            first += len(span)
            if self.writer is None:
                report.unwritten[tile] = part
            else:
                self.writer.write(tile, part)
        return report
