"""Judges extinction by growth rates, where Newton's method has confirmed nothing."""

import math
from dataclasses import dataclass

import numpy as np

from gpu_kernels.interface import Array
from scan._classify.schedule import Schedule
from scan._classify.trends import RARE, Gauge, Trends
from scan._measure.evidence import Batch, Window

REGROWTH = 0.5  # a log growth over a window, of something that is not bound to die
_RARE_AT_LAST = math.log(100)
# Windows double, so a steady rate doubles the fall. A power law repeats it, but so does a long descent to a
# very low equilibrium, at first.
_STEADY_FALL, _POWER_LAW_FALL = 1.8, 0.9
_GOES_ON = 0.7  # of the last fall, within the window itself
_DEEPEST_FALL = 500  # a plain state has no room for more
_SINKING, _RISING = 0.02, 0.5  # log changes from window to window that are no longer noise
_RESTING = 1e-3  # a relative range
_CREEP = (0.6, 1.1)  # a rise over the one before, when a state grows like a power of time


@dataclass
class Survival:
    going: Array  # for each state and population: dead, or sure to die
    clear: Array  # every other living thing is holding its level
    adrift: Array  # all that still moves is not alive, and creeps upward


def assess(
    gauge: Gauge, trends: Trends, batch: Batch, window: Window, weight: Array, schedule: Schedule
) -> Survival:
    dying = is_dying(trends, gauge.levels_now(batch), batch.age, schedule)
    going = trends.dead | (dying & gauge.living)
    # A state counts only through its population, unless it is logged: 1 - p may die while N lives.
    watched = np.concatenate([gauge.logged, gauge.living[gauge.active :]])
    clear = ~(watched & ~going & is_unsettled(trends)).any(axis=0)
    return Survival(going, clear, _is_adrift(gauge, trends, batch, window, weight))


def is_dying(trends: Trends, level_now: Array, age: int, schedule: Schedule) -> Array:
    depth = _RARE_AT_LAST if age >= schedule.longest else RARE
    pace = _POWER_LAW_FALL if age >= schedule.long_wait else _STEADY_FALL
    keeps_pace = (trends.earlier_fall > 0) & (trends.fall >= pace * trends.earlier_fall)
    goes_on = level_now <= trends.level - _GOES_ON * np.minimum(trends.fall, _DEEPEST_FALL)
    return keeps_pace & (trends.level < trends.peak - depth) & goes_on


def is_unsettled(trends: Trends) -> Array:
    sinking = (trends.earlier_fall > 0) & (trends.fall >= np.maximum(trends.earlier_fall, _SINKING))
    return trends.fading | sinking | (trends.fall < -_RISING)


def _is_adrift(gauge: Gauge, trends: Trends, batch: Batch, window: Window, weight: Array) -> Array:
    active, (least, most) = gauge.active, _CREEP
    rise, earlier_rise = -trends.fall[:active], -trends.earlier_fall[:active]
    at_top = abs(batch.state[:active]) >= np.maximum(window.high[:active], -window.low[:active])
    creeping = ~gauge.living[:active] & at_top & (rise > least * earlier_rise) & (rise < most * earlier_rise)
    return ((gauge.ranges(window, weight) <= _RESTING) | creeping).all(axis=0) & creeping.any(axis=0)


def growth_from_zero(gauge: Gauge, batch: Batch, trends: Trends, length: int) -> Array:
    """The log growth over one more window of whatever has underflowed, were it to come back.

    Zero stays zero, so the tangent's part in those states evolves by itself. This moves `batch` on.
    """
    underflowed = gauge.left_out(trends.dead & ~trends.absent, trends, batch)
    batch.tangent[...] = 0
    study = gauge.kernels.measure(batch, underflowed / gauge.peak_scale(trends), None, length).study
    assert study is not None
    return gauge.xp.where(underflowed.any(axis=0), study.growth, -np.inf)
