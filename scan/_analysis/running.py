"""Running a modest number of points in memory, on all cores."""

import math
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from gpu_kernels.arrays import Integers, Values
from scan._classify.engine.backend_choice import engine_for
from scan._classify.engine.probes import EndStateProbe, FinishedRuns
from scan._classify.engine.settings import tick_time
from scan._classify.exponents.extras import Extras
from scan._classify.outcomes import join_values, reported_names, result_variables
from scan._integrate.monitor import TaskMonitor
from scan._model.system import Points, System
from scan._run.request.checking import whole_number
from scan._run.request.spec import ScanSpec

Task = TypeVar("Task")
Result = TypeVar("Result")

_MOST_WORKERS = 4096
_FEWEST_TICKS = 256  # before a recording
FEWEST_IN_A_BATCH = 64  # fewer would leave SIMD lanes idle
STATE, MOTION, SURVIVING_STATE = EndStateProbe.STATE, EndStateProbe.MOTION, "surviving state"


def check_workers(workers: int | None) -> int | None:
    """The number of threads that a user asked for, checked. None stands for the default."""
    return None if workers is None else whole_number(workers, "workers", _MOST_WORKERS)


@contextmanager
def thread_pool(threads: int, cancel: threading.Event) -> Iterator[ThreadPoolExecutor]:
    """A pool that sets `cancel` on any exception, so that Ctrl-C does not wait for the work under way."""
    pool = ThreadPoolExecutor(threads, "regimescan")
    try:
        yield pool
    except BaseException:
        cancel.set()
        raise
    finally:
        pool.shutdown(cancel_futures=True)


class _BothEndStates:
    """Gives each run's final `STATE` and `MOTION`, and the `SURVIVING_STATE`, whose dying part is zero."""

    def __init__(self, system: System) -> None:
        self._all, self._survivors = EndStateProbe(system), EndStateProbe(system, survivors=True)
        self.variables = self._all.variables | {SURVIVING_STATE: self._all.variables[STATE]}

    def __call__(self, ends: FinishedRuns) -> Values:
        return self._all(ends) | {SURVIVING_STATE: self._survivors(ends)[STATE]}


class Runner:
    """The engine of a scan whose settings are resolved, and the threads to drive it."""

    def __init__(
        self, spec: ScanSpec, workers: int | None = None, cancel: threading.Event | None = None
    ) -> None:
        self.spec, self.system = spec, spec.binding.system
        self.engine = engine_for(self.system, spec.settings, spec.sample(), spec.size * spec.starts)
        self.batch_points = self.engine.batch_points(spec.sample())
        self.yearly = self.system.kind.yearly
        self.tick = tick_time(self.system, spec.settings)  # what a time series counts in
        self.threads = check_workers(workers) or self.engine.threads
        self._cancel = cancel or threading.Event()

    def classify(self, points: Points, starts: int = 1, extras: Extras | None = None) -> Values:
        """All the results of these points, computed in batches on all threads."""
        classify = (extras or Extras()).classify
        return self._in_batches(
            lambda batch, monitor: classify(self.engine, self.spec.binding, batch, starts, monitor), points
        )

    def classify_with_end_states(self, points: Points) -> Values:
        """The usual results of these points, with their final `STATE`, `SURVIVING_STATE` and `MOTION`."""
        return self._in_batches(self.engine.with_probe(_BothEndStates(self.system)).classify, points)

    @cached_property
    def point(self) -> Points:
        """The only point, where a single one is looked at."""
        return self.spec.points_at([0])

    @cached_property
    def point_ends(self) -> Values:
        """Its results with its end states. Its label, its roots and its pictures share this one run."""
        return self.classify_with_end_states(self.point)

    def classify_point(self) -> Values:
        """All the results that are asked for of the only point."""
        if self.spec.starts > 1 or self.spec.extras != Extras():
            return self.classify(self.point, self.spec.starts, self.spec.extras)
        return {k: v for k, v in self.point_ends.items() if k not in (STATE, SURVIVING_STATE, MOTION)}

    def map(self, work: Callable[[Task], Result], tasks: Sequence[Task]) -> list[Result]:
        """Call `work` on each task, on all threads, and return the results in order."""
        with thread_pool(self.threads, self._cancel) as pool:
            return list(pool.map(work, tasks))

    def attrs(self, content: str) -> dict[str, Any]:
        """The attributes that record how a Dataset was made. `content` is its sort, such as "orbit"."""
        of_point: dict[str, Any] = {}
        if content == "trajectory":  # from which its nullclines can be drawn
            values = self.point.parameters[:, 0].tolist()
            of_point = {"parameter_values": values, "sizes": dict(self.spec.binding.sizes)}
        return of_point | {
            "content": content,
            "kind": self.system.kind.name,
            "model_name": self.spec.model.name,
            "model": self.spec.model.text,
            "assignments": dict(self.spec.assignments),
            "backend": self.engine.backend,
            **self.spec.settings.record(),
        }

    def dataset_names(self, *taken: str) -> dict[str, str]:
        """Each reported quantity's name in a Dataset: its own, with `_` added while that is in use."""
        own = reported_names(self.system)
        used = {*taken, *result_variables(self.system, own)}
        names: dict[str, str] = {}
        for name in own:
            free = name
            while free in used or (free != name and free in own):
                free += "_"
            used.add(names.setdefault(name, free))
        return names

    def settled_starts(self, points: Points, results: Values) -> tuple[Points, Integers]:
        """Starts on the attractors of classified points, and the ticks to let pass before recording.

        A cycle is confirmed long before its run has closed in on it, and a second run may linger in a
        transient that the first had left. So cycles start on their orbits.
        """
        skips, initial = self._settling_ticks(results), points.initial.copy()
        chosen = np.flatnonzero(results["period"] > 0)
        if len(chosen) and not self.system.kind.has_delays:
            is_only = points is self.point
            ends = self.point_ends if is_only else self.classify_with_end_states(points.take(chosen))
            state = ends[STATE]
            known = np.isfinite(state).all(axis=1)
            initial[:, chosen[known]] = state[known].T
            # What is dying beside a cycle must still get there.
            skips[chosen[known & (results["extinct"][chosen] == 0)]] = _FEWEST_TICKS
        return points._replace(initial=initial), skips

    def _in_batches(self, classify: Callable[[Points, TaskMonitor], Values], points: Points) -> Values:
        count = len(points.valid)
        size = min(self.batch_points, max(FEWEST_IN_A_BATCH, math.ceil(count / self.threads)))
        batches = [points.take(slice(first, first + size)) for first in range(0, count, size)]
        return join_values(self.map(lambda batch: classify(batch, TaskMonitor(cancel=self._cancel)), batches))

    def _settling_ticks(self, results: Values) -> Integers:
        """As long as the classification ran, or ten e-folding times of a stable orbit if that is longer."""
        with np.errstate(all="ignore"):
            closing = np.where(results["lyapunov"] < 0, -10 / results["lyapunov"], 0)
        time = np.fmax(results["elapsed"], closing)
        longest = (self.spec.settings.max_time or np.inf) / self.tick
        return np.asarray(np.ceil(np.minimum(np.maximum(time / self.tick, _FEWEST_TICKS), longest)), np.int64)
