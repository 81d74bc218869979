"""Catches attractors that belong to RK4 with too long a step, and not to the model.

These tests are gross, and cheap enough for every point. `audit` makes the fine one.
"""

from dataclasses import replace

import numpy as np

from gpu_kernels.interface import Array
from scan._classify.outcomes import Regime
from scan._classify.results import Verdicts
from scan._classify.trends import Gauge, Trends
from scan._measure.evidence import Batch
from scan._model.graph import leaf, substitute

_FEWEST_STEPS_IN_A_LOOP = 5
_LARGEST_YEARLY_ERROR = 0.05
_LARGEST_PULL = 0.01  # on an equilibrium, in one step


def step_too_long(gauge: Gauge, batch: Batch, trends: Trends, verdicts: Verdicts, loop_rate: Array) -> Array:
    """`loop_rate` is the number of section crossings a step."""
    weight = gauge.weight(trends, batch)
    if gauge.program.kind == "seasonal":
        return _yearly_error(gauge, batch, trends, weight) > _LARGEST_YEARLY_ERROR
    at_rest = verdicts.regime == int(Regime.EQUILIBRIUM)
    flutters = ~at_rest & (loop_rate > 1 / _FEWEST_STEPS_IN_A_LOOP)
    impossible = (verdicts.regime == int(Regime.CHAOS)) & gauge.program.planar
    return flutters | impossible | (at_rest & (_pull(gauge, batch, verdicts, weight) > _LARGEST_PULL))


def _yearly_error(gauge: Gauge, batch: Batch, trends: Trends, weight: Array) -> Array:
    """How much one more year changes when the step is halved."""
    xp, ends = gauge.xp, []
    for kernels in (gauge.kernels, gauge.kernels.with_step(gauge.kernels.step / 2)):
        trial = replace(batch, state=batch.state.copy())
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
    state = xp.concatenate([verdicts.mean[:active], batch.state[active:]])
    pull = abs(gauge.kernels.evaluate(rates, batch.parameters, state)) * weight * gauge.kernels.step
    vanished = gauge.logged & (xp.exp(verdicts.mean[:active]) == 0)
    return xp.where(vanished | np.isnan(pull), 0, pull).max(axis=0)
