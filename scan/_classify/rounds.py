"""The loop: run a window, decide what can be decided, pack the rest, and double the window."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain

import numpy as np

from gpu_kernels.interface import Array
from scan._classify.loops import choose_section
from scan._classify.newton import Newton
from scan._classify.observation import Observer
from scan._classify.outcomes import Reason, Regime
from scan._classify.prospects import Prospects
from scan._classify.results import Decided, Resting, Results
from scan._classify.rules import artefacts, divergence, heteroclinic, impossible
from scan._classify.schedule import CLOSER_TOLERANCE, Schedule
from scan._classify.shooting import Shooting
from scan._classify.sighting import BOUNDED
from scan._classify.tolerances import Tolerances
from scan._classify.trends import Gauge
from scan._classify.undecided import Undecided
from scan._classify.vigil import Vigil
from scan._integrate.columns import pick, regrouped, some, where
from scan._integrate.evidence import Batch, Window
from scan._integrate.kernels import Kernels

_LONGEST_PERIOD = 4096
_SCOUTS, _WORTH_SCOUTING = 64, 5.0  # points, and the seconds that a task is guessed to need


class Rounds:
    """All points meet the same windows and rules, so none depends on its neighbours."""

    def __init__(
        self, kernels: Kernels, tolerances: Tolerances, schedule: Schedule, results: Results
    ) -> None:
        self.kernels, self.schedule, self.results = kernels, schedule, results
        self.xp, self.program = kernels.xp, kernels.program
        self.gauge = Gauge(
            kernels, tolerances.under_control(0 if self.program.kind.has_delays else kernels.tolerance)
        )
        self.newton = Newton(self.gauge)
        self.shooting = Shooting(self.gauge) if self.newton.usable and self.program.kind.is_flow else None
        self.observer = Observer(self.gauge, schedule)
        self.prospects = Prospects(schedule)
        self._closer: Rounds | None = None
        if schedule.closer_from and kernels.tolerance > CLOSER_TOLERANCE:
            self._closer = Rounds(kernels.but(tolerance=CLOSER_TOLERANCE), tolerances, schedule, results)

    @property
    def vigil(self) -> Vigil:
        """Not kept: it refers back, and such a circle would hold a task's results until a full collection."""
        return Vigil(self.gauge, self.schedule, self._settle_suspects)

    def classify(self, batches: Iterable[Batch], least: int) -> None:
        """Each batch goes through the rounds while its arrays are in the cache, until it has fewer than
        `least` points left. It then waits for what is left of the next ones."""
        groups = self._opened(batches)
        for length in self.schedule.windows():
            left = chain.from_iterable(map(partial(self._tracked_round, length=length), groups))
            groups = regrouped(left, least, kind=lambda points: (points.suspicion is None, points.calm))
        undecided = list(groups)
        assert not undecided, "the last round decides every point"

    def _opened(self, batches: Iterable[Batch]) -> Iterator[Undecided]:
        first = 0
        for batch in batches:
            trends = self.gauge.begin(batch)
            speeding = divergence.Speeding.at_start(trends) if self.program.uneven else None
            points = Undecided(self.xp.arange(first, first + len(batch)), batch, trends, speeding)
            self.kernels.monitor.expect(self.prospects.ticks_left(points), begun=len(batch))
            yield points
            first += len(batch)

    def _tracked_round(self, points: Undecided, length: int) -> Iterator[Undecided]:
        """A round, with the forecast kept up to date. What is passed on is let go."""
        monitor, prospects, count = self.kernels.monitor, self.prospects, len(points)
        before, age = prospects.ticks_left(points) + monitor.ticks_spent, points.batch.age + length
        groups = self._round(points, length)
        many = len(groups) == 1 and len(groups[0]) >= 8 * _SCOUTS and age < prospects.grown_up
        if many and not prospects.measured and monitor.headway().left > _WORTH_SCOUTING:
            self._scout(groups[0])
        after = sum(map(prospects.ticks_left, groups)) + monitor.ticks_spent
        monitor.expect(after - before, ended=count - sum(map(len, groups)), trust=prospects.trust(age))
        return (groups.pop() for _ in range(len(groups)))

    def _scout(self, points: Undecided) -> None:
        """Runs copies of a few young points ahead, to learn how long the others will last."""
        groups, ages = [points.take(self.xp.arange(_SCOUTS) * (len(points) // _SCOUTS))], {}
        monitor, age = self.kernels.monitor, 0
        for length in self.schedule.windows():
            if groups and points.batch.age <= age < self.prospects.grown_up:
                ages[age] = sum(map(len, groups)), monitor.ticks_spent
                groups = [left for group in groups for left in self._round(group, length)]
            age += length
        end = monitor.ticks_spent + sum(map(self.prospects.ticks_left, groups))
        measured = {age: (end - spent) / count for age, (count, spent) in ages.items()}
        self.prospects.measured = measured | {0: points.batch.age + measured[points.batch.age]}

    def _round(self, points: Undecided, length: int) -> list[Undecided]:
        """Returns the points that it leaves undecided."""
        groups = (
            self._window(points, length) if points.suspicion is None else self.vigil.round(points, length)
        )
        return [group for group in groups if len(group)]

    def _window(self, points: Undecided, length: int) -> list[Undecided]:
        if points.calm and self._closer:
            return self._closer._window(points, length)
        weight, window = self._run(points, length)
        undecided = self._still_sound(points, window)
        points.trends = self.gauge.follow(points.trends, points.batch, window.low, window.high)
        if points.speeding and len(
            gone := where(undecided & points.speeding.runs_away(window, points.trends))
        ):
            undecided[gone] = False
            elapsed = self.kernels.elapsed(points.batch, gone)
            self.results.record_label(pick(points.index, gone), Regime.DIVERGENT, Reason.NONE, elapsed)
        age = points.batch.age
        if age > length or age >= self.schedule.longest or self.program.uneven:
            self._confirm(points, window, undecided)
        if window.study is not None and (
            seen := self.observer.observe(points, window, weight, undecided, not self._closer)
        ):
            self._record(points, seen, window, undecided)
        if not self.program.kind.yearly:
            points.section = choose_section(self.gauge, window, weight)
            if self.shooting and window.study and (shot := self.shooting.confirm(points, window, undecided)):
                self._record(points, shot, window, undecided)
        others, *suspects = self.vigil.sort(points, undecided)
        if not self._closer or others.sighting is None or age < self.schedule.closer_from:
            return [others, *suspects]
        calm = ~(others.sighting.growth > BOUNDED)
        return [others.take(where(~calm)), replace(others.take(where(calm)), calm=True), *suspects]

    def _settle_suspects(self, points: Undecided, window: Window, weight: Array) -> Array:
        undecided = self._still_sound(points, window)
        self._confirm(points, window, undecided)
        if window.study is not None and (seen := self.observer.find_chaos(points, window, weight, undecided)):
            self._record(points, seen, window, undecided)
        return undecided

    def _run(self, points: Undecided, length: int) -> tuple[Array, Window]:
        """The next window, and the weights that it ran with."""
        batch, schedule = points.batch, self.schedule
        early = batch.age < schedule.tangent and self.newton.usable and batch.age + length < schedule.longest
        if early and not batch.age and self.program.kind.yearly:  # no return is sought, so nothing is weighed
            return None, self.kernels.advance(batch, batch.tangent, length)
        weight = self.gauge.weight(points.trends, batch)
        search = min(max(length // 4, 1), length - 1, _LONGEST_PERIOD)
        if early:
            return weight, self.kernels.advance(batch, weight, length, search)
        if points.troughs:  # a tangent that has no part in some state may never get one, so it starts anew
            lacking = ((batch.tangent == 0) & (weight > 0)).any(axis=0)
            if self.program.kind.yearly:
                lacking |= heteroclinic.hides_a_class(self.gauge, points.troughs)
            batch.tangent *= ~lacking
        return weight, self.kernels.measure(
            batch, weight, length, search, schedule.max_time, detailed=True, section=points.section
        )

    def _confirm(self, points: Undecided, window: Window, undecided: Array) -> None:
        suspect = points.suspicion is not None
        for confirmed in self.newton.confirm(points.batch, window, points.trends, undecided, suspect):
            self._record(points, confirmed, window, undecided)

    def _still_sound(self, points: Undecided, window: Window) -> Array:
        """Records the points that have blown up, or that their steps cannot follow. Returns the others."""
        gauge, batch = self.gauge, points.batch
        self.results.note_dips(points.index, window.low)
        escaped = divergence.has_escaped(gauge, window)
        blown = escaped | self.xp.isnan(batch.state[0])
        failure = artefacts.failures(gauge, batch, window)
        if some(ended := blown | (failure > 0)):
            collapsed = blown & ~escaped & divergence.has_collapsed(gauge, window, points.trends)
            reason = self.xp.where(failure > 0, failure, collapsed * np.uint8(Reason.UNDERFLOW))
            # A delay equation that was rough may have blown up all the same, which a shorter step will show.
            diverged = (reason == 0) | (blown & ~collapsed & (reason == int(Reason.STEP_TOO_LONG)))
            regime = self.xp.where(diverged, np.uint8(Regime.DIVERGENT), np.uint8(Regime.UNRESOLVED))
            chosen = where(ended)
            index, regime, reason = (pick(array, chosen) for array in (points.index, regime, reason))
            self.results.record_label(index, regime, reason, self.kernels.elapsed(batch, chosen))
        return ~ended

    def _record(self, points: Undecided, decided: Decided, window: Window, undecided: Array) -> None:
        chosen, verdicts = decided
        undecided[chosen] = False
        if self.program.kind.has_rates:
            study = None if self.program.kind.yearly else window.study
            loop_rate = pick(study.crossings.count, chosen) / window.length if study else 0
            batch, trends = points.batch.take(chosen), points.trends.take(chosen)
            artefacts.withdraw_false(self.gauge, batch, trends, verdicts, loop_rate)
        impossible.withdraw_repelling(self.gauge, points, decided, window)
        index = pick(points.index, chosen)
        self.results.note_sunken(index, verdicts, self.gauge.tolerances.tiny)
        self.results.record(index, verdicts, self.kernels.elapsed(points.batch, chosen))
        if self.results.resting is not None:
            self.results.resting.put(index, self._resting(points, decided))

    def _resting(self, points: Undecided, decided: Decided) -> Resting:
        (chosen, verdicts), gauge, active = decided, self.gauge, self.gauge.active
        batch, trends, confirmed = (
            points.batch.take(chosen),
            points.trends.take(chosen),
            verdicts.state is not None,
        )
        if confirmed:
            batch.state = verdicts.state
        going = trends.dead if confirmed else trends.fading
        going[active:] |= verdicts.extinct
        sign = 1 - 2 * (trends.one_signed & ~gauge.logged & ~gauge.angles)
        weight = sign * ~gauge.left_out(going, trends, batch) / gauge.scale(trends)
        return Resting(batch.state, weight, verdicts.regime, self.xp.full(len(chosen), confirmed))
