"""Names the motion that two successive windows show, and gives its numbers."""

from dataclasses import dataclass

import numpy as np

from gpu_kernels.arrays import Booleans, Floats
from gpu_kernels.records import Extremes, Peaks, Run
from scan._classify.evidence.context import Context
from scan._classify.evidence.growth import Exponent, Parts, RateBounds
from scan._classify.evidence.scales import moving_signals
from scan._classify.evidence.summary import WindowSummary
from scan._classify.evidence.trends import Trends
from scan._classify.outcomes import Regime
from scan._classify.rules import chaos, cycle, equilibrium, quasiperiodic
from scan._codegen.rules.vocabulary import ZERO, constant, max_of, min_of

_FEWEST_PEAKS = 4


@dataclass
class Motion:
    """What the survivors do. Times and rates are in spans."""

    regime: Floats  # `Regime.PENDING` where no rule applies yet
    period: Floats
    peaks: Floats
    cycle_time: Floats
    exponent: Floats
    error: Floats  # of the exponent

    def unless_all_fade(self, all_fade: Booleans, decline: Floats) -> "Motion":
        """With everything fading, the run comes to rest at zero, and its exponent is the `decline`."""
        return Motion(
            regime=np.where(all_fade, Regime.EQUILIBRIUM, self.regime),
            period=np.where(all_fade, 1, self.period),
            peaks=np.where(all_fade, 0, self.peaks),
            cycle_time=np.where(all_fade, np.nan, self.cycle_time),
            exponent=np.where(all_fade, decline, self.exponent),
            error=self.error,
        )


def follows_the_seasons(context: Context) -> Booleans:
    """The states that each year brings back, such as a delay set by the temperature. None is a survivor."""
    return constant([row in context.program.seasonal_totals for row in range(context.active)], np.bool_)


def slowest_decline(context: Context, trends: Trends, before: WindowSummary) -> Floats:
    """The rate of change of the state that falls most slowly."""
    falls = np.where(trends.dead, np.inf, trends.fall)[: context.active]
    return -min_of(np.where(follows_the_seasons(context), np.inf, falls)) / before.span


def recent_exponent(context: Context, now: WindowSummary, before: WindowSummary) -> Exponent:
    """The exponent over both windows; or over the later alone, if the earlier had no tangent."""
    first, earlier = context.is_first_observation, before.parts
    return (
        Parts(np.where(first, 0, earlier.gains), np.where(first, 0, earlier.spans)).then(now.parts).exponent()
    )


def name_motion(
    context: Context, run: Run, now: WindowSummary, before: WindowSummary, exponent: Exponent, final: Booleans
) -> Floats:
    """The regime whose rule holds, or `Regime.PENDING`. Where two hold, the simpler motion wins."""
    program, schedule = context.program, context.schedule
    waited = chaos.is_known(context, exponent) & (context.age >= chaos.end_of_wait(context, now))
    chaotic = chaos.is_positive(context, exponent, final) & (waited | final)
    chaotic = chaotic & chaos.still_grows(context, now, before)

    torus = quasiperiodic.is_neutral(context, now, before, final)
    may_drive_torus = program.has_clock and not program.clocks_repeat
    if may_drive_torus:
        torus = torus | quasiperiodic.follows_clocks(now, before)
    torus = torus & quasiperiodic.is_steady(context, now, before)
    if program.kind.yearly:
        periodic = cycle.repeats(context, now, before)
        torus = torus & quasiperiodic.fills_curve(now)
        if program.has_clock:
            torus = torus & ~quasiperiodic.is_closing_in(now, before)
        if not may_drive_torus:
            torus = torus & ~quasiperiodic.spirals(context, now, before)
    else:
        periodic = cycle.closes(context, now, before, final)
        torus = torus & quasiperiodic.never_closes(now, before, final)

    rest = equilibrium.converges(context, now, before) | equilibrium.stays(context, now, before)
    if program.kind.yearly and program.delayed_totals:
        is_old = quasiperiodic.can_tell_neutral(context)
        rest = rest | (equilibrium.follows_its_total(now, before) & is_old)
        periodic = periodic | (cycle.repeats_but_for_drift(context, now, before) & is_old)
    if program.kind.yearly and context.has_uneven_error:
        swings = np.minimum(-run.control.lowest, run.control.highest)[: context.active]
        drifts = equilibrium.only_drifts(context, now, swings)
        rest = rest | (drifts & (context.age >= np.minimum(schedule.patience, schedule.longest)))
        torus = torus & ~drifts

    regime = np.where(chaotic, Regime.CHAOS, Regime.PENDING)
    regime = np.where(torus, Regime.QUASIPERIODIC, regime)
    return np.where(rest, Regime.EQUILIBRIUM, np.where(periodic, Regime.CYCLE, regime))


def describe_motion(
    context: Context,
    regime: Floats,
    now: WindowSummary,
    before: WindowSummary,
    exponent: Exponent,
    bounds: RateBounds,
    spacing: Floats,
) -> Motion:
    """The numbers that go with a regime. `spacing` is that of the peaks."""
    rest, periodic, torus = (regime == r for r in (Regime.EQUILIBRIUM, Regime.CYCLE, Regime.QUASIPERIODIC))
    tapered = now.growth / now.span
    rate = np.where(regime == Regime.CHAOS, exponent.rate, tapered)
    # On a regular orbit a tapered average is far better than its parts, and than the one before it.
    change = abs(tapered - before.growth / before.span)
    error = np.where(rest | periodic | torus, change, bounds.error_of(exponent))
    if context.program.kind.yearly:
        period, peaks = now.returns.period, ZERO
        turning = np.where(periodic, period / np.rint(period / spacing), spacing)
    else:
        period, peaks, turning = now.loops.period, now.loops.peaks * periodic, now.loops.duration
        rate, error = np.where(periodic, 0, rate), np.where(periodic, 0, error)
    cycle_time = np.where(periodic | torus, turning, np.nan)
    if context.program.kind.has_delays:
        cycle_time = np.where(rest, spacing, cycle_time)
    return Motion(regime, np.where(rest, 1, np.where(periodic, period, 0)), peaks, cycle_time, rate, error)


def peak_spacing(context: Context, seen: Extremes, turns: Peaks) -> Floats:
    """Ticks between peaks. A signal with one hump peaks once a revolution, and others more often."""
    counted = turns.count >= _FEWEST_PEAKS
    if context.program.kind.yearly:
        counted = counted & moving_signals(context, seen)
    spacing = max_of(np.where(counted, (turns.last - turns.first) / (turns.count - 1), 0))
    return np.where(spacing > 0, spacing, np.nan)
