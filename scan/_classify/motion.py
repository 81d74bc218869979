"""Names the motion that two successive windows show, and gives its numbers."""

from dataclasses import dataclass

import numpy as np

from gpu_kernels.interface import Array
from scan._classify.outcomes import Regime
from scan._classify.rules import chaos, cycle, equilibrium, quasiperiodic
from scan._classify.schedule import Schedule
from scan._classify.sighting import Sighting
from scan._classify.trends import Gauge
from scan._classify.undecided import Undecided
from scan._integrate.evidence import Turns, Window

_FEWEST_PEAKS = 4
_DAMPING_OF_STEPS = 1e-6  # a year: RK4 itself makes a slow spiral of a conservative system's torus


@dataclass
class Motion:
    regime: Array  # PENDING where no rule applies yet
    period: Array
    cycle_time: Array
    exponent: Array
    error: Array  # of the exponent
    peaks: Array


def judge(
    gauge: Gauge,
    schedule: Schedule,
    points: Undecided,
    before: Sighting,
    window: Window,
    final: Array,
) -> Motion:
    xp, tolerances, discrete = gauge.xp, gauge.tolerances, gauge.program.kind.yearly
    now, batch, age = points.sighting, points.batch, points.batch.age
    assert now is not None and points.past is not None
    growth = (now.parts if before is now else before.parts.then(now.parts)).exponent()
    ripe = chaos.is_known(growth, schedule, discrete) & (age >= chaos.deadline(now, schedule, discrete))
    chaotic = chaos.is_positive(growth, schedule.chaos, final) & (ripe | final)
    chaotic &= chaos.still_grows(now, before, tolerances, discrete)
    torus = quasiperiodic.is_neutral(now, before, age, final, schedule, tolerances.drift)
    if gauge.program.driven:
        torus |= quasiperiodic.follows_clocks(now, before)
    torus &= quasiperiodic.is_steady(now, before, tolerances)
    if discrete:
        periodic = cycle.repeats(now, before, tolerances)
        damping = _DAMPING_OF_STEPS if gauge.program.kind.has_seasons else 0
        torus &= quasiperiodic.fills_curve(now)
        if not gauge.program.driven:
            torus &= ~quasiperiodic.spirals(now, before, tolerances.neutral + tolerances.drift + damping)
    else:
        periodic = cycle.closes(now, before, final & gauge.program.planar, final)
        torus &= quasiperiodic.never_closes(now, before, final)
    rest = equilibrium.converges(now, before, tolerances) | equilibrium.stays(now, before, tolerances)
    if discrete and tolerances.drift:
        drifts = equilibrium.only_drifts(now, gauge.swings(batch), tolerances)
        rest |= drifts & (age >= min(schedule.patience, schedule.longest))
        torus &= ~drifts

    # Where two rules hold, the simpler motion wins.
    periodic &= ~rest
    torus &= ~(rest | periodic)
    chaotic &= ~(rest | periodic | torus)
    labels = {
        Regime.EQUILIBRIUM: rest,
        Regime.CYCLE: periodic,
        Regime.QUASIPERIODIC: torus,
        Regime.CHAOS: chaotic,
    }
    regime = sum(holds * np.uint8(label) for label, holds in labels.items())

    assert window.study is not None
    rate = now.growth / now.span
    exponent = xp.where(chaotic, growth.rate, rate)
    # On a regular orbit a tapered average is far better than its parts, and than the one before it.
    error = xp.where(
        rest | periodic | torus, abs(rate - before.growth / before.span), points.past.error_of(growth)
    )
    spacing = _peak_spacing(gauge, window, window.study.turns)
    if discrete:
        period = now.returns.period
        turning = xp.where(periodic, period / xp.rint(period / spacing), spacing)
    else:
        period, turning = now.loops.period, now.loops.duration
        exponent, error = xp.where(periodic, 0, exponent), xp.where(periodic, 0, error)
    cycle_time = xp.where(periodic | torus, turning, np.nan)
    if gauge.program.kind.has_delays:
        cycle_time = xp.where(rest, spacing, cycle_time)
    return Motion(
        regime,
        xp.where(rest, 1, xp.where(periodic, period, 0)),
        cycle_time,
        exponent,
        error,
        now.loops.peaks * periodic,
    )


def _peak_spacing(gauge: Gauge, window: Window, turns: Turns) -> Array:
    """Ticks between peaks. A signal with one hump peaks once a revolution, and others more often."""
    counted = turns.count >= _FEWEST_PEAKS
    if gauge.program.kind.yearly:
        counted &= gauge.moving_signals(window.low, window.high)
    spacing = np.where(counted, (turns.last - turns.first) / (turns.count - 1), 0).max(axis=0)
    return np.where(spacing > 0, spacing, np.nan)
