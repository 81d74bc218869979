"""How far a scan has got and how long the rest will take, long before its first task ends."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from scan._integrate.monitor import Headway

_SURE_SECONDS = 0.5  # of work, before its pace is believed
_USUAL_OVERHEAD = 1.2  # a task's time over that in its kernels, until one has shown its own


@dataclass(frozen=True)
class Outlook:
    done: float  # points, with a share of those under way
    seconds_left: float | None  # None while the kernels are being built
    trust: float  # in that time, from 0 to 1


class Forecast:
    """Tasks sample the whole scan, so each is a guide to the others."""

    def __init__(self, points: int, threads: int) -> None:
        self._points, self._threads = points, threads
        self._finished, self._busy, self._overhead = 0, 0.0, math.inf

    def finish(self, points: int, busy: float, seconds: float) -> None:
        self._finished += points
        self._busy += busy
        if busy > 0:  # the least, since a first task also builds the kernels
            self._overhead = min(self._overhead, seconds / busy)

    def outlook(self, running: Sequence[Headway]) -> Outlook:
        running = [task for task in running if task.busy > 0]
        evidence = self._busy + sum(task.busy for task in running)
        begun = self._finished + sum(task.points for task in running)
        if not evidence:
            return Outlook(self._finished, None, 0)
        lefts = [task.left for task in running]
        waiting = max(self._points - begun, 0) * (evidence + sum(lefts)) / begun
        busy = max((sum(lefts) + waiting) / self._threads, *lefts, 0)
        done = self._finished + sum(task.points * task.busy / (task.busy + task.left) for task in running)
        trust = min(1, evidence / _SURE_SECONDS) * (
            1 if self._finished else min(task.trust for task in running)
        )
        return Outlook(done, busy * (self._overhead if self._overhead < math.inf else _USUAL_OVERHEAD), trust)
