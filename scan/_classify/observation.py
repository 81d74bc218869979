"""Verdicts from two successive windows, where Newton's method has confirmed nothing."""

import numpy as np

from gpu_kernels.interface import Array
from scan._classify.motion import Motion, judge
from scan._classify.newton import nudge
from scan._classify.outcomes import Reason, Regime
from scan._classify.results import Decided, Verdicts
from scan._classify.rules import artefacts, chaos, equilibrium, extinction, heteroclinic
from scan._classify.schedule import Schedule
from scan._classify.sighting import BOUNDED, Sighting, sight
from scan._classify.trends import Gauge
from scan._classify.troughs import follow_troughs
from scan._classify.undecided import Undecided
from scan._integrate.columns import pick, some, where
from scan._integrate.evidence import Batch, Window

_HARDLY_BEGUN = 1 / 16  # of `max_time`, when the steps allowed for it are used up
_LAST_WINDOW = 2 / 3  # of `max_time`, where ticks are uneven: what is left would make too short a window
_DELAYS_IN_A_WINDOW = 4  # a shorter one may see nothing but a plateau


class Observer:
    def __init__(self, gauge: Gauge, schedule: Schedule) -> None:
        self.gauge, self.schedule = gauge, schedule
        self.xp, self.kernels, self.program = gauge.xp, gauge.kernels, gauge.program

    def observe(
        self, points: Undecided, window: Window, ran_with: Array, wanted: Array, close: bool
    ) -> Decided | None:
        """The window has a tangent, and `ran_with` are its weights. Unless `close`, only the last counts."""
        gauge, batch = self.gauge, points.batch
        assert window.study is not None
        final = self._is_final(batch)
        weight = gauge.weight(points.trends, batch)
        before, now = points.sighting, sight(gauge, window, window.study, weight)
        points.note(now)
        points.troughs = troughs = follow_troughs(gauge, points.troughs, points.trends, window.low)
        young = (
            batch.age - window.length <= self.schedule.study and self.schedule.tangent < self.schedule.study
        )
        if before is None or young or not close:
            wanted = wanted & final
        if not some(wanted):
            return None
        motion = judge(gauge, self.schedule, points, before or now, window, final)
        unsettled = extinction.is_unsettled(points.trends)
        survival = extinction.assess(gauge, points, troughs.earlier_floor, unsettled, final, self.schedule)
        nothing_left = (weight == 0).all(axis=0)
        self._rest_at_zero(motion, nothing_left, points, before or now)
        stuck = where(wanted & equilibrium.is_balanced(now, gauge.tolerances) & ~nothing_left)
        nudge(gauge, batch, stuck, pick(weight, stuck) == 0)

        extinct = survival.going[gauge.active :]
        trusted = survival.clear & self._is_telling(points, now, weight, ran_with) & (before is not None)
        drawn_in = final & heteroclinic.is_drawn_in(gauge, troughs)
        blurred = heteroclinic.mimics_chaos(gauge, troughs, final) & (motion.regime == int(Regime.CHAOS))
        named = trusted & (motion.regime != int(Regime.PENDING)) & ~blurred
        if self.program.kind.yearly:
            named &= ~(heteroclinic.was_invaded(gauge, troughs, now) & (motion.period > 0))
        adrift = extinction.is_adrift(gauge, points.trends, batch, window, weight)
        bereft = trusted & extinct.any(axis=0) & (adrift | final)
        chosen = where(wanted & (named | bereft | final))
        if not len(chosen):
            return None
        drawn_in &= ~bereft
        reason = _why_unresolved(now, adrift, drawn_in) * ~named
        if (
            self.program.uneven
            and self.program.controlled
            and len(late := where(wanted & final & ~named & ~adrift & ~drawn_in))
        ):
            stiff = artefacts.is_held_back(
                gauge, points.take(late), (before or now).take(late), pick(weight, late)
            )
            if batch.age >= self.schedule.longest:
                stiff |= pick(batch.clock, late) < _HARDLY_BEGUN * self.schedule.max_time
            reason[late[stiff]] = int(Reason.TOO_STIFF)
        verdicts = Verdicts(
            regime=self.xp.where(named, motion.regime, np.uint8(Regime.UNRESOLVED)),
            reason=reason,
            extinct=extinct & (named | bereft),
            period=motion.period * named,
            cycle_time=self.xp.where(named, motion.cycle_time, np.nan),
            exponent=motion.exponent,
            error=motion.error,
            mean=window.study.mean,
            low=window.low,
            high=window.high,
            peaks=None if self.program.kind.yearly else motion.peaks,
        ).take(chosen)
        self._check_underflows(points, chosen, verdicts, pick(nothing_left, chosen), window.length)
        return Decided(chosen, verdicts)

    def find_chaos(self, points: Undecided, window: Window, weight: Array, wanted: Array) -> Decided | None:
        """After one more stretch of a vigil. The trends are still those of the round before."""
        xp, gauge, schedule, discrete = self.xp, self.gauge, self.schedule, self.program.kind.yearly
        batch, suspicion, before = points.batch, points.suspicion, points.sighting
        assert window.study is not None and suspicion is not None and before is not None
        now = sight(gauge, window, window.study, weight)
        points.note(now)
        assert points.past is not None and points.troughs is not None
        suspicion.growth = suspicion.growth.then(now.parts)
        due = wanted & (batch.age >= suspicion.deadline)
        if not some(due):
            return None
        final = self.xp.full(len(batch), batch.age >= schedule.longest)
        exponent = suspicion.growth.exponent()
        due &= chaos.is_positive(exponent, schedule.chaos, final) & (
            chaos.is_known(exponent, schedule, discrete) | final
        )
        due &= chaos.still_grows(now, before, gauge.tolerances, discrete)
        unsettled = extinction.is_unsettled_since(points.trends, gauge.levels(batch, window.low, window.high))
        survival = extinction.assess(gauge, points, points.troughs.floor, unsettled, final, schedule)
        drawn_in = heteroclinic.is_drawn_in(gauge, points.troughs)
        due &= ~heteroclinic.mimics_chaos(gauge, points.troughs, final)
        due &= survival.clear & self._is_telling(points, now, weight, weight)
        chosen = where(due | (wanted & final))
        if not len(chosen):
            return None
        none = xp.zeros(len(batch), np.uint8)
        verdicts = Verdicts(
            regime=xp.where(due, np.uint8(Regime.CHAOS), np.uint8(Regime.UNRESOLVED)),
            reason=_why_unresolved(now, none > 0, drawn_in) * ~due,
            extinct=survival.going[gauge.active :] & survival.clear,
            period=none,
            cycle_time=xp.full_like(now.size, np.nan),
            exponent=exponent.rate,
            error=points.past.error_of(exponent),
            mean=window.study.mean,
            low=window.low,
            high=window.high,
        ).take(chosen)
        self._check_underflows(points, chosen, verdicts, pick(none > 0, chosen), window.length)
        return Decided(chosen, verdicts)

    def _is_final(self, batch: Batch) -> Array:
        if self.program.uneven and batch.age < self.schedule.longest:
            return batch.clock >= _LAST_WINDOW * self.schedule.max_time
        return self.xp.full(len(batch), batch.age >= self.schedule.longest)

    def _is_telling(self, points: Undecided, now: Sighting, weight: Array, ran_with: Array) -> Array:
        """Whether the window followed the right states, for long enough."""
        batch, schedule = points.batch, self.schedule
        telling = ((weight > 0) == (ran_with > 0)).all(axis=0)
        if batch.slots:
            delay = self.kernels.longest_delay(batch.parameters)
            telling &= now.span * self.kernels.step >= _DELAYS_IN_A_WINDOW * delay
        return telling & (not self.program.driven or batch.age >= min(schedule.patience, schedule.longest))

    def _rest_at_zero(self, motion: Motion, nothing_left: Array, points: Undecided, before: Sighting) -> None:
        """With everything fading, the exponent is the rate of the slowest decline."""
        xp, trends = self.xp, points.trends
        decay = -xp.where(trends.dead, np.inf, trends.fall)[: self.gauge.active].min(axis=0) / before.span
        motion.regime = xp.where(nothing_left, np.uint8(Regime.EQUILIBRIUM), motion.regime)
        motion.period = xp.where(nothing_left, 1, motion.period)
        motion.peaks = motion.peaks * ~nothing_left
        motion.cycle_time = xp.where(nothing_left, np.nan, motion.cycle_time)
        motion.exponent = xp.where(nothing_left, decay, motion.exponent)

    def _check_underflows(
        self, points: Undecided, chosen: Array, verdicts: Verdicts, nothing_left: Array, length: int
    ) -> None:
        """Withdraws the verdicts that rest on an underflow of something that grows when rare."""
        doubtful = where(pick((points.trends.dead & ~points.trends.absent).any(axis=0), chosen))
        if not len(doubtful):
            return
        probe = points.take(pick(chosen, doubtful))
        growth, span = extinction.growth_from_zero(self.gauge, probe.batch, probe.trends, length)
        last = pick(nothing_left, doubtful) & (pick(verdicts.exponent, doubtful) == -np.inf)
        verdicts.exponent[doubtful[last]] = (growth / span)[last]
        verdicts.withdraw(doubtful[growth > extinction.REGROWTH], Reason.UNDERFLOW)


def _why_unresolved(now: Sighting, adrift: Array, drawn_in: Array) -> Array:
    reason = np.where(
        now.growth > BOUNDED, np.uint8(Reason.EXPONENT_UNCERTAIN), np.uint8(Reason.STILL_SETTLING)
    )
    reason = np.where(adrift, np.uint8(Reason.DRIFTING), reason)
    return np.where(drawn_in, np.uint8(Reason.HETEROCLINIC), reason)
