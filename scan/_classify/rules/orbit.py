"""When Newton's method is worth trying, and when its orbit is the one that a run is bound for."""

import math

import numpy as np

from gpu_kernels.arrays import Booleans, Floats
from gpu_kernels.records import PARTS, Jacobians, Measurement, Returns, Run, Survey
from scan._classify.evidence.context import Context
from scan._classify.evidence.summary import tapered_growth
from scan._classify.evidence.trends import Trends, rounding_error
from scan._codegen.rules.vocabulary import any_of, counting, joined, max_of, total

_NEAR = 0.05  # the relative distance within which a run may be said to approach an orbit
_NO_ROOM = 1e-4
_NO_ACCIDENT = 1e-5  # a return so close that chaos seldom makes one in a short search
_CONTRACTING = -0.1  # a log growth over a window that no torus shows
_REPELLING = 1.0  # a log growth over one period
_MARGIN_USED = 0.5  # of the margin of stability, by the change in the Jacobian
_FAR_BELOW = 7  # e-folds below the run, at which a population on the orbit may be zero or not


def nearly_fixed(returns: Returns) -> Booleans:
    """A damped alternation steps twice as far as it is from its centre."""
    return returns.after_one_tick < 2 * _NEAR


def nearly_periodic(context: Context, run: Run, returns: Returns, measured: Measurement | None) -> Booleans:
    """A near-return after several ticks, while any tangent shrinks."""
    near, tolerances = (returns.period > 1) & (returns.best < _NEAR), context.tolerances
    if measured is None:
        return near
    contracting = tapered_growth(context, run, measured) < _CONTRACTING - tolerances.drift * context.length
    # Neutral orbits are met exactly. Under a loose tolerance chaos returns as closely, but its tangent grows.
    repelled = _searched_growth(context, measured) * returns.period > _REPELLING * context.search
    exact = (returns.best <= tolerances.still) & (_is_no_accident(context, returns) | ~repelled)
    return near & (contracting | exact)


def has_left_chaos(context: Context, returns: Returns, measured: Measurement | None) -> Booleans:
    """Chaos returns closely all the time. But not exactly, and not while the tangent shrinks."""
    exact = _is_no_accident(context, returns)
    if measured is None:
        return exact
    shrinks = _searched_growth(context, measured) < _CONTRACTING - context.tolerances.drift * context.search
    return exact | ((returns.best < _NEAR) & shrinks)


def _is_no_accident(context: Context, returns: Returns) -> Booleans:
    return returns.best <= max(_NO_ACCIDENT, context.tolerances.newton)


def _searched_growth(context: Context, measured: Measurement) -> Floats:
    """The tangent's log growth in the parts of the window in which returns were sought."""
    searched = (PARTS - counting(1, PARTS)) * context.length < PARTS * context.search
    return total(np.where(searched, measured.growth.parts, 0))


def has_stopped_growing(measured: Measurement) -> Booleans:
    """Whether the tangent of a flow that looked chaotic did not grow in the last quarter of the window."""
    return ~(total(measured.growth.parts[-PARTS // 4 :]) > 0)


def is_near(context: Context, offset: Floats) -> Booleans:
    """Whether the run is near the orbit. No Jacobian tells of a switch or an event that lies on the way."""
    return offset <= (max(_NO_ROOM, context.tolerances.newton) if context.program.switching else _NEAR)


def has_dwindled(context: Context, run: Run, trends: Trends, vanishing: Booleans) -> Booleans:
    """What is zero on the orbit is near it only once it is a small share of its peak."""
    x = run.state[: context.active]
    shrunk = np.where(context.roles.logged, x, np.log(abs(x))) - trends.peak[: context.active]
    return ~any_of(vanishing & (shrunk > math.log(_NEAR)))


def contracts_all_the_way(
    jacobians: Jacobians, log_multiplier: Floats, vanishing: Booleans, dead: Booleans
) -> Booleans:
    """The return map's Jacobian changes between the run and the orbit by less than the margin of stability.

    The pull of the survivors on what vanishes is left out: it vanishes too.
    """
    ignored = (vanishing[:, None] & ~vanishing[None, :]) | dead[:, None] | dead[None, :]
    return changes_little(np.where(ignored, 0, abs(jacobians.last - jacobians.first)), log_multiplier)


def changes_little(change: Floats, log_multiplier: Floats) -> Booleans:
    """Whether the greatest row sum of a matrix is well within the multiplier's distance from 1."""
    return np.less_equal(max_of(total(change.swapaxes(0, 1))), -_MARGIN_USED * np.expm1(log_multiplier))


def lost_populations(
    context: Context, on_orbit: Run, survey: Survey, trends: Trends
) -> tuple[Booleans, Booleans]:
    """Which populations are zero all along the orbit, and whether one is too small to tell yet."""
    active, observables = context.active, context.roles.population_observables
    size = np.maximum(survey.high[observables], -survey.low[observables])
    errors = [
        np.zeros((1, 1))
        if p.removable
        else rounding_error(context, p, on_orbit.parameters, on_orbit.state)[None]
        for p in context.program.populations
    ]
    # Without flushing to zero, what has underflowed may come to rest on the smallest numbers.
    underflowed = trends.dead[active:] & (size < context.tolerances.tiny)
    gone = (size <= joined(np.zeros((0, 1)), *errors)) | underflowed
    return gone, any_of(~gone & ~(np.log(size) > trends.level[active:] - _FAR_BELOW))
