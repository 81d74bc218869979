"""Judges extinction by growth rates, where Newton's method has confirmed nothing."""

import math
from dataclasses import dataclass

import numpy as np

from gpu_kernels.interface import Array
from scan._classify.schedule import Schedule
from scan._classify.trends import RARE, Gauge, Trends
from scan._classify.undecided import Undecided
from scan._integrate.evidence import Batch, Window

REGROWTH = 0.5  # a log growth over a window, of something that is not bound to die
_RARE_AT_LAST = math.log(100)
# Windows double, so a steady rate doubles the fall. A power law repeats it, but so does a long descent to a
# very low equilibrium, at first.
_STEADY_FALL, _POWER_LAW_FALL = 1.8, 0.9
_GOES_ON = 0.7  # of the last fall, within the window itself
_DEEPEST_FALL = 500  # a plain state has no room for more
_SINKING, _RISING = 0.02, 0.5  # log changes from window to window that are no longer noise
_PLUNGE = 3  # below the last window's peak, which the peak of a shorter stretch seldom is by chance
_STRETCH_RISE = 4  # a steady rise adds over a quarter of the last one in the shortest stretch
_DROP, _COMES_BACK = 1, 1.5  # below the lowest level before; and times the greatest climb from there
_RESTING = 1e-3  # a relative range
_CREEP = (0.6, 1.1)  # a rise over the one before, when a state grows like a power of time


@dataclass
class Survival:
    going: Array  # for each state and population: dead, or sure to die
    clear: Array  # every other living thing is holding its level


def assess(
    gauge: Gauge, points: Undecided, floor: Array, unsettled: Array, final: Array, schedule: Schedule
) -> Survival:
    """`unsettled` marks what is not holding its level; `floor` has the lowest levels before this window."""
    trends, batch = points.trends, points.batch
    assert points.troughs is not None
    level_now = gauge.levels_now(batch)
    dying = is_dying(trends, level_now, batch.age >= schedule.long_wait, final)
    unsettled[gauge.active :] |= has_dropped_out(
        level_now, floor, points.troughs.climb, gauge.program.kind.yearly
    )[gauge.active :]
    going = trends.dead | (dying & gauge.living)
    # A state counts only through its population, unless it is logged: 1 - p may die while N lives.
    watched = np.concatenate([gauge.logged, gauge.living[gauge.active :]])
    return Survival(going, ~(watched & ~going & unsettled).any(axis=0))


def is_dying(trends: Trends, level_now: Array, waited_long: bool, final: Array) -> Array:
    depth = np.where(final, _RARE_AT_LAST, RARE)
    pace = _POWER_LAW_FALL if waited_long else _STEADY_FALL
    keeps_pace = (trends.earlier_fall > 0) & (trends.fall >= pace * trends.earlier_fall)
    goes_on = level_now <= trends.level - _GOES_ON * np.minimum(trends.fall, _DEEPEST_FALL)
    return keeps_pace & (trends.level < trends.peak - depth) & goes_on


def has_dropped_out(level_now: Array, floor: Array, climb: Array, yearly: bool) -> Array:
    """A late collapse leaves a window's highest level as it was. But a year class may be empty by turns."""
    return level_now < floor - _DROP - (_COMES_BACK * climb if yearly else 0)


def is_unsettled(trends: Trends) -> Array:
    return trends.fading | _is_sinking(trends) | (trends.fall < -_RISING)


def is_unsettled_since(trends: Trends, level: Array) -> Array:
    """The same from a later, shorter stretch, which can also show that a trend has ended."""
    change = level - trends.level
    sinks = (_is_sinking(trends) & (change <= -trends.fall)) | (change < -_PLUNGE)
    rises = (change > _RISING) | ((trends.fall < -_RISING) & (change > -trends.fall / _STRETCH_RISE))
    return trends.fading | sinks | rises


def _is_sinking(trends: Trends) -> Array:
    return (trends.earlier_fall > 0) & (trends.fall >= np.maximum(trends.earlier_fall, _SINKING))


def is_adrift(gauge: Gauge, trends: Trends, batch: Batch, window: Window, weight: Array) -> Array:
    """All that still moves is not alive, and creeps upward."""
    active, (least, most) = gauge.active, _CREEP
    rise, earlier_rise = -trends.fall[:active], -trends.earlier_fall[:active]
    at_top = abs(batch.state[:active]) >= np.maximum(window.high[:active], -window.low[:active])
    creeping = ~gauge.living[:active] & at_top & (rise > least * earlier_rise) & (rise < most * earlier_rise)
    return ((gauge.ranges(window, weight) <= _RESTING) | creeping).all(axis=0) & creeping.any(axis=0)


def growth_from_zero(gauge: Gauge, batch: Batch, trends: Trends, length: int) -> tuple[Array, Array]:
    """The log growth over one more window of whatever has underflowed, were it to come back; and the span.

    Zero stays zero, so the tangent's part in those states evolves by itself. This moves `batch` on.
    """
    underflowed = gauge.left_out(trends.dead & ~trends.absent, trends, batch)
    batch.tangent[...] = 0
    window = gauge.kernels.measure(batch, underflowed / gauge.peak_scale(trends), length)
    assert window.study is not None
    return gauge.xp.where(underflowed.any(axis=0), window.study.growth, -np.inf), window.span
