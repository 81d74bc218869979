"""Waits out motion that looks chaotic, and may be a transient.

Most of the wait needs no tangent and few records. Its end is measured in stretches, until the exponent is
known well enough.
"""

from collections.abc import Callable

import numpy as np

from gpu_kernels.interface import Array
from scan._classify.growth import Past
from scan._classify.loops import choose_section
from scan._classify.rules import chaos
from scan._classify.schedule import Schedule
from scan._classify.sighting import BOUNDED
from scan._classify.trends import Gauge
from scan._classify.troughs import follow_troughs
from scan._classify.undecided import Suspicion, Undecided
from scan._integrate.columns import joined, total, where
from scan._integrate.evidence import Window

_STRETCHES = 4  # in a round
_SEARCH = 64  # ticks, at the very end, so that a transient is seen to be over however late that was
# Of `max_time`, where ticks are uneven. What is left after a vigil must make a last window of its own.
_LATEST_START, _LATEST_END = 0.25, 0.6

# Records what a window has settled, and returns where it has not.
Settle = Callable[[Undecided, Window, Array], Array]


class Vigil:
    def __init__(self, gauge: Gauge, schedule: Schedule, settle: Settle) -> None:
        self.gauge, self.schedule, self.settle = gauge, schedule, settle
        self.kernels, self.xp, self.program = gauge.kernels, gauge.xp, gauge.program
        self._until = _LATEST_END * schedule.max_time

    def sort(self, points: Undecided, undecided: Array) -> list[Undecided]:
        """The undecided points after a window: those to go on as they were, and those that look chaotic."""
        now, batch = points.sighting, points.batch
        if now is None or self.program.planar or self._is_late(batch.age):
            return [points.take(where(undecided))]
        suspect = undecided & chaos.looks_chaotic(now, self.gauge.tolerances) & self._has_time(points)
        others, suspects = points.take(where(undecided & ~suspect)), points.take(where(suspect))
        if len(suspects):
            assert suspects.sighting is not None and suspects.past is not None
            first = where(self.xp.isnan(suspects.past.at_least))
            suspects.past.put(first, Past.after(suspects.sighting.parts.take(first)))
            deadline = chaos.deadline(suspects.sighting, self.schedule, self.program.kind.yearly)
            growth = suspects.sighting.parts.emptied(self.xp)
            suspects.calm = False
            suspects.suspicion = Suspicion(deadline, growth, *self._no_extremes(len(suspects)))
        return [others, suspects]

    def round(self, points: Undecided, length: int) -> list[Undecided]:
        """Returns those that are still suspect, and those that go back to the ordinary windows."""
        assert points.suspicion is not None
        points.suspicion.low, points.suspicion.high = self._no_extremes(len(points))
        stretch, spare = divmod(length, _STRETCHES)
        watch_from = points.suspicion.deadline * (1 - self.schedule.chaos.watched)
        first = self.xp.clip(self.xp.floor((watch_from - points.batch.age) / stretch), 0, _STRETCHES)
        group: list[Undecided] = []
        for k in range(_STRETCHES + 1):
            if len(arriving := points.only(first == k)):
                group.append(self._run(arriving, k * stretch, watched=False) if k else arriving)
            if (group := [part for part in group if len(part)]) and k < _STRETCHES:
                group = [self._run(joined(group), stretch + spare * (k + 1 == _STRETCHES), watched=True)]
        return self._end_round(joined(group)) if group else []

    def _run(self, points: Undecided, length: int, watched: bool) -> Undecided:
        weight, search = self.gauge.weight(points.trends, points.batch), min(_SEARCH, length // 2)
        run = self.kernels.measure if watched else self.kernels.advance
        window = run(points.batch, weight, length, search, self._until)
        suspicion = points.suspicion
        assert suspicion is not None
        suspicion.low, suspicion.high = (
            np.fmin(suspicion.low, window.low),
            np.fmax(suspicion.high, window.high),
        )
        undecided = self.settle(points, window, weight)
        if watched and not self.program.kind.yearly:
            points.section = choose_section(self.gauge, window, weight)
        return points.only(undecided)

    def _end_round(self, points: Undecided) -> list[Undecided]:
        suspicion, now = points.suspicion, points.sighting
        assert suspicion is not None and now is not None
        points.trends = self.gauge.follow(points.trends, points.batch, suspicion.low, suspicion.high)
        points.troughs = follow_troughs(self.gauge, points.troughs, points.trends, suspicion.low)
        stays = (total(now.parts.gains) > BOUNDED) & self._has_time(points)
        if self._is_late(points.batch.age):
            stays &= suspicion.deadline <= points.batch.age
        released = points.take(where(~stays))
        released.suspicion = None
        return [points.only(stays), released]

    def _is_late(self, age: int) -> bool:
        """Whether the next round is the last. Until the wait is over, every rule must have its say in it."""
        return 3 * age > self.schedule.longest

    def _has_time(self, points: Undecided) -> Array:
        return points.batch.clock <= _LATEST_START * self.schedule.max_time if self.program.uneven else True

    def _no_extremes(self, count: int) -> tuple[Array, Array]:
        high = self.xp.full((len(self.program.observables), count), -np.inf, self.kernels.dtype)
        return -high, high
