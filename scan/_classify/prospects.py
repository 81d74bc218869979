"""How many ticks undecided points are likely to need yet. It serves progress, and decides no label."""

from scan._classify.schedule import Schedule
from scan._classify.undecided import Undecided
from scan._integrate.columns import to_host

_YOUTH = 32  # first windows, by the end of which most points have settled or look chaotic
_EARLY_SETTLING = 0.75  # a guess: the share of young points that last long grows by this power of their age


class Prospects:
    def __init__(self, schedule: Schedule) -> None:
        self._schedule, self.grown_up = schedule, _YOUTH * schedule.first
        self.measured: dict[int, float] = {}  # by age: the ticks that scouts went on to need, each

    def ticks_left(self, points: Undecided) -> float:
        """Of all the points together."""
        age, schedule = points.batch.age, self._schedule
        if points.suspicion is not None and len(points):
            return float((to_host(points.suspicion.deadline).clip(1.25 * age, schedule.longest) - age).sum())
        if age in self.measured:
            return len(points) * self.measured[age]
        likely = 2.0 * max(age, schedule.first)
        if age < self.grown_up:
            likely += schedule.patience * ((age + schedule.first) / self.grown_up) ** _EARLY_SETTLING
        return len(points) * min(likely, schedule.longest - age)

    def trust(self, age: int) -> float:
        """From 0 to 1: how far a forecast at this age may be believed."""
        return 1.0 if self.measured else min(1.0, age / self.grown_up)
