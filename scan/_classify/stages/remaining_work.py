"""How many ticks undecided points are likely to need yet. It serves the forecast, and decides no label."""

from collections.abc import Callable

import numpy as np

from scan._classify.schedule import Schedule
from scan._classify.stages.points import PointGroup
from scan._integrate.device import Selection
from scan._integrate.monitor import TaskMonitor

_EARLY_WINDOWS = 32  # a run's early part is so many first windows long; most then settle or look chaotic
_EARLY_SETTLING = 0.75  # a guess: in that part, the share of points that last long grows by this power of age
_SAMPLE, _WORTH_A_SAMPLE = 64, 5.0  # points to run ahead, and the seconds that a task is guessed to need


class RemainingWorkEstimate:
    """A guess from the points' age, until a sample of them has been run ahead."""

    def __init__(self, schedule: Schedule, monitor: TaskMonitor) -> None:
        self._schedule, self._monitor = schedule, monitor
        self._early_end = _EARLY_WINDOWS * schedule.first
        # By age: the ticks that each point of the sample went on to need.
        self._measured: dict[int, float] = {}

    def ticks_left(self, points: PointGroup) -> float:
        """The ticks that all the points together will need."""
        age, schedule = points.batch.age, self._schedule
        if points.wait is not None:
            mean_end = points.wait.device.greatest_and_sum(points.wait["end"])[1] / len(points)
            return len(points) * (min(max(mean_end, 1.25 * age), schedule.longest) - age)
        if age in self._measured:
            return len(points) * self._measured[age]
        likely = 2.0 * max(age, schedule.first)
        if age < self._early_end:
            likely += schedule.patience * ((age + schedule.first) / self._early_end) ** _EARLY_SETTLING
        return len(points) * min(likely, schedule.longest - age)

    def trust(self, age: int) -> float:
        """From 0 to 1: how far a forecast at this age may be believed."""
        return 1.0 if self._measured else min(1.0, age / self._early_end)

    def needs_sample(self, points: PointGroup) -> bool:
        """Whether the points are many and early in their runs, in a long task that has no sample yet."""
        many_and_early = len(points) >= 8 * _SAMPLE and points.batch.age < self._early_end
        return many_and_early and not self._measured and self._monitor.progress().left > _WORTH_A_SAMPLE

    def run_sample_ahead(
        self, points: PointGroup, run_round: Callable[[PointGroup, int], list[PointGroup]]
    ) -> None:
        """Runs copies of a few of the points ahead, to learn how long the others will last."""
        positions = points.status.device.upload(np.arange(_SAMPLE) * (len(points) // _SAMPLE))
        groups, monitor = [points.take(Selection(_SAMPLE, positions))], self._monitor
        at_age, age = {}, 0  # the points of the sample that are left, and the ticks spent until then
        for length in self._schedule.windows():
            if groups and points.batch.age <= age < self._early_end:
                at_age[age] = sum(map(len, groups)), monitor.ticks_spent
                groups = [left for group in groups for left in run_round(group, length)]
            age += length
        end = monitor.ticks_spent + sum(map(self.ticks_left, groups))
        measured = {age: (end - spent) / count for age, (count, spent) in at_age.items()}
        self._measured = measured | {0: points.batch.age + measured[points.batch.age]}
