"""Judges extinction by growth rates, where Newton's method has confirmed nothing."""

import math
from dataclasses import dataclass

import numpy as np

from gpu_kernels.interface import Array
from scan._classify.limits import Schedule
from scan._classify.trends import RARE, Gauge, Trends
from scan._measure.kernels import Batch, Window


@dataclass
class Survival:
    going: Array  # for each state and population: dead, or sure to die
    clear: Array  # every other living thing is holding its level
    adrift: Array  # all that still moves is not alive, and creeps upward


def assess(
    gauge: Gauge, trends: Trends, batch: Batch, window: Window, weight: Array, schedule: Schedule
) -> Survival:
    xp, active = gauge.xp, gauge.active
    fall, earlier = trends.fall, trends.earlier_fall
    depth = math.log(100) if batch.age >= schedule.longest else RARE
    # Windows double, so a steady rate doubles the fall. A power law repeats it, but so does a long
    # descent to a very low equilibrium, at first.
    pace = 0.9 if batch.age >= schedule.long_wait else 1.8
    goes_on = gauge.levels_now(batch) <= trends.level - 0.7 * xp.minimum(fall, 500)
    dying = (earlier > 0) & (fall >= pace * earlier) & (trends.level < trends.peak - depth) & goes_on
    going = trends.dead | (dying & gauge.living)

    # A state counts only through its population, unless it is logged: 1 - p may die while N lives.
    watched = xp.concatenate([gauge.logged, gauge.living[active:]])
    sinking = (earlier > 0) & (fall >= xp.maximum(earlier, 0.02))
    unsettled = watched & ~going & (trends.fading | sinking | (fall < -0.5))

    size = xp.where(weight > 0, (window.high[:active] - window.low[:active]) * weight, 0)
    rise, earlier_rise = -fall[:active], -earlier[:active]
    at_top = abs(batch.state[:active]) >= xp.maximum(window.high[:active], -window.low[:active])
    creeping = ~gauge.living[:active] & at_top & (rise > 0.6 * earlier_rise) & (rise < 1.1 * earlier_rise)
    adrift = ((size <= 1e-3) | creeping).all(axis=0) & creeping.any(axis=0)
    return Survival(going, ~unsettled.any(axis=0), adrift)


def growth_from_zero(gauge: Gauge, batch: Batch, trends: Trends, length: int) -> Array:
    """The log growth over one more window of whatever has underflowed, were it to come back.

    Zero stays zero, so the tangent's part in those states evolves by itself. This moves `batch` on.
    """
    underflowed = gauge.left_out(trends.dead & ~trends.absent, trends, batch)
    batch.tangent[...] = 0
    study = gauge.kernels.measure(batch, underflowed / gauge.peak_scale(trends), None, length).study
    assert study is not None
    return gauge.xp.where(underflowed.any(axis=0), study.growth, -np.inf)
