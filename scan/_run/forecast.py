"""How far a scan has got and how long the rest will take, long before its first task ends."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from scan._integrate.monitor import TaskProgress

_SURE_SECONDS = 0.5  # of work, before its pace is believed
_USUAL_OVERHEAD = 1.2  # a task's time over that in its kernels, until one has shown its own


@dataclass(frozen=True)
class Estimate:
    """The work done and the time left, at one moment."""

    done: float  # points, with a share of those under way
    seconds_left: float | None  # None while the kernels are being built
    confidence: float  # in that time, from 0 to 1


class Forecast:
    """Extrapolates from the tasks that have begun. Each samples the whole scan, so it predicts the others."""

    def __init__(self, points: int, threads: int) -> None:
        self._points, self._threads = points, threads
        self._finished, self._busy, self._overhead = 0, 0.0, math.inf

    def add_finished(self, points: int, busy: float, seconds: float) -> None:
        """Count a finished task, which took `seconds` in all and `busy` seconds in kernels."""
        self._finished += points
        self._busy += busy
        if busy > 0:  # the least, since a first task also builds the kernels
            self._overhead = min(self._overhead, seconds / busy)

    def estimate(self, running: Sequence[TaskProgress]) -> Estimate:
        """The estimate from the finished tasks and the progress of the `running` ones."""
        running = [task for task in running if task.busy > 0]
        spent = self._busy + sum(task.busy for task in running)
        begun = self._finished + sum(task.points for task in running)
        if not spent:
            return Estimate(self._finished, None, 0)
        lefts = [task.left for task in running]
        not_begun = max(self._points - begun, 0) * (spent + sum(lefts)) / begun
        kernel_seconds = max((sum(lefts) + not_begun) / self._threads, *lefts, 0)
        overhead = self._overhead if self._overhead < math.inf else _USUAL_OVERHEAD
        done = self._finished + sum(task.points * task.busy / (task.busy + task.left) for task in running)
        confidence = min(1.0, spent / _SURE_SECONDS)
        if not self._finished:
            confidence *= min(task.trust for task in running)
        return Estimate(done, kernel_seconds * overhead, confidence)
