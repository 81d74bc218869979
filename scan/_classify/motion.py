"""Names the motion that two successive windows show, where Newton's method has confirmed nothing."""

from dataclasses import dataclass

import numpy as np

from gpu_kernels.interface import Array
from scan._classify.limits import Schedule
from scan._classify.loops import Loops, no_loops, read_loops
from scan._classify.outcomes import Regime
from scan._classify.periodic import moving_signals
from scan._classify.trends import Gauge
from scan._measure.columns import Columns, total
from scan._measure.kernels import KEPT, PARTS, Study, Window


@dataclass
class Sighting(Columns):
    """One window with a tangent, in the terms that the rules use."""

    length: int
    size: Array  # the widest range of a state, over its scale
    extent: Array  # (2, states, points): the lowest and highest values; zero for what is fading
    floor: Array  # a range that is none, for each state
    growth: Array  # of the tangent over the window, tapered; a logarithm
    parts: Array
    returns: Array
    loops: Loops


@dataclass
class Motion:
    regime: Array  # PENDING where no rule applies yet
    period: Array
    cycle_time: Array
    exponent: Array


def sight(gauge: Gauge, window: Window, study: Study, weight: Array) -> Sighting:
    xp, active = gauge.xp, gauge.active
    size = xp.where(weight > 0, (window.high[:active] - window.low[:active]) * weight, 0).max(axis=0)
    if gauge.program.discrete:
        loops = no_loops(xp, xp.zeros_like(size))
    else:
        # Along a cycle the tangent neither grows nor shrinks, though a short window may not show that.
        bounded = abs(study.growth) < 3 + 0.05 * study.crossings[0]
        # In a plane nothing unstable can be followed, and what growth there is comes from the step.
        wanted = (bounded | gauge.program.planar) & (size > 100 * gauge.tolerances.still)
        loops = read_loops(xp, study.crossings, size, wanted, gauge.tolerances.closed)
    extent = xp.where(weight > 0, xp.stack([window.low[:active], window.high[:active]]), 0)
    floor = xp.where(weight > 0, 1e-5 / weight, 0)
    return Sighting(window.length, size, extent, floor, study.growth, study.parts, window.returns, loops)


class MotionRules:
    def __init__(self, gauge: Gauge, schedule: Schedule) -> None:
        self.gauge, self.schedule = gauge, schedule
        self.xp, self.tolerances, self.discrete = gauge.xp, gauge.tolerances, gauge.program.discrete

    def judge(self, now: Sighting, before: Sighting, window: Window, study: Study, age: int) -> Motion:
        xp = self.xp
        final = age >= self.schedule.longest
        chaos, chaos_exponent = self._chaos(now, before, age, final)
        rest = self._rest(now, before)
        cycle = self._repeats(now, before) if self.discrete else self._closes(now, before)
        regime = xp.zeros(len(now.size), np.uint8)
        for label, holds in (
            (Regime.CHAOS, chaos),
            (Regime.QUASIPERIODIC, self._torus(now, before, age, final)),
            (Regime.CYCLE, cycle),
            (Regime.EQUILIBRIUM, rest),
        ):
            regime[holds] = int(label)

        cycle = regime == int(Regime.CYCLE)
        exponent = xp.where(regime == int(Regime.CHAOS), chaos_exponent, now.growth / now.length)
        spacing = self._peak_spacing(window, study)
        if self.discrete:
            period = now.returns[2]
            turning = xp.where(cycle, period / xp.rint(period / spacing), spacing)
        else:
            period, turning = now.loops.period, now.loops.duration
            exponent = xp.where(cycle, 0, exponent)
        cycle_time = xp.where(cycle | (regime == int(Regime.QUASIPERIODIC)), turning, np.nan)
        if self.gauge.program.kind == "delay":
            cycle_time = xp.where(rest, spacing, cycle_time)
        return Motion(regime, xp.where(rest, 1, xp.where(cycle, period, 0)), cycle_time, exponent)

    def _rest(self, now: Sighting, before: Sighting) -> Array:
        """Small, and shrinking at a settled rate. A saddle's rate is positive, and a ghost's unsettled."""
        expected = before.growth * (now.length / before.length)
        settled = (now.growth < -2) & (abs(now.growth - expected) <= -0.04 * now.growth)
        shrinking = (now.size <= 1e-3) & (now.size <= before.size / 3)
        still = now.size <= self.tolerances.still
        stayed = still & (before.size <= self.tolerances.still) & (now.growth < 0.01)
        return (settled & (shrinking | still)) | stayed

    def _repeats(self, now: Sighting, before: Sighting) -> Array:
        """A map's cycle that Newton's method cannot reach: the same exact return in both windows."""
        exact = (now.returns[1] <= self.tolerances.still) & (before.returns[1] <= self.tolerances.still)
        same = (now.returns[2] == before.returns[2]) & (now.returns[2] > 1)
        return exact & same & (now.size > 1e3 * self.tolerances.still) & (now.growth < 0.01)

    def _closes(self, now: Sighting, before: Sighting) -> Array:
        """A flow's cycle. An alternation that is dying away has a gap that shrinks, and is none."""
        loops, earlier = now.loops, before.loops
        same = loops.period == earlier.period
        coverage = self.xp.minimum(1, KEPT / loops.count)
        lasting = same & (loops.error <= 0.2 * loops.gap) & _within(loops.gap, earlier.gap, 0.03)
        distinct = (loops.period == 1) | (loops.error <= 1e-3 * coverage * loops.gap) | lasting
        noise = same & (loops.count >= 48) & _within(loops.error, earlier.error, 0.4)
        closed = loops.closed | (noise & _within(now.size, before.size, 0.01))
        return (loops.period > 0) & (loops.count > 8 * loops.period) & closed & distinct

    def _torus(self, now: Sighting, before: Sighting, age: int, final: bool) -> Array:
        """A tangent that neither grows nor shrinks, on an orbit that keeps its size and does not repeat."""
        xp = self.xp
        waited = age >= 4 * self.schedule.study * self.schedule.care
        neutral = (abs(now.growth) <= 0.02) & (abs(before.growth) <= 0.2) & waited
        if age >= self.schedule.patience:
            # Shear, as between the tori of a conservative system, adds log 2 to every window.
            sheared = (now.growth <= xp.clip(1.2 * before.growth, 0.15, 0.8)) & (before.growth <= 1)
            neutral |= sheared & (now.growth >= -0.15) & (before.growth >= -0.3)
        if final:
            neutral |= abs(now.growth) <= 3
        steady = _within(now.size, before.size, 0.02) & (now.size > 1e3 * self.tolerances.still)
        # Each state must retrace its own range, or one that drifts slowly along a cycle would pass.
        shift = abs(now.extent - before.extent).max(axis=0)
        steady &= (shift <= 0.1 * (now.extent[1] - now.extent[0]) + now.floor).all(axis=0)
        if self.discrete:
            fills = now.returns[1] * now.length >= 0.1 * now.size
        else:
            loops, earlier = now.loops, before.loops
            lasting = _within(loops.error, earlier.error, 0.5 if final else 0.2)
            fills = (loops.period == 0) & (earlier.count > KEPT) & lasting
        return neutral & steady & fills

    def _chaos(self, now: Sighting, before: Sighting, age: int, final: bool) -> tuple[Array, Array]:
        """A growth rate well above its own standard error, that has lasted and still lasts."""
        xp = self.xp
        recent = total(now.parts)
        grown, length = recent + total(before.parts), now.length + before.length
        scatter = xp.sqrt(total((now.parts - recent / PARTS) ** 2) * (PARTS / (PARTS - 1)))
        error = scatter * (length / now.length) ** 0.5  # of `grown`
        # One escape from an unstable orbit can grow the tangent by 1/epsilon, about e^36, but no more.
        ample = grown >= (20 if final else 50)
        latest = now.parts[-1] + now.parts[-2]
        lasts = (now.growth >= recent / 2) & (latest > 0) & (total(before.parts) > 0)
        positive = (
            ample
            & (recent >= (3 if final else 5) * scatter)
            & lasts
            & (now.size > 1e3 * self.tolerances.still)
        )
        positive &= _within(now.size, before.size, 0.5)
        if self.discrete:
            # A close return is a transient's end only if the growth has stopped too.
            positive &= (now.returns[1] > 100 * self.tolerances.still) | (latest >= recent / PARTS)
            ripe = (error <= xp.maximum(0.02 * grown, 0.008 * length)) & (age >= self.schedule.patience)
        else:
            lasted = (grown >= 500 * self.schedule.care) | (now.loops.count >= 1024 * self.schedule.care)
            ripe = (lasted & (error <= 0.02 * grown)) | (grown >= 2000 * self.schedule.care)
        return positive & (ripe | final), grown / length

    def _peak_spacing(self, window: Window, study: Study) -> Array:
        """Ticks between peaks. A signal with one hump peaks once a revolution, and others more often."""
        xp = self.xp
        count, first, last = study.turns.swapaxes(0, 1)
        counted = count >= 4
        if self.discrete:
            counted &= moving_signals(self.gauge, window.low, window.high)
        spacing = xp.where(counted, (last - first) / (count - 1), 0).max(axis=0)
        return xp.where(spacing > 0, spacing, np.nan)


def _within(a: Array, b: Array, share: float) -> Array:
    return abs(a - b) <= share * np.maximum(a, b)
