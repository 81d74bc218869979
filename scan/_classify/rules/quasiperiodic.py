"""A torus: the tangent neither grows nor shrinks, on an orbit that keeps its size and does not repeat."""

import numpy as np

from gpu_kernels.arrays import Booleans
from gpu_kernels.records import KEPT
from scan._classify.evidence.context import Context
from scan._classify.evidence.summary import MOST_REGULAR_GROWTH, WindowSummary, within
from scan._codegen.rules.vocabulary import all_of

# Log growths that are none. A tapered average converges fast, so the later window must do far better.
_NEUTRAL, _NEUTRAL_BEFORE = 0.02, 0.2
_FIRST_VERDICT = 4  # in ages from which windows are judged; sooner, a weak spiral looks the same
# Shear, as between the tori of a conservative system, adds up to log 2 to every window, and no more to one
# than to the one before.
_SHEAR_NOISE, _MOST_SHEAR, _SHEAR_RISE = 0.15, 0.8, 1.2
_SAME_SIZE, _SAME_RATE = 0.02, 0.1
_LEAST_SHRINKAGE = 1e-4  # less may be where the samples happened to fall
_SAME_ENDS = 0.1  # of a state's range
_NO_RANGE = 1e-5  # of a state's scale
_SOON = 512  # ticks; an irrational drive seldom comes back to its phase within them
_NEARLY_CLOSED = 0.01  # n points on a curve leave gaps of about 1/n of its size
_CONVERGED = -80  # a log growth in a window, after half of which no start is remembered
_FILLED = 0.1  # n points on a curve come no closer than about 1/n of its size; those of a cycle do
_SAME_ERROR, _SAME_ERROR_AT_LAST = 0.2, 0.5  # on the way to a cycle, the crossings repeat ever better
_DAMPING_OF_STEPS = 1e-6  # a year: RK4 itself makes a slow spiral of a conservative system's torus


def can_tell_neutral(context: Context) -> bool:
    """Whether the run is old enough for a weak contraction to have shown."""
    schedule = context.schedule
    return context.age >= _FIRST_VERDICT * schedule.judged_from * schedule.length_ratio


def is_neutral(context: Context, now: WindowSummary, before: WindowSummary, final: Booleans) -> Booleans:
    """The tangent neither grows nor shrinks. After the patience it may be sheared, and at last bounded."""
    schedule, slack = context.schedule, context.tolerances.drift * now.length
    waited = can_tell_neutral(context)
    neutral = (abs(now.growth) <= _NEUTRAL + slack) & (abs(before.growth) <= _NEUTRAL_BEFORE + slack) & waited
    most = np.clip(_SHEAR_RISE * before.growth, _SHEAR_NOISE, _MOST_SHEAR)
    sheared: Booleans = (now.growth <= most) & (before.growth <= 1) & (context.age >= schedule.patience)
    sheared = sheared & (now.growth >= -_SHEAR_NOISE) & (before.growth >= -2 * _SHEAR_NOISE)
    if context.program.clocks_repeat:  # a window has so few of their turns that weak chaos grows as little
        sheared = sheared & final
    # Weak chaos can pause for a window, but seldom for two.
    bounded: Booleans = np.maximum(abs(now.growth), before.growth) <= MOST_REGULAR_GROWTH
    return neutral | sheared | (final & bounded)


def follows_clocks(now: WindowSummary, before: WindowSummary) -> Booleans:
    """A clock has no tangent, so on a torus that it drives, the one that there is may shrink."""
    return (now.growth < 0) & (before.growth < 0)


def is_closing_in(now: WindowSummary, before: WindowSummary) -> Booleans:
    """Whether the clocks soon come back to their phase, while the tangent shrinks or the state returns too.

    The motion is then on its way to a cycle, as near a doubling; unless all approach must be over.
    """
    returns: Booleans = np.minimum(now.returns.period, before.returns.period) <= _SOON
    same_period = now.returns.period == before.returns.period
    nearly_closes: Booleans = same_period & (
        now.returns.best * now.returns.period <= _NEARLY_CLOSED * now.size
    )
    return returns & (nearly_closes | (now.growth < -_SHEAR_NOISE)) & (now.growth > _CONVERGED)


def spirals(context: Context, now: WindowSummary, before: WindowSummary) -> Booleans:
    """However slowly. On a torus the measured rate falls away from window to window; here it is the same.

    Where shear hides that, the range still shrinks, and the tangent with it.
    """
    damping = _DAMPING_OF_STEPS if context.program.kind.has_seasons else 0
    least_rate = context.tolerances.neutral + context.tolerances.drift + damping
    expected = before.growth * (now.span / before.span)
    steady = abs(now.growth - expected) <= _SAME_RATE * abs(now.growth)
    shrinkage = np.log(before.size / now.size)
    shrinks: Booleans = (shrinkage > _LEAST_SHRINKAGE) & (now.growth < -shrinkage / 2)
    return (steady | shrinks) & (abs(now.growth) > least_rate * now.length)


def is_steady(context: Context, now: WindowSummary, before: WindowSummary) -> Booleans:
    """Each state must retrace its own range, or one that drifts slowly along a cycle would pass."""
    shift = np.maximum(abs(now.low - before.low), abs(now.high - before.high))
    retraced = all_of(shift <= _SAME_ENDS * (now.high - now.low) + _NO_RANGE * now.scale)
    return within(now.size, before.size, _SAME_SIZE) & (now.size > context.tolerances.moving) & retraced


def fills_curve(now: WindowSummary) -> Booleans:
    """Whether the points of a yearly map return no more closely than those on a curve would."""
    return now.returns.best * now.length >= _FILLED * now.size


def never_closes(now: WindowSummary, before: WindowSummary, final: Booleans) -> Booleans:
    """Whether many crossings of the section repeat no better than they did in the window before."""
    lasting = within(now.loops.error, before.loops.error, np.where(final, _SAME_ERROR_AT_LAST, _SAME_ERROR))
    return np.equal(now.loops.period, 0) & (before.loops.count > KEPT) & lasting
