"""When the orbit that Newton's method found is the one that a run is bound for."""

import math

import numpy as np

from gpu_kernels.interface import Array
from gpu_kernels.records import PARTS
from scan._classify.tolerances import Tolerances
from scan._classify.trends import Gauge, Trends
from scan._integrate.columns import some, total
from scan._integrate.evidence import Batch, Orbit, Window

_NEAR = 0.05  # the relative distance within which a run may be said to approach an orbit
_NO_ROOM = 1e-4
_NO_ACCIDENT = 1e-5  # a return so close that chaos seldom makes one in a short search
_CONTRACTING = -0.1  # a log growth over a window that no torus shows
_MARGIN_USED = 0.5  # of the margin of stability, by the change in the Jacobian
_FAR_BELOW = 7  # e-folds below the run, at which a population on the orbit may be zero or not


def nearly_fixed(window: Window) -> Array:
    """A damped alternation steps twice as far as it is from its centre."""
    return window.returns.step < 2 * _NEAR


def nearly_periodic(window: Window, tolerances: Tolerances) -> Array:
    returns = window.returns
    most = _CONTRACTING - tolerances.drift * window.length
    contracting = True if window.study is None else window.study.growth < most
    closed = returns.best <= tolerances.still  # neutral orbits and unstable ones are met exactly
    return (returns.period > 1) & (returns.best < _NEAR) & (contracting | closed)


def has_left_chaos(window: Window, tolerances: Tolerances) -> Array:
    """Chaos returns closely all the time. But not exactly, and not while the tangent shrinks."""
    returns, study = window.returns, window.study
    ended = returns.best <= max(_NO_ACCIDENT, tolerances.newton)
    if study is not None:
        latest = total(study.parts[-math.ceil(len(study.parts) * window.search / window.length) :])
        ended |= (returns.best < _NEAR) & (latest < _CONTRACTING - tolerances.drift * window.search)
    return ended


def has_stopped_growing(window: Window) -> Array:
    """Of a flow that looked chaotic: the tangent, if any, in the last quarter of the window."""
    return window.study is None or ~(total(window.study.parts[-PARTS // 4 :]) > 0)


def is_near(offset: Array, switches: bool, tolerances: Tolerances) -> Array:
    """No Jacobian tells of a switch or an event that lies on the way."""
    return offset <= (max(_NO_ROOM, tolerances.newton) if switches else _NEAR)


def has_dwindled(gauge: Gauge, start: Batch, trends: Trends, vanishing: Array) -> Array:
    """What is zero on the orbit is near it only once it is a small share of its peak."""
    x = start.state[: gauge.active]
    shrunk = np.where(gauge.logged, x, np.log(abs(x))) - trends.peak[: gauge.active]
    return ~(vanishing & (shrunk > math.log(_NEAR))).any(axis=0)


def contracts_all_the_way(orbit: Orbit, log_multiplier: Array, vanishing: Array, dead: Array) -> Array:
    """The return map's Jacobian changes between the run and the orbit by less than the margin of stability.

    The pull of the survivors on what vanishes is left out: it vanishes too.
    """
    change = abs(orbit.jacobian - orbit.first_jacobian)
    if some(vanishing | dead):
        change[(vanishing[:, None] & ~vanishing[None, :]) | dead[:, None] | dead[None, :]] = 0
    return changes_little(change, log_multiplier)


def changes_little(change: Array, log_multiplier: Array) -> Array:
    return total(change.swapaxes(0, 1)).max(axis=0) <= -_MARGIN_USED * np.expm1(log_multiplier)


def lost_populations(gauge: Gauge, orbit: Orbit, start: Batch, trends: Trends) -> tuple[Array, Array]:
    """Which are zero all along the orbit; and the points where one is too small to tell yet."""
    xp, populations = gauge.xp, gauge.program.populations
    gone, unclear = xp.zeros((len(populations), len(start)), bool), xp.zeros(len(start), bool)
    for k, population in enumerate(populations):
        size = xp.maximum(orbit.high[population.observable], -orbit.low[population.observable])
        terms = 0 if population.removable else gauge.terms(k, start.parameters, orbit.state)
        gone[k] = size <= gauge.tolerances.cancellation * terms
        # Without flushing to zero, what has underflowed may come to rest on the smallest numbers.
        gone[k] |= trends.dead[gauge.active + k] & (size < gauge.tolerances.tiny)
        unclear |= ~gone[k] & ~(xp.log(size) > trends.level[gauge.active + k] - _FAR_BELOW)
    return gone, unclear
