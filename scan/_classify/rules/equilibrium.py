"""An equilibrium, by observation."""

import numpy as np

from gpu_kernels.arrays import Booleans, Floats
from gpu_kernels.records import Run
from scan._classify.evidence.context import Context
from scan._classify.evidence.summary import WindowSummary
from scan._codegen.rules.vocabulary import all_of, constant, joined

NO_GROWTH = 0.01  # of the tangent's logarithm, over a window
DRIFT_GROWTH = 1  # what the errors in a delayed total may add to that
_CLEAR_DECAY = -2  # less could be the tangent turning, and not shrinking
_SAME_RATE = 0.04  # in the ghost of a fold the rate keeps changing
_SMALL = 1e-3  # a range within which the field is as good as linear
_TINY = 1e-5
_LEAST_TURNING = 1e-3  # radians, while a disturbance shrinks e-fold
_WAVERING = 2  # the path of a drift over its range; that of a torus is as many times longer as it has turns
_SHRINKAGE = 3  # of the range from one window to the next; a power law gives 2 or less
_NUDGE = 10  # times the distance at which Newton's method takes two points for one


def converges(context: Context, now: WindowSummary, before: WindowSummary) -> Booleans:
    """Small, and shrinking at a settled rate. A saddle's rate is positive, and a ghost's unsettled."""
    expected = before.growth * (now.span / before.span)
    settled = (now.growth < _CLEAR_DECAY) & (abs(now.growth - expected) <= -_SAME_RATE * now.growth)
    if context.program.delayed_totals:  # the tangent keeps their neutral direction, and shows no rate
        settled = settled | ((abs(now.growth) < NO_GROWTH) & (now.size <= _TINY))
    shrinking = (now.size <= _SMALL) & (now.size <= before.size / _SHRINKAGE)
    # Without Newton's method, a sample near zero is never still for its own size.
    is_yearly_delay = context.program.kind.yearly and context.program.kind.has_delays
    return settled & (shrinking | (now.size <= (_TINY if is_yearly_delay else context.tolerances.still)))


def follows_its_total(now: WindowSummary, before: WindowSummary) -> Booleans:
    """Each year moves it on the same way, as the errors in a delayed total do, and hardly any distance."""
    onward = now.returns.after_one_tick * now.length <= _WAVERING * len(now.low) * now.size
    is_steady = now.size * before.length >= before.size * now.length / _WAVERING
    return onward & is_steady & (now.size <= _SMALL) & (abs(now.growth) < DRIFT_GROWTH)


def stays(context: Context, now: WindowSummary, before: WindowSummary) -> Booleans:
    """Nothing moves, and the tangent does not grow."""
    tolerances = context.tolerances
    still: Booleans = np.maximum(now.size, before.size) <= np.maximum(tolerances.still, tolerances.jitter)
    return still & (now.growth < NO_GROWTH + tolerances.drift * now.length)


def only_drifts(context: Context, now: WindowSummary, swings: Floats) -> Booleans:
    """Each year moves it on the same way, and stretches its tangent, by no more than the error of the steps.

    That is how a continuum of equilibria looks. `swings` are the sizes that the states reach within a year.
    """
    allowed = context.tolerances.still * now.length
    slow = all_of(now.high - now.low <= allowed * np.maximum(swings, now.scale))
    onward = now.returns.after_one_tick * now.length <= _WAVERING * len(now.low) * now.size
    return slow & onward & (abs(now.growth) <= allowed)


def is_focus(rate: Floats, frequency: Floats) -> Booleans:
    """Whether a root turns enough to tell. Rounding splits a double root into a pair that hardly does."""
    return abs(frequency) > _LEAST_TURNING * abs(rate)


def is_balanced(context: Context, now: WindowSummary) -> Booleans:
    """Nothing moves, but the tangent grows e-fold: the run sits exactly on an unstable point."""
    return (now.size <= context.tolerances.still) & (now.growth > 1)


def nudged(context: Context, run: Run, moved: Booleans) -> Floats:
    """The state with a push to the `moved` ones, which takes a run off an unstable orbit that it sits on."""
    active, roles = context.active, context.roles
    shares = constant(np.linspace(1, 2, active) * (_NUDGE * context.tolerances.newton), np.float64)
    x = run.state[:active]
    pushed = x - shares * np.where(roles.logged | roles.angles, 1, x)
    return joined(np.where(moved, pushed, x), run.state[active:])
