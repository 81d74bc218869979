"""A torus: the tangent neither grows nor shrinks, on an orbit that keeps its size and does not repeat."""

import numpy as np

from gpu_kernels.interface import Array
from gpu_kernels.records import KEPT
from scan._classify.schedule import Schedule
from scan._classify.sighting import BOUNDED, Sighting, within
from scan._classify.tolerances import Tolerances

# Log growths that are none. A tapered average converges fast, so the later window must do far better.
_NEUTRAL, _NEUTRAL_BEFORE = 0.02, 0.2
_STUDIES = 4  # the earliest verdict, in ages of the first tangent; sooner, a weak spiral looks the same
# Shear, as between the tori of a conservative system, adds up to log 2 to every window, and no more to one
# than to the one before.
_SHEAR_NOISE, _MOST_SHEAR, _SHEAR_RISE = 0.15, 0.8, 1.2
_SAME_SIZE, _SAME_RATE = 0.02, 0.1
_LEAST_SHRINKAGE = 1e-4  # less may be where the samples happened to fall
_SAME_ENDS = 0.1  # of a state's range
_NO_RANGE = 1e-5  # of a state's scale
_FILLED = 0.1  # n points on a curve come no closer than about 1/n of its size; those of a cycle do
_SAME_ERROR, _SAME_ERROR_AT_LAST = 0.2, 0.5  # on the way to a cycle, the crossings repeat ever better


def is_neutral(
    now: Sighting, before: Sighting, age: int, final: Array, schedule: Schedule, drift: float
) -> Array:
    waited, slack = age >= _STUDIES * schedule.study * schedule.care, drift * now.length
    neutral = (abs(now.growth) <= _NEUTRAL + slack) & (abs(before.growth) <= _NEUTRAL_BEFORE + slack) & waited
    if age >= schedule.patience:
        most = np.clip(_SHEAR_RISE * before.growth, _SHEAR_NOISE, _MOST_SHEAR)
        sheared = (now.growth <= most) & (before.growth <= 1)
        neutral |= sheared & (now.growth >= -_SHEAR_NOISE) & (before.growth >= -2 * _SHEAR_NOISE)
    return neutral | (final & (abs(now.growth) <= BOUNDED))


def follows_clocks(now: Sighting, before: Sighting) -> Array:
    """A clock has no tangent, so on a torus that it drives, the one that there is may shrink."""
    return (now.growth < 0) & (before.growth < 0)


def spirals(now: Sighting, before: Sighting, least_rate: float) -> Array:
    """However slowly. On a torus the measured rate falls away from window to window; here it is the same.

    Where shear hides that, the range still shrinks, and the tangent with it.
    """
    expected = before.growth * (now.span / before.span)
    steady = abs(now.growth - expected) <= _SAME_RATE * abs(now.growth)
    shrinkage = np.log(before.size / now.size)
    shrinks = (shrinkage > _LEAST_SHRINKAGE) & (now.growth < -shrinkage / 2)
    return (steady | shrinks) & (abs(now.growth) > least_rate * now.length)


def is_steady(now: Sighting, before: Sighting, tolerances: Tolerances) -> Array:
    """Each state must retrace its own range, or one that drifts slowly along a cycle would pass."""
    low, high = now.extent
    retraced = (
        abs(now.extent - before.extent).max(axis=0) <= _SAME_ENDS * (high - low) + _NO_RANGE * now.scale
    ).all(axis=0)
    return within(now.size, before.size, _SAME_SIZE) & (now.size > tolerances.moving) & retraced


def fills_curve(now: Sighting) -> Array:
    """Of a map."""
    return now.returns.best * now.length >= _FILLED * now.size


def never_closes(now: Sighting, before: Sighting, final: Array) -> Array:
    """Of a flow."""
    lasting = within(now.loops.error, before.loops.error, np.where(final, _SAME_ERROR_AT_LAST, _SAME_ERROR))
    return (now.loops.period == 0) & (before.loops.count > KEPT) & lasting
