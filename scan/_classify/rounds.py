"""The loop: run a window, decide what can be decided, pack the rest, and double the window."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from gpu_kernels.interface import Array
from scan._classify.artefacts import step_too_long
from scan._classify.limits import Schedule, Tolerances
from scan._classify.motion import MotionRules, Sighting, sight
from scan._classify.outcomes import Reason, Regime
from scan._classify.periodic import Newton, nudge
from scan._classify.results import Results, Verdicts
from scan._classify.survival import assess, growth_from_zero
from scan._classify.trends import Gauge, Trends
from scan._measure.columns import Columns, pick, regrouped, where
from scan._measure.kernels import Batch, Kernels, Study, Window

_LONGEST_PERIOD = 4096


@dataclass
class _Open(Columns):
    """The points that are still undecided, and what is remembered of them."""

    index: Array  # their places among the results
    batch: Batch
    trends: Trends
    section: Array = None
    sighting: Sighting | None = None

    def __len__(self) -> int:
        return len(self.index)


class Rounds:
    """All points meet the same windows and rules, so none depends on its neighbours."""

    def __init__(self, kernels: Kernels, tolerances: Tolerances, schedule: Schedule) -> None:
        self.kernels, self.schedule, self.tolerances = kernels, schedule, tolerances
        self.xp, self.program = kernels.xp, kernels.program
        self.gauge = Gauge(kernels, tolerances)
        self.newton = Newton(self.gauge)
        self.rules = MotionRules(self.gauge, schedule)

    def classify(self, batches: Iterable[Batch], least: int, results: Results) -> None:
        """Each batch goes through the rounds while its arrays are in the cache, until it has fewer than
        `least` points left. It then waits for what is left of the next ones."""
        groups = self._opened(batches)
        for length in self.schedule.windows():
            survivors = map(partial(self._round, length=length, results=results), groups)
            groups = regrouped(filter(None, survivors), least)
        left = list(groups)
        assert not left, "the last round decides every point"

    def _opened(self, batches: Iterable[Batch]) -> Iterator[_Open]:
        first = 0
        for batch in batches:
            yield _Open(self.xp.arange(first, first + len(batch)), batch, self.gauge.begin(batch))
            first += len(batch)

    def _round(self, points: _Open, length: int, results: Results) -> _Open | None:
        """One window. Returns the points that it leaves undecided."""
        weight, window = self._run(points, length)
        results.note_dips(points.index, window.low)
        undecided = self._still_finite(points, window, results)
        points.trends = self.gauge.follow(points.trends, points.batch, window)
        age = points.batch.age
        if age > length or age >= self.schedule.longest:
            for confirmed in self.newton.confirm(points.batch, window, points.trends, undecided):
                self._record(points, confirmed.points, confirmed.verdicts, window, results)
        if window.study is not None:
            self._observe(points, window, window.study, weight, undecided, results)
        if not self.program.discrete:
            points.section = self._section(window, weight)
        left = where(undecided)
        return points.take(left) if len(left) else None

    def _run(self, points: _Open, length: int) -> tuple[Array, Window]:
        """The next window, and the weights that it ran with."""
        batch = points.batch
        early = batch.age < self.schedule.study and self.newton.usable
        early &= batch.age + length < self.schedule.longest
        if early and not batch.age and self.program.discrete:  # no return is sought, so nothing is weighed
            return None, self.kernels.advance(batch, batch.tangent, length)
        weight = self.gauge.weight(points.trends, batch)
        search = min(max(length // 4, 1), length - 1, _LONGEST_PERIOD)
        if early:
            return weight, self.kernels.advance(batch, weight, length, search)
        return weight, self.kernels.measure(batch, weight, points.section, length, search)

    def _section(self, window: Window, weight: Array) -> Array:
        """The first state that takes part in the oscillation, at its mean."""
        xp, active, columns = self.xp, self.program.active, self.xp.arange(weight.shape[1])
        low, high = window.low[:active], window.high[:active]
        size = xp.minimum(xp.where(weight > 0, (high - low) * weight, 0), 1)
        chosen = (size >= 0.1 * size.max(axis=0)).argmax(axis=0)
        centre = (low + high) / 2 if window.study is None else window.study.mean
        section = xp.zeros((active + 1, len(columns)), self.kernels.dtype)
        section[chosen, columns] = 1
        section[active] = centre[chosen, columns]
        return section

    def _still_finite(self, points: _Open, window: Window, results: Results) -> Array:
        """Records the points that have blown up, and returns the others."""
        xp, gauge, active = self.xp, self.gauge, self.program.active
        ceiling = xp.where(gauge.logged, np.log(self.tolerances.huge), self.tolerances.huge).astype(
            self.kernels.dtype
        )
        escaped = ((window.high[:active] > ceiling) | (~gauge.logged & (window.low[:active] < -ceiling))).any(
            axis=0
        )
        blown = escaped | xp.isnan(points.batch.state[0])
        if bool(blown.any()):
            age = points.batch.age
            results.record_label(points.index[blown], Regime.DIVERGENT, Reason.NONE, age)
            # A population that underflows can leave 0/0 behind, which is no escape.
            for k, population in enumerate(self.program.populations):
                least = window.low[population.observable]
                collapsed = blown & ~escaped & (least >= 0) & (least < self.tolerances.tiny)
                collapsed &= ~points.trends.absent[active + k]
                if not any(self.program.log[row] for row in population.gradient):
                    results.record_label(points.index[collapsed], Regime.UNRESOLVED, Reason.UNDERFLOW, age)
        return ~blown

    def _observe(
        self, points: _Open, window: Window, study: Study, ran_with: Array, undecided: Array, results: Results
    ) -> None:
        """The rules that compare this window with the one before."""
        xp, gauge, schedule = self.xp, self.gauge, self.schedule
        batch, trends, active = points.batch, points.trends, self.program.active
        final = batch.age >= schedule.longest
        weight = gauge.weight(trends, batch)
        before, now = points.sighting, sight(gauge, window, study, weight)
        points.sighting = now
        if before is None and not final:
            return
        motion = self.rules.judge(now, before or now, window, study, batch.age)
        survival = assess(gauge, trends, batch, window, weight, schedule)
        extinct = survival.going[active:]

        nothing_left = (weight == 0).all(axis=0)
        motion.regime[nothing_left] = int(Regime.EQUILIBRIUM)
        trusted = survival.clear & ((weight > 0) == (ran_with > 0)).all(axis=0) & (before is not None)
        trusted &= window.length * self.kernels.step >= 4 * self.kernels.longest_delay(batch.parameters) * (
            batch.slots > 0
        )
        trusted &= not self.program.driven or batch.age >= min(schedule.patience, schedule.longest)
        named = trusted & (motion.regime != int(Regime.PENDING))
        bereft = trusted & extinct.any(axis=0) & (survival.adrift | final)
        stuck = where(undecided & (now.size <= self.tolerances.still) & (now.growth > 1) & ~nothing_left)
        nudge(gauge, batch, stuck, pick(weight, stuck) == 0)

        chosen = where(undecided & (named | bereft | final))
        if not len(chosen):
            return
        undecided[chosen] = False
        unsure = xp.where(
            now.growth > 3, np.uint8(Reason.EXPONENT_UNCERTAIN), np.uint8(Reason.STILL_SETTLING)
        )
        unsure[survival.adrift] = int(Reason.DRIFTING)
        decay = -xp.where(trends.dead, np.inf, trends.fall)[:active].min(axis=0) / (before or now).length
        verdicts = Verdicts(
            regime=xp.where(named, motion.regime, np.uint8(Regime.UNRESOLVED)),
            reason=unsure * ~named,
            extinct=extinct & (named | bereft),
            period=xp.where(nothing_left, 1, motion.period) * named,
            cycle_time=xp.where(named & ~nothing_left, motion.cycle_time, np.nan),
            exponent=xp.where(nothing_left, decay, motion.exponent),
            mean=study.mean,
            low=window.low,
            high=window.high,
        ).take(chosen)
        self._check_underflows(points, chosen, verdicts, pick(nothing_left, chosen), window.length)
        self._record(points, chosen, verdicts, window, results)

    def _check_underflows(
        self, points: _Open, chosen: Array, verdicts: Verdicts, nothing_left: Array, length: int
    ) -> None:
        """Withdraws the verdicts that rest on an underflow of something that grows when rare."""
        doubtful = where(pick((points.trends.dead & ~points.trends.absent).any(axis=0), chosen))
        if not len(doubtful):
            return
        probe = points.take(pick(chosen, doubtful))
        growth = growth_from_zero(self.gauge, probe.batch, probe.trends, length)
        last = pick(nothing_left, doubtful) & (pick(verdicts.exponent, doubtful) == -np.inf)
        verdicts.exponent[doubtful[last]] = growth[last] / length
        verdicts.withdraw(doubtful[growth > 0.5], Reason.UNDERFLOW)

    def _record(
        self, points: _Open, chosen: Array, verdicts: Verdicts, window: Window, results: Results
    ) -> None:
        if self.program.kind != "map":
            study = None if self.program.discrete else window.study
            loop_rate = pick(study.crossings[0], chosen) / window.length if study else 0
            batch, trends = points.batch.take(chosen), points.trends.take(chosen)
            artefacts = step_too_long(self.gauge, batch, trends, verdicts, loop_rate)
            verdicts.withdraw(where(artefacts), Reason.STEP_TOO_LONG)
        results.record(pick(points.index, chosen), verdicts, points.batch.age)
