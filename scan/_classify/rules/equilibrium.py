"""An equilibrium, by observation."""

import numpy as np

from gpu_kernels.interface import Array
from scan._classify.sighting import Sighting
from scan._classify.tolerances import Tolerances

NO_GROWTH = 0.01  # of the tangent's logarithm, over a window
_CLEAR_DECAY = -2  # less could be the tangent turning, and not shrinking
_SAME_RATE = 0.04  # in the ghost of a fold the rate keeps changing
_SMALL = 1e-3  # a range within which the field is as good as linear
_WAVERING = 2  # the path of a drift over its range; that of a torus is as many times longer as it has turns
_SHRINKAGE = 3  # of the range from one window to the next; a power law gives 2 or less


def converges(now: Sighting, before: Sighting, tolerances: Tolerances) -> Array:
    """Small, and shrinking at a settled rate. A saddle's rate is positive, and a ghost's unsettled."""
    expected = before.growth * (now.span / before.span)
    settled = (now.growth < _CLEAR_DECAY) & (abs(now.growth - expected) <= -_SAME_RATE * now.growth)
    shrinking = (now.size <= _SMALL) & (now.size <= before.size / _SHRINKAGE)
    return settled & (shrinking | (now.size <= tolerances.still))


def stays(now: Sighting, before: Sighting, tolerances: Tolerances) -> Array:
    """Nothing moves, and the tangent does not grow."""
    still = np.maximum(now.size, before.size) <= max(tolerances.still, tolerances.jitter)
    return still & (now.growth < NO_GROWTH + tolerances.drift * now.length)


def only_drifts(now: Sighting, swings: Array, tolerances: Tolerances) -> Array:
    """Each year moves it on the same way, and stretches its tangent, by no more than the error of the steps.

    That is how a continuum of equilibria looks. `swings` are the sizes that the states reach within a year.
    """
    low, high = now.extent
    allowed = tolerances.still * now.length
    slow = (high - low <= allowed * np.maximum(swings, now.scale)).all(axis=0)
    onward = now.returns.step * now.length <= _WAVERING * len(low) * now.size
    return slow & onward & (abs(now.growth) <= allowed)


def is_balanced(now: Sighting, tolerances: Tolerances) -> Array:
    """Nothing moves, but the tangent grows e-fold: the run sits exactly on an unstable point."""
    return (now.size <= tolerances.still) & (now.growth > 1)
