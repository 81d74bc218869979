"""Catches what belongs to the steps, and not to the model.

These tests are gross, and cheap enough for every point. `audit` makes the fine one.
"""

from dataclasses import replace

import numpy as np

from gpu_kernels.interface import Array
from gpu_kernels.methods import Trouble
from scan._classify.outcomes import Reason, Regime
from scan._classify.results import Verdicts
from scan._classify.sighting import Sighting
from scan._classify.trends import FALLING, Gauge, Trends
from scan._classify.undecided import Undecided
from scan._integrate.columns import some, where
from scan._integrate.evidence import Batch, Window
from scan._model.graph import leaf, substitute

_TROUBLES = {Trouble.NO_SLIDING: Reason.NO_SLIDING, Trouble.PILE_UP: Reason.EVENTS_PILE_UP}
_FEWEST_STEPS_IN_A_LOOP = 5
_LARGEST_YEARLY_ERROR = 0.05
_LARGEST_PULL = 0.01  # on an equilibrium, in one step
_FIRST_JUDGED = 512  # a shorter window of a delay equation is mostly its rough start
_GROSS_DEFECT = 1e3  # in tolerances
NEUTRAL = 1e-7  # a log growth in a tick that rounding can hide
_BALANCED = 1e-3  # a rate, over what it would be a whole scale away from the equilibrium
_FEW_LOOPS = 64
_TRIAL_TICKS, _LOOSER, _NO_LONGER = 256, 1e3, 1.5  # a tolerance so much looser lengthens steps fourfold
_SHRINKING, _POWER_LAW = 0.95, 1.5  # the range, and a fall, over those of the window before


def failures(gauge: Gauge, batch: Batch, window: Window) -> Array:
    """The reason why a point's steps could not follow the window, if so."""
    program, memory, reason = gauge.program, gauge.kernels.memory(batch), gauge.xp.zeros(len(batch), np.uint8)
    if program.paced and program.kind.has_seasons:
        reason = (memory.tried == np.inf) * np.uint8(Reason.TOO_STIFF)
    elif program.paced and program.kind.has_delays:
        allowed = 1 if window.length >= _FIRST_JUDGED else _GROSS_DEFECT
        reason = (memory.defect > allowed * window.length) * np.uint8(Reason.STEP_TOO_LONG)
    for trouble, why in _TROUBLES.items() if program.switching else ():
        reason = gauge.xp.where(memory.trouble == int(trouble), np.uint8(why), reason)
    return reason


def withdraw_false(gauge: Gauge, batch: Batch, trends: Trends, verdicts: Verdicts, loop_rate: Array) -> None:
    """`loop_rate` is the number of section crossings a step."""
    program, weight = gauge.program, gauge.weight(trends, batch)
    if program.kind.has_seasons:
        if not program.controlled:
            false = _yearly_error(gauge, batch, trends, weight) > _LARGEST_YEARLY_ERROR
            verdicts.withdraw(where(false), Reason.STEP_TOO_LONG)
        return
    at_rest = verdicts.regime == int(Regime.EQUILIBRIUM)
    false = (verdicts.regime == int(Regime.CHAOS)) & program.planar
    if program.planar and program.active == 1 and not program.angular[0]:  # on a line, nothing comes back
        false |= (verdicts.regime == int(Regime.CYCLE)) | (verdicts.regime == int(Regime.QUASIPERIODIC))
    if program.uneven:
        neutral = abs(verdicts.exponent) * gauge.kernels.memory(batch).step <= NEUTRAL
        if some(at_rest & neutral):
            verdicts.withdraw(where(at_rest & neutral & is_frozen(gauge, batch, weight)), Reason.TOO_STIFF)
    else:
        false |= ~at_rest & (loop_rate > 1 / _FEWEST_STEPS_IN_A_LOOP)
        false |= at_rest & (_pull(gauge, batch, verdicts, weight) > _LARGEST_PULL)
        unmoved = at_rest & (abs(verdicts.exponent) <= max(NEUTRAL, gauge.tolerances.neutral))
        if program.kind.is_flow and some(unmoved):
            verdicts.withdraw(where(unmoved & is_frozen(gauge, batch, weight)), Reason.ROUNDING)
    verdicts.withdraw(where(false), Reason.STEP_TOO_LONG)


def is_held_back(gauge: Gauge, points: Undecided, before: Sighting, weight: Array) -> Array:
    """Of a flow that has run out of time: stability, and not accuracy, kept its steps too short to see much.

    Where a point on a boundary settles, its motion dies down. Here it has only begun. This moves `points` on.
    """
    kernels, now, trends = gauge.kernels, points.sighting, points.trends
    assert now is not None
    slowing = (trends.fall > FALLING) & (trends.fall < _POWER_LAW * trends.earlier_fall)
    settling = (now.size < _SHRINKING * before.size) | slowing.any(axis=0)
    loose = kernels.but(step=kernels.step * _LOOSER, tolerance=min(kernels.tolerance * _LOOSER, 0.1))
    usual = kernels.but(step=loose.step).advance(points.batch, weight, _TRIAL_TICKS).span
    stiff = loose.advance(points.batch, weight, _TRIAL_TICKS).span < _NO_LONGER * usual
    return stiff & ~settling & (now.loops.count < _FEW_LOOPS)


def is_frozen(gauge: Gauge, batch: Batch, weight: Array) -> Array:
    """Steps too short to move a slow state leave its rate standing."""
    xp, field, rows = gauge.xp, gauge.program.field, range(gauge.active)
    if gauge.program.switching:  # a slide rests where neither side's rates are zero
        return xp.zeros(len(batch), bool)
    rates = gauge.kernels.evaluate([field.values[row] for row in rows], batch.parameters, batch.state)
    scale, slopes = xp.where(weight > 0, 1 / weight, 0), xp.zeros_like(rates)
    for power in (1, 3):  # two directions, lest the terms of a slope cancel
        direction = scale * xp.asarray(np.linspace(1, 2, gauge.active)[:, None] ** power, scale.dtype)
        changes = [field.changes[row] for row in rows]
        slopes += abs(gauge.kernels.evaluate(changes, batch.parameters, batch.state, tangent=direction))
    pulled = (abs(rates) > _BALANCED * slopes) | (abs(rates) * weight * gauge.kernels.step > _LARGEST_PULL)
    return ((weight > 0) & pulled).any(axis=0)


def _yearly_error(gauge: Gauge, batch: Batch, trends: Trends, weight: Array) -> Array:
    """How much one more year changes when the step is halved."""
    xp, ends = gauge.xp, []
    for kernels in (gauge.kernels, gauge.kernels.but(step=gauge.kernels.step / 2)):
        trial = replace(batch, state=batch.state.copy(), control=batch.control.copy())
        kernels.advance(trial, weight, 1)
        x = trial.state[: gauge.active]
        ends.append(xp.where(gauge.logged, xp.exp(x - trends.level[: gauge.active]), x * weight))
    error = abs(ends[0] - ends[1]) / xp.maximum(1, abs(ends[1]))
    return xp.where(weight > 0, error, 0).max(axis=0)


def _pull(gauge: Gauge, batch: Batch, verdicts: Verdicts, weight: Array) -> Array:
    """The rates at an equilibrium: a long step has fixed points where they are not zero."""
    xp, program, active = gauge.xp, gauge.program, gauge.active
    present = {
        leaf("lagged", k): leaf("state", program.remembered[i]) for k, (i, _) in enumerate(program.lags)
    }
    rates = substitute([program.field.values[row] for row in range(active)], present)
    state = xp.concatenate(
        [xp.where(gauge.angles, batch.state[:active], verdicts.mean[:active]), batch.state[active:]]
    )
    pull = abs(gauge.kernels.evaluate(rates, batch.parameters, state)) * weight * gauge.kernels.step
    vanished = gauge.logged & (xp.exp(verdicts.mean[:active]) == 0)
    return xp.where(vanished | np.isnan(pull), 0, pull).max(axis=0)
