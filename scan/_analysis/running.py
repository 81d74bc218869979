"""Running a modest number of points in memory, on all cores."""

import math
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from gpu_kernels.arrays import Integers, Values
from scan._classify.engine.choice import engine_for
from scan._classify.engine.ends import EndStates
from scan._classify.engine.engine import Engine
from scan._classify.engine.settings import tick_time
from scan._classify.exponents.extras import Extras
from scan._classify.outcomes import reported_names, result_variables
from scan._integrate.monitor import TaskMonitor
from scan._model.system import Points
from scan._run.request.checking import whole_number
from scan._run.request.spec import ScanSpec

Task = TypeVar("Task")
Result = TypeVar("Result")

_MOST_WORKERS = 4096
_FEWEST_TICKS = 256  # before a recording
_FEWEST_IN_A_BATCH = 64  # fewer would leave SIMD lanes idle


def check_workers(workers: int | None) -> int | None:
    """The number of threads that a user asked for, checked. None stands for the default."""
    return None if workers is None else whole_number(workers, "workers", _MOST_WORKERS)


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
        count = len(points.valid)
        size = self._batch_size(count)
        batches = [points.take(slice(first, first + size)) for first in range(0, count, size)]

        def classify_batch(batch: Points) -> Values:
            monitor = TaskMonitor(cancel=self._cancel)
            return (extras or Extras()).classify(self.engine, self.spec.binding, batch, starts, monitor)

        parts = self.map(classify_batch, batches)
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def map(self, work: Callable[[Task], Result], tasks: Sequence[Task]) -> list[Result]:
        """Call `work` on each task, on all threads, and return the results in order."""
        pool = ThreadPoolExecutor(self.threads)
        try:
            return list(pool.map(work, tasks))
        except BaseException:
            self._cancel.set()  # so that Ctrl-C does not wait for the batches under way
            raise
        finally:
            pool.shutdown(cancel_futures=True)

    def attrs(self, content: str) -> dict[str, Any]:
        """The attributes that record how a Dataset was made. `content` is its sort, such as "orbit"."""
        return {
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
            probe = EndStates(self.system)
            engine = Engine(self.system, replace(self.spec.settings, backend=self.engine.backend), [probe])
            parts = np.array_split(chosen, math.ceil(len(chosen) / self._batch_size(len(chosen))))
            ends = self.map(
                lambda part: engine.classify(points.take(part), TaskMonitor(cancel=self._cancel)), parts
            )
            state = np.concatenate([values[probe.STATE] for values in ends])
            known = np.isfinite(state).all(axis=1)
            initial[:, chosen[known]] = state[known].T
            # What is dying beside a cycle must still get there.
            skips[chosen[known & (results["extinct"][chosen] == 0)]] = _FEWEST_TICKS
        return points._replace(initial=initial), skips

    def _batch_size(self, count: int) -> int:
        return min(self.batch_points, max(_FEWEST_IN_A_BATCH, math.ceil(count / self.threads)))

    def _settling_ticks(self, results: Values) -> Integers:
        """As long as the classification ran, or ten e-folding times of a stable orbit if that is longer."""
        with np.errstate(all="ignore"):
            closing = np.where(results["lyapunov"] < 0, -10 / results["lyapunov"], 0)
        time = np.fmax(results["elapsed"], closing)
        longest = (self.spec.settings.max_time or np.inf) / self.tick
        return np.asarray(np.ceil(np.minimum(np.maximum(time / self.tick, _FEWEST_TICKS), longest)), np.int64)
