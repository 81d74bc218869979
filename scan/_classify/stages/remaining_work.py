"""How many ticks undecided points are likely to need yet. It serves the forecast, and decides no label."""

from scan._classify.schedule import Schedule
from scan._classify.stages.points import PointGroup

_YOUTH = 32  # first windows, by the end of which most points have settled or look chaotic
_EARLY_SETTLING = 0.75  # a guess: the share of young points that last long grows by this power of their age


class RemainingWorkEstimate:
    """A guess from the points' age, until a sample of them has been run ahead."""

    def __init__(self, schedule: Schedule) -> None:
        self._schedule, self.end_of_youth = schedule, _YOUTH * schedule.first
        self.measured: dict[
            int, float
        ] = {}  # by age: the ticks that each point of the sample went on to need

    def ticks_left(self, points: PointGroup) -> float:
        """The ticks that all the points together will need."""
        age, schedule = points.batch.age, self._schedule
        if points.wait is not None:
            mean_end = points.wait.device.greatest_and_sum(points.wait["end"])[1] / len(points)
            return len(points) * (min(max(mean_end, 1.25 * age), schedule.longest) - age)
        if age in self.measured:
            return len(points) * self.measured[age]
        likely = 2.0 * max(age, schedule.first)
        if age < self.end_of_youth:
            likely += schedule.patience * ((age + schedule.first) / self.end_of_youth) ** _EARLY_SETTLING
        return len(points) * min(likely, schedule.longest - age)

    def trust(self, age: int) -> float:
        """From 0 to 1: how far a forecast at this age may be believed."""
        return 1.0 if self.measured else min(1.0, age / self.end_of_youth)
