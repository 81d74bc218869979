"""A cycle, by observation."""

import numpy as np

from gpu_kernels.interface import Array
from gpu_kernels.records import KEPT
from scan._classify.loops import Loops
from scan._classify.rules.equilibrium import NO_GROWTH
from scan._classify.sighting import Sighting, within
from scan._classify.tolerances import Tolerances

_FEWEST_PERIODS = 8
# A doubling is real if the repeat beats every shorter one by this much, which no dying alternation does,
_DECISIVE = 1e-3
# or by this much, with a gap that holds from window to window.
_CLEAR, _SAME_GAP = 0.2, 0.03
# A rough repeat is noise, as at a kink, if so many loops repeat no better than before, at the same size.
_NOISY_LOOPS, _SAME_ERROR, _SAME_SIZE = 48, 0.4, 0.01


def repeats(now: Sighting, before: Sighting, tolerances: Tolerances) -> Array:
    """A map's cycle that Newton's method cannot reach: the same exact return in both windows."""
    # For its own size, or a small spiral that dies slowly would pass.
    most = np.minimum(
        tolerances.exact, tolerances.exact * now.size + tolerances.rounding * now.returns.period
    )
    exact = (now.returns.best <= most) & (before.returns.best <= most)
    same = (now.returns.period == before.returns.period) & (now.returns.period > 1)
    return exact & same & (now.size > tolerances.moving) & (now.growth < NO_GROWTH)


def closes(now: Sighting, before: Sighting, nothing_else: Array, final: Array = False) -> Array:
    """A flow's cycle. There is `nothing_else` for a rough repeat to be in a plane, when time has run out."""
    loops, earlier = now.loops, before.loops
    noise = (loops.period == earlier.period) & (loops.count >= _NOISY_LOOPS)
    noise &= (within(loops.error, earlier.error, _SAME_ERROR) | nothing_else) & within(
        now.size, before.size, _SAME_SIZE
    )
    seen_often = (loops.period > 0) & (loops.count > _FEWEST_PERIODS * loops.period)
    seen_often |= final & (loops.period == 1) & loops.closed  # a few long loops are all that there will be
    return seen_often & (loops.closed | noise) & _period_is_least(loops, earlier)


def _period_is_least(loops: Loops, earlier: Loops) -> Array:
    """An alternation that is dying away has a gap that shrinks, and is none."""
    coverage = np.minimum(1, KEPT / loops.count)
    lasting = (loops.period == earlier.period) & (loops.error <= _CLEAR * loops.gap)
    lasting &= within(loops.gap, earlier.gap, _SAME_GAP)
    return (loops.period == 1) | (loops.error <= _DECISIVE * coverage * loops.gap) | lasting
